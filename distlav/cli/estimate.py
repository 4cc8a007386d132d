"""`distlav estimate`: from a grid and its readings to a folder of results."""

from __future__ import annotations

import argparse
import functools
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, whole_number
from distlav.cli.inputs import Inputs, add_areas, add_readings, area_count, input_files, read_inputs
from distlav.cli.progress import Progress
from distlav.cli.solving import EXIT_CODES, NOT_CONVERGED, add_solve_options, solve_options
from distlav.core.errors import DistlavError, warn
from distlav.core.memory import reuse_freed_memory

if TYPE_CHECKING:
    from distlav.core.arrays import Floats
    from distlav.estimator import Estimator
    from distlav.parallel.world import World
    from distlav.result import Result
    from distlav.results.trends import Comparison


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "estimate",
        help="estimate the voltages, and find the bad meters",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Estimate every bus's voltage from readings, and judge every meter.\n"
        "Readings with a `time` column run as a series.\n\n"
        "  mpirun -n 2 distlav estimate case118 meters.csv --out out/",
        epilog=EXIT_CODES,
    )
    add_grid(parser)
    add_readings(parser, "tables of readings, which combine; none if GRID holds its own")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    add_areas(parser, required=False)
    parser.add_argument(
        "--groups",
        type=whole_number(1),
        metavar="G",
        help="share a series among G groups of ranks, in blocks that each start from cold",
    )
    parser.add_argument(
        "--solved-case",
        type=Path,
        metavar="FILE",
        help="write GRID again with the estimate in it; of a series, the last one that converged",
    )
    add_solve_options(parser)


def run(args: argparse.Namespace, world: World) -> int:
    with Progress(aloud=world.rank == 0) as progress:
        job = _Job(args, solve_options(args), world, progress)
        converged = job.run_series() if job.is_series else job.run_snapshot()
    return 0 if converged else NOT_CONVERGED


class _Job:
    """One run of the command. Its public methods are collective, and its private ones rank 0's."""

    def __init__(
        self, args: argparse.Namespace, options: dict[str, Any], world: World, progress: Progress
    ) -> None:
        self.args, self.options, self.world, self.progress = args, options, world, progress
        self.files = input_files(args)
        self.files += [args.pseudo] if args.pseudo not in (None, "case") else []
        progress.doing = "reading"
        reuse_freed_memory()
        if not world.is_root:  # while rank 0 reads
            import_module("distlav.study.series" if args.groups else "distlav.estimator")

        self.inputs = world.on_root(self._read) or Inputs()
        self.is_series = world.broadcast(self.inputs.series is not None)
        self.set_up: dict[str, Any] = {
            "areas": area_count(args),
            "partition": self.inputs.partition,
            "threads": args.threads,
            "pseudo": self.inputs.forecast or args.pseudo,
        }
        progress.doing = "setting up the areas"

    def run_snapshot(self) -> bool:
        from distlav.estimator import Estimator, estimate
        from distlav.output.files import write_result
        from distlav.study.alone import check_comparable, compare_alone

        args, world, inputs = self.args, self.world, self.inputs
        estimator = Estimator(
            inputs.grid, inputs.meters, comm=world.comm, **self.set_up, **self.options
        )
        if args.compare_alone:
            world.on_root(lambda: check_comparable(estimator.partition))
        held, sigmas = self._held_at_zero(estimator), world.on_root(self._suggested_sigmas)
        self.progress.doing = "solving"
        result = estimator.solve(
            sigmas=sigmas, interchange=True, callback=self.progress.on_iteration
        )
        estimator = None  # type: ignore[assignment]  # the tables need its memory

        def write() -> None:
            self.progress.doing = "estimating each area alone"
            solve = functools.partial(estimate, **self.options)
            comparison = compare_alone(result, solve) if args.compare_alone else None
            self.progress.doing = "writing"
            report = not args.no_report
            write_result(
                args.out,
                result,
                comparison=comparison,
                report=report,
                table_format=args.format,
                sources=self.files,
            )
            self._hand_over(result)
            self._sum_up(str(result), held, comparison)

        world.on_root(write)
        return result.converged

    def run_series(self) -> bool:
        from distlav.study.plan import SeriesOptions
        from distlav.study.series import SeriesRun

        args, inputs = self.args, self.inputs
        options = SeriesOptions(
            resume=args.resume,
            groups=args.groups,
            format=args.format,
            report=not args.no_report,
            compare_alone=args.compare_alone,
            sigmas=args.sigmas,
            sources=self.files,
        )
        settings = self.set_up | self.options
        with SeriesRun(inputs.grid, inputs.series, args.out, self.world, options, settings) as run:
            try:
                with self.progress.over_series(run.left) as advance:
                    run.solve(advance)
                self.progress.doing = "writing"
                result = run.finish()
            except KeyboardInterrupt:
                if self.world.is_root:
                    kept = f"{run.done:,} of {run.left.stop:,} snapshots are kept"
                    console.note(f"distlav: {kept}; add --resume to go on")
                raise
        self.world.on_root(lambda: self._hand_over(result.shown))
        if self.world.is_root:
            self._sum_up(str(result), self._held_at_zero(run.estimator), result.comparison)
        return result.converged

    def _read(self) -> Inputs:
        from distlav.output.folder import check_folder

        args = self.args
        check_folder(args.out, self.files)
        inputs = read_inputs(args)
        if inputs.meters is None:
            raise DistlavError(
                f"{args.grid} holds no readings. Name a file of readings after it; "
                "`distlav simulate` makes one to try."
            )
        if args.solved_case and inputs.grid:
            from distlav.io.solved import check_solved_case

            check_solved_case(inputs.grid, args.solved_case)
        return inputs

    def _hand_over(self, result: Result | None) -> None:
        path = self.args.solved_case
        if path and result and result.converged:
            result.write_solved_case(path)
        elif path:
            warn(f"{path} was not written, since the estimate did not converge.")

    def _suggested_sigmas(self) -> Floats | None:
        from distlav.io.sigmas import sigma_factors

        meters = self.inputs.meters
        if self.args.sigmas is None or meters is None:
            return None
        return meters.sigma * sigma_factors(self.args.sigmas, meters)

    def _held_at_zero(self, estimator: Estimator) -> int:
        return estimator.zero_injection_buses if self.world.is_root else 0

    def _sum_up(self, description: str, held: int, comparison: Comparison | None) -> None:
        from distlav.results.digest import counted, describe_comparison

        args, lines = self.args, [description]
        if args.zero_injections:
            lines.append(f"Held {counted(held, 'bus', 'buses')} at zero injection.")
        if comparison is not None:
            lines.append(describe_comparison(comparison))
        page = "" if args.no_report else f"; open {args.out / 'report.html'}"
        self.progress.doing = ""
        console.say("\n".join([*lines, f"Results are in {args.out}{page}"]))
