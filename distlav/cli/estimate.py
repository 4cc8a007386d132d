"""`distlav estimate`: from a grid and its readings to a folder of results."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, add_seed, whole_number
from distlav.cli.inputs import Inputs, add_areas, add_readings, area_count, read_inputs
from distlav.cli.methods import add_method_arguments, method_options
from distlav.cli.progress import Progress
from distlav.core.errors import DistlavError

if TYPE_CHECKING:
    from distlav.estimator import Estimator
    from distlav.parallel.world import World
    from distlav.result import Result
    from distlav.results.trends import Comparison
    from distlav.study.recorder import Recorder

NOT_CONVERGED = 3


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "estimate",
        help="estimate the voltages, and find the bad meters",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Estimate every bus's voltage from readings, and judge every meter.\n"
        "Readings with a `time` column run as a series.\n\n"
        "  mpirun -n 2 distlav estimate case118 meters.csv --out out/",
        epilog="exit codes:\n"
        "  0  an estimate was written\n"
        "  2  bad input or usage; earlier results are untouched\n"
        "  3  not converged; what there is was written, and marked so",
    )
    add_grid(parser)
    add_readings(parser, "tables of readings, which combine; none if GRID holds its own")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    add_areas(parser, required=False)
    parser.add_argument(
        "--zero-injections",
        action="store_true",
        help="hold the injection of buses without load or generation at zero",
    )
    parser.add_argument(
        "--compare-alone",
        action="store_true",
        help="also estimate each area from its own meters, and report what working together adds",
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on with the series that was cut off in DIR"
    )
    parser.add_argument("--no-report", action="store_true", help="leave out report.html")
    parser.add_argument(
        "--format",
        choices=("csv", "parquet"),
        default="csv",
        help="of one snapshot's tables; parquet suits huge grids (default: csv)",
    )
    parser.add_argument(
        "--threads",
        type=whole_number(1),
        default=1,
        metavar="N",
        help="threads in each rank (default: 1)",
    )
    add_seed(parser)
    add_method_arguments(parser)


def run(args: argparse.Namespace, world: World) -> int:
    options = {"method": args.method, "seed": args.seed, "zero_injections": args.zero_injections}
    options |= method_options(args)
    with Progress(aloud=world.rank == 0) as progress:
        job = _Job(args, options, world, progress)
        converged = job.run_series() if job.snapshots else job.run_snapshot()
    return 0 if converged else NOT_CONVERGED


class _Job:
    """One run of the command. Its public methods are collective, and its private ones rank 0's."""

    def __init__(
        self, args: argparse.Namespace, options: dict[str, Any], world: World, progress: Progress
    ) -> None:
        from distlav.estimator import Estimator

        self.args, self.options, self.world, self.progress = args, options, world, progress
        progress.doing = "reading"
        self.inputs = inputs = world.on_root(self._read) or Inputs()
        self.snapshots = world.broadcast(0 if inputs.series is None else len(inputs.series.times))
        progress.doing = "setting up the areas"
        self.estimator: Estimator = Estimator(
            inputs.grid,
            inputs.meters,
            comm=world.comm,
            areas=area_count(args),
            partition=inputs.partition,
            threads=args.threads,
            **options,
        )
        world.on_root(self._review_set_up)

    def run_snapshot(self) -> bool:
        self.progress.doing = "solving"
        result = self.estimator.solve(interchange=True, callback=self.progress.on_iteration)
        del self.estimator  # the tables need its memory
        self.world.on_root(lambda: self._write_snapshot(result))
        return result.converged

    def run_series(self) -> bool:
        from distlav.study.series import run_series

        world, recorder = self.world, self.world.on_root(self._open_recorder)
        with contextlib.closing(recorder) if recorder else contextlib.nullcontext():
            left = range(world.broadcast(recorder.done if recorder else 0), self.snapshots)
            try:
                with self.progress.over_series(left) as advance:
                    shown = run_series(self.estimator, recorder, left, world, advance)
                converged = world.on_root(lambda: recorder and self._write_series(recorder, shown))
            except KeyboardInterrupt:
                if recorder:
                    kept = f"{recorder.done:,} of {self.snapshots:,} snapshots are kept"
                    console.note(f"distlav: {kept}; add --resume to go on")
                raise
        return bool(world.broadcast(converged))

    def _read(self) -> Inputs:
        from distlav.output.folder import check_folder

        args = self.args
        check_folder(args.out, filter(None, [args.grid, *args.readings, args.partition]))
        inputs = read_inputs(args)
        if inputs.meters is None:
            raise DistlavError(
                f"{args.grid} holds no readings. Name a file of readings after it; "
                "`distlav simulate` makes one to try."
            )
        if inputs.series is None and args.resume:
            raise DistlavError("--resume is for readings with a `time` column. Leave it out.")
        if inputs.series is not None and args.format != "csv":
            raise DistlavError("A series is written as CSV, as it grows. Leave out --format.")
        return inputs

    def _review_set_up(self) -> None:
        self.held_at_zero = self.estimator.zero_injection_buses
        if self.args.compare_alone and len(self.estimator.partition) < 2:
            raise DistlavError(
                "--compare-alone needs two or more areas. Name them with --areas or --partition."
            )

    def _open_recorder(self) -> Recorder:
        from distlav.study.recorder import Recorder

        grid, series = self.inputs.grid, self.inputs.series
        assert grid is not None and series is not None
        partition = self.estimator.partition
        return Recorder(
            self.args.out, grid, series, partition, self.options, resume=self.args.resume
        )

    def _compare(self, result: Result) -> Comparison | None:
        if not self.args.compare_alone:
            return None
        from distlav.estimator import Estimator
        from distlav.study.alone import compare_alone

        self.progress.doing = "estimating each area alone"
        return compare_alone(
            result, lambda grid, readings: Estimator(grid, readings, **self.options).solve()
        )

    def _write_snapshot(self, result: Result) -> None:
        from distlav.output.files import write_result

        args, comparison = self.args, self._compare(result)
        self.progress.doing = "writing"
        report = not args.no_report
        write_result(
            args.out, result, comparison=comparison, report=report, table_format=args.format
        )
        self._sum_up(str(result), comparison)

    def _write_series(self, recorder: Recorder, shown: Result) -> bool:
        from distlav.results.digest import describe_series

        comparison = self._compare(shown)
        self.progress.doing = "writing"
        trends = recorder.finish(shown, comparison, report=not self.args.no_report)
        self._sum_up(describe_series(shown, trends), comparison)
        return bool(trends.snapshots["converged"].all())

    def _sum_up(self, description: str, comparison: Comparison | None) -> None:
        from distlav.results.digest import counted, describe_comparison

        args, lines = self.args, [description]
        if args.zero_injections:
            held = counted(self.held_at_zero, "bus", "buses")
            lines.append(f"Held {held} at zero injection.")
        if comparison is not None:
            lines.append(describe_comparison(comparison))
        page = "" if args.no_report else f"; open {args.out / 'report.html'}"
        self.progress.doing = ""
        console.say("\n".join([*lines, f"Results are in {args.out}{page}"]))
