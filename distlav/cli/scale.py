"""`distlav scale`: measure how a solve scales over ranks, or project it."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, add_seed, whole_number
from distlav.cli.estimate import NOT_CONVERGED
from distlav.core.errors import DistlavError, warn

if TYPE_CHECKING:
    from distlav.grid.model import Grid
    from distlav.parallel.world import World
    from distlav.scaling.experiment import Row
    from distlav.scaling.trial import Trial

_PROJECTED_RANKS = [2**power for power in range(9)]
_MOST_PROJECTED_RANKS = 1024  # each is a thread

# What is printed of each table: the column, and its heading and format.
_MEASURED = {
    "mode": ("", "{}"),
    "ranks": ("ranks", "{}"),
    "buses": ("buses", "{:,}"),
    "solve_seconds": ("solve, s", "{:.4f}"),
    "speedup": ("speed-up", "{:.2f}"),
    "efficiency": ("efficiency", "{:.0%}"),
    "waiting_seconds": ("waiting, s", "{:.4f}"),
    "imbalance": ("imbalance", "{:.2f}"),
    "messages": ("messages", "{:,}"),
    "bytes": ("bytes", "{:,}"),
}
_PROJECTED = {
    "areas": ("areas", "{}"),
    "projected_seconds": ("solve, s", "{:.4f}"),
    "projected_speedup": ("speed-up", "{:.2f}"),
}


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "scale",
        help="measure strong and weak scaling over ranks, or project it",
        description="Time a cold solve of simulated readings on each number of ranks, and write a "
        "table and a plot. Run it without mpirun: it starts the jobs itself. "
        "Example: distlav scale case9241pegase --ranks 1 2 4 --out scaling/",
    )
    add_grid(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="a folder that all hosts see")
    add(
        "--ranks",
        type=whole_number(1),
        nargs="+",
        metavar="R",
        help="the numbers of ranks; with --project, 1 2 4 ... 256 by default",
    )
    add(
        "--mode",
        choices=("strong", "weak", "both"),
        help="solve GRID itself, one copy of it for each rank, or both (default)",
    )
    add(
        "--launcher",
        metavar="COMMAND",
        help="starts a job when followed by -n R, such as srun (default: mpirun, on this host)",
    )
    add("--threads", type=whole_number(1), default=1, metavar="N", help="in each rank (default: 1)")
    add("--repeats", type=whole_number(1), default=3, metavar="N", help="keep the fastest of N (3)")
    add("--bad", type=float, default=0.05, metavar="SHARE", help="of gross errors (default: 0.05)")
    add_seed(parser)
    add = parser.add_argument_group(
        "a projection, for more ranks than there are cores"
    ).add_argument
    add("--project", action="store_true", help="let the ranks take turns on one core")
    add("--latency", type=_positive, default=2.0, metavar="US", help="in microseconds (default: 2)")
    add("--bandwidth", type=_positive, default=10.0, metavar="GB", help="a second (default: 10)")


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def run(args: argparse.Namespace, world: World) -> int:
    from distlav.io.grids import read_grid
    from distlav.output.folder import check_folder

    _check_options(args, world)
    check_folder(args.out)
    grid = read_grid(args.grid)
    rows = _project(grid, args) if args.project else _measure(grid, args)
    console.say(f"The tables and the plot are in {args.out}")
    if all(row["converged"] for row in rows):
        return 0
    warn("some solves did not converge, so their times say little; see the column `converged`")
    return NOT_CONVERGED


def _check_options(args: argparse.Namespace, world: World) -> None:
    if world.size > 1:
        raise DistlavError("`distlav scale` starts its own jobs. Run it without mpirun.")
    if not args.project and not args.ranks:
        raise DistlavError("name the numbers of ranks, as in --ranks 1 2 4, or add --project.")
    if args.project and (args.mode or args.launcher or args.threads > 1):
        raise DistlavError(
            "a projection is of strong scaling, with one thread a rank, and starts no job. "
            "Leave out --mode, --launcher and --threads."
        )
    if args.project and max(args.ranks or [1]) > _MOST_PROJECTED_RANKS:
        raise DistlavError(f"that is too many to project. Give {_MOST_PROJECTED_RANKS} at most.")


def _trial(grid: Grid, args: argparse.Namespace) -> Trial:
    from distlav.scaling.trial import Trial
    from distlav.simulation import simulate

    readings = simulate(grid, bad=args.bad, seed=args.seed).readings
    return Trial(grid, readings, args.threads, args.repeats, args.seed)


def _measure(grid: Grid, args: argparse.Namespace) -> list[Row]:
    from distlav.io.tables.write import write_csv
    from distlav.output.folder import writing_to
    from distlav.report.scaling import plot_scaling
    from distlav.scaling.experiment import columns_of, timing_row, with_speedup
    from distlav.scaling.launch import time_on
    from distlav.simulation import tile

    modes = {}
    for mode in ("strong", "weak") if args.mode in (None, "both") else (args.mode,):
        rows = []
        for ranks in sorted(set(args.ranks), reverse=True):  # a refusal comes before any wait
            console.note(f"distlav: {mode} scaling, ranks: {ranks}")
            trial = _trial(tile(grid, ranks, args.seed) if mode == "weak" else grid, args)
            with writing_to(args.out):
                args.out.mkdir(parents=True, exist_ok=True)
                timing = time_on(ranks, trial, args.launcher, args.out)
            rows.append(timing_row(mode, trial, timing))
        modes[mode] = with_speedup(rows)
    rows = [row for table in modes.values() for row in table]
    write_csv(columns_of(rows), args.out / "scaling.csv")
    tables = {mode: columns_of(table) for mode, table in modes.items()}
    plot_scaling(grid.name, tables, args.out / "scaling.png")
    console.say(console.tabulate(rows, _MEASURED))
    return rows


def _project(grid: Grid, args: argparse.Namespace) -> list[Row]:
    from distlav.io.tables.write import write_csv
    from distlav.report.scaling import plot_projection
    from distlav.scaling.experiment import columns_of
    from distlav.scaling.projection import PARTS, project
    from distlav.scaling.rehearsal import Network

    trial, network = _trial(grid, args), Network(args.latency * 1e-6, args.bandwidth * 1e9)
    wanted = args.ranks or [count for count in _PROJECTED_RANKS if count <= len(grid.buses)]
    projections = [project(trial, 1, network)]
    for areas in sorted(set(wanted) - {1}):
        console.note(f"distlav: projecting, areas: {areas}")
        projections.append(project(trial, areas, network, projections[0]))
    rows = [projection.overall for projection in projections]
    write_csv(columns_of(rows), args.out / "projection.csv")
    for name in ("areas", "fronts"):
        if details := [row for projection in projections for row in getattr(projection, name)]:
            write_csv(columns_of(details), args.out / f"projection_{name}.csv")
    title = (
        f"{grid.name}: a projection, not a measurement, "
        f"for a network of {args.latency:g} µs and {args.bandwidth:g} GB/s"
    )
    plot_projection(title, columns_of(rows), PARTS, args.out / "projection.png")

    shares = [
        row | {part: row[f"{part}_seconds"] / row["projected_seconds"] for part in PARTS}
        for row in rows
    ]
    layout = _PROJECTED | {part: (part.replace("_", " "), "{:.0%}") for part in PARTS}
    limit = rows[-1]["largest_part"].replace("_", " ")
    console.say(f"{title}\n{console.tabulate(shares, layout)}")
    console.say(f"At {rows[-1]['areas']} areas, the largest part of the critical path is: {limit}")
    return rows
