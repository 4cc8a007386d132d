"""`distlav split`: from a whole case to a folder for each area."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, add_seed
from distlav.cli.inputs import add_areas, add_readings, area_count, read_inputs
from distlav.cli.progress import Progress
from distlav.core.errors import name_some

if TYPE_CHECKING:
    from distlav.parallel.world import World


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "split",
        help="write a folder for each area, for `distlav join`",
        description="Write each area's grid, ties and readings into a folder of its own. "
        "Example: distlav split case118 meters.csv --areas 3 --out areas/",
    )
    add_grid(parser)
    add_readings(parser, "tables of readings to share out; none if GRID holds its own")
    add_areas(parser, required=True)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="where to make the areas' folders"
    )
    parser.add_argument(
        "--format",
        choices=("csv", "parquet"),
        default="csv",
        help="of the readings; parquet suits huge grids and long series (default: csv)",
    )
    add_seed(parser)


def run(args: argparse.Namespace, world: World) -> int:
    with Progress(aloud=world.rank == 0) as progress:
        progress.doing = "splitting"
        world.on_root(lambda: _split(args))
    return 0


def _split(args: argparse.Namespace) -> None:
    from distlav.operators.split import split
    from distlav.results.digest import counted

    inputs = read_inputs(args)
    folders = split(
        inputs.grid,
        inputs.meters if inputs.series is None else inputs.series,
        args.out,
        areas=area_count(args),
        partition=inputs.partition,
        seed=args.seed,
        format=args.format,
    )
    names = name_some([folder.name for folder in folders])
    console.say(
        f"Wrote {counted(len(folders), 'area')} to {args.out}: {names}\n"
        f"Estimate them together with: distlav join {args.out}/*/ --out OUT"
    )
