"""`distlav scale`: measure how a solve scales over ranks, or project it."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, add_seed, check_outputs, whole_number
from distlav.cli.inputs import Inputs, add_areas, add_readings, area_count, input_files, read_inputs
from distlav.cli.methods import add_method_arguments, method_options
from distlav.cli.solving import NOT_CONVERGED
from distlav.core.errors import DistlavError, warn

if TYPE_CHECKING:
    from distlav.parallel.world import World
    from distlav.scaling.experiment import Row
    from distlav.scaling.trial import Trial

_BAD_SHARE = 0.05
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
    "peak_memory_mib": ("MiB a rank", "{:,.0f}"),
}
_PROJECTED = {
    "ranks": ("ranks", "{}"),
    "projected_seconds": ("solve, s", "{:.4f}"),
    "projected_speedup": ("speed-up", "{:.2f}"),
    "joined_speedup": ("as in join", "{:.2f}"),
}


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "scale",
        help="measure strong and weak scaling over ranks, or project it",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Time a cold solve on each number of ranks, and write tables and a plot.\n"
        "Run it without mpirun: it starts the jobs itself.\n\n"
        "  distlav scale case9241pegase --ranks 1 2 4 --out scaling/",
    )
    add_grid(parser)
    add_readings(
        parser, "tables of readings, of which the first snapshot counts (default: simulated)"
    )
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
        help="solve GRID itself, one copy of it for each rank, or both (the default, "
        "unless readings or areas are given)",
    )
    add(
        "--launcher",
        metavar="COMMAND",
        help="starts a job when followed by -n R, such as srun (default: mpirun, on this host)",
    )
    add("--threads", type=whole_number(1), default=1, metavar="N", help="in each rank (default: 1)")
    add("--repeats", type=whole_number(1), default=3, metavar="N", help="solves a job (default: 3)")
    add("--bad", type=float, metavar="SHARE", help=f"of gross errors (default: {_BAD_SHARE})")
    add_areas(parser, required=False)
    add("--zero-injections", action="store_true", help="as in `distlav estimate`")
    add_seed(parser)
    add = parser.add_argument_group(
        "a projection, for more ranks than there are cores"
    ).add_argument
    add("--project", action="store_true", help="let the ranks take turns on one core")
    add("--latency", type=_positive, default=2.0, metavar="US", help="in microseconds (default: 2)")
    add("--bandwidth", type=_positive, default=10.0, metavar="GB", help="a second (default: 10)")
    add_method_arguments(parser)


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def run(args: argparse.Namespace, world: World) -> int:
    from distlav.output.folder import check_folder
    from distlav.scaling.files import FILES

    _check_options(args, world)
    check_folder(args.out)
    check_outputs([args.out / name for name in FILES], input_files(args))
    inputs = read_inputs(args)
    rows = _project(inputs, args) if args.project else _measure(inputs, args)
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
    if args.readings and args.bad is not None:
        raise DistlavError("--bad is for simulated readings. Leave it out, or leave out READINGS.")
    if _is_fixed(args) and args.mode in ("weak", "both"):
        raise DistlavError(
            "weak scaling makes its own grids, readings and areas. Give --mode strong, or leave "
            "out READINGS, --areas and --partition."
        )
    if args.project and (args.mode or args.launcher or args.threads > 1):
        raise DistlavError(
            "a projection is of strong scaling, with one thread a rank, and starts no job. "
            "Leave out --mode, --launcher and --threads."
        )
    if args.project and max(args.ranks or [1]) > _MOST_PROJECTED_RANKS:
        raise DistlavError(f"that is too many to project. Give {_MOST_PROJECTED_RANKS} at most.")


def _is_fixed(args: argparse.Namespace) -> bool:
    return bool(args.readings or args.areas or args.partition)


def _trial(inputs: Inputs, args: argparse.Namespace, copies: int | None = None) -> Trial:
    from distlav.scaling.trial import Trial
    from distlav.simulation import simulate, tile

    assert inputs.grid is not None
    grid = tile(inputs.grid, copies, args.seed) if copies else inputs.grid
    readings = inputs.meters if args.readings else None
    if readings is None:
        bad = _BAD_SHARE if args.bad is None else args.bad
        made = simulate(grid, bad=bad, seed=args.seed, zero_injections=args.zero_injections)
        readings = made.readings
    method = {"method": args.method} | method_options(args)
    settings = {
        "areas": area_count(args),
        "partition": inputs.partition,
        "zero_injections": args.zero_injections,
    }
    return Trial(grid, readings, args.threads, args.repeats, args.seed, method, settings)


def _measure(inputs: Inputs, args: argparse.Namespace) -> list[Row]:
    from distlav.output.folder import writing_to
    from distlav.scaling.experiment import record_job
    from distlav.scaling.files import save_jobs
    from distlav.scaling.launch import JobError, time_on

    mode = args.mode or ("strong" if _is_fixed(args) else "both")
    jobs, rows, failed = [], [], []
    whole = _trial(inputs, args)
    for kind in ("strong", "weak") if mode == "both" else (mode,):
        for ranks in sorted(set(args.ranks), reverse=True):  # a refusal comes before any wait
            console.note(f"distlav: {kind} scaling, ranks: {ranks}")
            trial = _trial(inputs, args, ranks) if kind == "weak" else whole
            try:
                with writing_to(args.out):
                    args.out.mkdir(parents=True, exist_ok=True)
                    timing = time_on(ranks, trial, args.launcher, args.out)
            except JobError as error:
                console.note(f"distlav: {error}")
                failed.append(f"{kind} on {ranks}")
                continue
            jobs.append(record_job(kind, trial, timing))
            rows = save_jobs(args.out, whole.grid.name, jobs)
    if rows:
        console.say(console.tabulate(rows, _MEASURED))
    if failed:
        kept = f" The others are in {args.out}." if rows else ""
        raise DistlavError(f"these jobs failed: {', '.join(failed)}.{kept}")
    return rows


def _project(inputs: Inputs, args: argparse.Namespace) -> list[Row]:
    from distlav.scaling.files import save_projections
    from distlav.scaling.projection import PARTS, Projection, project
    from distlav.scaling.rehearsal import Network

    trial, network = _trial(inputs, args), Network(args.latency * 1e-6, args.bandwidth * 1e9)
    most = len(inputs.partition) if inputs.partition else area_count(args) or len(trial.grid.buses)
    wanted = args.ranks or [count for count in _PROJECTED_RANKS if count <= most]
    title = (
        f"{trial.grid.name}: a projection, not a measurement, "
        f"for a network of {args.latency:g} µs and {args.bandwidth:g} GB/s"
    )
    projections: list[Projection] = []
    for ranks in sorted({1, *wanted}):
        console.note(f"distlav: projecting, ranks: {ranks}")
        projections.append(project(trial, ranks, network, next(iter(projections), None)))
        rows = save_projections(args.out, title, projections)

    shares = [
        row | {part: row[f"{part}_seconds"] / row["projected_seconds"] for part in PARTS}
        for row in rows
    ]
    layout = _PROJECTED | {part: (part.replace("_", " "), "{:.0%}") for part in PARTS}
    limit = rows[-1]["largest_part"].replace("_", " ")
    console.say(f"{title}\n{console.tabulate(shares, layout)}")
    console.say(f"At {rows[-1]['ranks']} ranks, the largest part of the critical path is: {limit}")
    return rows
