"""`distlav join`: areas estimate together from their own folders."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distlav.cli import console
from distlav.cli.arguments import Subparsers
from distlav.cli.inputs import add_reading_options, reading_options
from distlav.cli.progress import Progress
from distlav.cli.solving import EXIT_CODES, NOT_CONVERGED, add_solve_options, solve_options
from distlav.core.memory import return_freed_memory, reuse_freed_memory

if TYPE_CHECKING:
    from distlav.operators.join import JoinRun
    from distlav.parallel.world import World
    from distlav.results.trends import Comparison

# Each operator's own affair. All else must be the same on all ranks.
PER_RANK = (
    *("folders", "out", "format", "no_report", "compare_alone", "sigmas", "threads"),
    *("points", "timezone", "time_format", "quality", "max_age"),
)
_MOST_DESCRIBED = 8


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "join",
        help="estimate areas together, each from its own folder",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Estimate areas together, so that no rank holds the whole grid. A folder is\n"
        "an area, and holds grid.*, areas.csv and readings*.*; `distlav split` makes them.\n\n"
        "  mpirun -n 8 distlav join areas/*/ --out out/\n"
        "  mpirun -n 1 distlav join North --out out : -n 1 distlav join South --out out",
        epilog=EXIT_CODES,
    )
    parser.add_argument("folders", nargs="+", metavar="FOLDER", help="the areas' folders")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="each area's results go to DIR/NAME"
    )
    add_reading_options(parser)
    add_solve_options(parser)


def run(args: argparse.Namespace, world: World) -> int:
    reuse_freed_memory()
    settings = solve_options(args) | reading_options(args)
    settings |= {name: getattr(args, name) for name in ("resume", "format", "threads", "pseudo")}
    settings |= {"report": not args.no_report, "compare_alone": args.compare_alone}
    with console.speaking(True), Progress(aloud=world.rank == 0) as progress:
        progress.doing = "reading and setting up"
        from distlav.operators.join import JoinRun

        joined = JoinRun(world, args.folders, args.out, settings | {"sigmas": args.sigmas})
        results: Mapping[str, Any]
        if joined.job.times is None:
            progress.doing = "solving"
            return_freed_memory()
            results, failure = joined.snapshot(progress.on_iteration)
            reuse_freed_memory()
            progress.doing = "writing"
            joined.write(results)
            converged, comparisons = not failure, joined.comparisons
        else:
            results, converged = _run_series(joined, world, progress)
            comparisons = {name: result.comparison for name, result in results.items()}
        progress.doing = ""
        _sum_up(args, joined, results, comparisons, converged)
    return 0 if converged else NOT_CONVERGED


def _run_series(joined: JoinRun, world: World, progress: Progress) -> tuple[dict[str, Any], bool]:
    with joined.series() as series:
        try:
            with progress.over_series(series.left) as advance:
                series.solve(advance)
            progress.doing = "writing"
            return series.finish(joined.compare)
        except KeyboardInterrupt:
            if world.is_root:
                console.note("distlav: the snapshots so far are kept; add --resume to go on")
            raise


def _sum_up(
    args: argparse.Namespace,
    joined: JoinRun,
    results: Mapping[str, Any],
    comparisons: Mapping[str, Comparison | None],
    converged: bool,
) -> None:
    """Each rank speaks of its own areas. Of many, rank 0 says only how the job ended."""
    from distlav.results.digest import counted, describe_comparison

    job = joined.job
    if len(job.names) > _MOST_DESCRIBED:
        if job.world.is_root:
            outcome = "converged" if converged else "NOT CONVERGED"
            console.say(f"{len(job.names):,} areas: {outcome}\nResults are in {args.out}/NAME")
        return
    for name, result in results.items():
        lines, folder = [str(result)], args.out / name
        if args.zero_injections:
            lines.append(
                f"Held {counted(job.held_at_zero[name], 'bus', 'buses')} at zero injection."
            )
        if (comparison := comparisons[name]) is not None:
            lines.append(describe_comparison(comparison))
        page = "" if args.no_report else f"; open {folder / 'report.html'}"
        console.say("\n".join([*lines, f"Results are in {folder}{page}"]))
