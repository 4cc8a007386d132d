"""`distlav check`: validate a grid and its readings, and say what the meters can see."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, check_outputs
from distlav.cli.inputs import add_readings, input_files, read_inputs
from distlav.cli.progress import Progress
from distlav.core.errors import DistlavError

if TYPE_CHECKING:
    from distlav.parallel.world import World


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "check",
        help="validate a grid and its readings, and say what the meters can see",
        description="List a grid's islands and isolated buses. With readings, list also the "
        "observable islands, unobservable buses, critical meters, and a few meters that would "
        "restore observability. Example: distlav check case118 meters.csv",
        epilog="Exit codes: 0, the input is valid, whatever was found; 2, bad input.",
    )
    add_grid(parser)
    add_readings(parser, "tables of readings, which combine (default: those in GRID, if any)")
    parser.add_argument(
        "--zero-injections",
        action="store_true",
        help="count the injection of buses without load or generation as known",
    )
    parser.add_argument(
        "--buses", type=Path, metavar="FILE", help="write each bus's island and status as CSV"
    )
    parser.add_argument(
        "--meters",
        type=Path,
        metavar="FILE",
        help="write the critical and unused meters, and those to add, as CSV",
    )
    parser.add_argument(
        "--tags",
        type=Path,
        metavar="FILE",
        help="write the tags that are missing from --points or from the exports, as CSV",
    )
    parser.set_defaults(areas=None, partition=None)


def run(args: argparse.Namespace, world: World) -> int:
    with Progress(aloud=world.rank == 0) as progress:
        progress.doing = "checking"
        text = world.on_root(lambda: _check(args))
    if text:
        console.say(text)
    return 0


def _check(args: argparse.Namespace) -> str:
    from distlav.results.survey import Survey

    check_outputs([args.buses, args.meters, args.tags], input_files(args))
    if args.tags and not args.points:
        raise DistlavError("--tags compares exports with a point map. Name that with --points.")
    inputs = read_inputs(args)
    assert inputs.grid is not None
    if inputs.meters is None and (args.meters or args.zero_injections):
        option = "--meters" if args.meters else "--zero-injections"
        raise DistlavError(f"{option} needs readings. Name a file of readings after {args.grid}.")
    survey = Survey(inputs.grid, inputs.meters, args.zero_injections)
    lines = [survey.describe()]
    if inputs.series is not None:
        lines.append(f"This is for the first snapshot, at {inputs.series.times[0]}.")
    tables: list[tuple[Path | None, Callable[[], Any]]]
    tables = [(args.buses, survey.bus_table), (args.meters, survey.meter_table)]
    if inputs.points is not None:
        tables.append((args.tags, inputs.points.unmatched))
    for path, table in tables:
        if path:
            from distlav.io.tables.write import write_csv

            write_csv(table(), path)
            lines.append(f"Wrote {path}")
    return "\n".join(lines)
