"""`distlav demo`: simulate readings with gross errors, estimate, and check against the truth."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_seed
from distlav.cli.progress import Progress
from distlav.cli.solving import NOT_CONVERGED

if TYPE_CHECKING:
    from distlav.grid.model import Grid
    from distlav.parallel.world import World
    from distlav.result import Result
    from distlav.simulation import Simulation

_BAD_SHARE = 0.05


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="see distlav work, on simulated readings",
        description="Simulate readings of which 5% are grossly wrong, estimate the voltages, "
        "and compare them with the truth. It needs no files.",
    )
    parser.add_argument(
        "case",
        nargs="?",
        default="case14",
        metavar="CASE",
        help="a case's name or a grid file (default: case14, which is built in)",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the results and report here")
    add_seed(parser)


def run(args: argparse.Namespace, world: World) -> int:
    from distlav.estimator import Estimator

    with Progress(aloud=world.rank == 0) as progress:
        progress.doing = "simulating"
        grid, simulation = world.on_root(lambda: _simulate(args)) or (None, None)
        progress.doing = "setting up the areas"
        readings = None if simulation is None else simulation.readings
        estimator = Estimator(grid, readings, comm=world.comm, seed=args.seed)
        result = estimator.solve(interchange=True, callback=progress.on_iteration)
        progress.doing = "writing"
        world.on_root(lambda: _conclude(result, simulation, args.out) if simulation else None)
    return 0 if result.converged else NOT_CONVERGED


def _simulate(args: argparse.Namespace) -> tuple[Grid, Simulation]:
    from distlav.io.grids import read_grid
    from distlav.output.folder import check_folder
    from distlav.simulation import simulate

    if args.out is not None:
        check_folder(args.out, [args.case])
    grid = read_grid(args.case)
    return grid, simulate(grid, bad=_BAD_SHARE, seed=args.seed)


def _conclude(result: Result, simulation: Simulation, out: Path | None) -> None:
    import numpy as np

    from distlav.core.verdicts import MeterStatus

    spoilt, rejected = simulation.bad, result.whole_case().meters.status == MeterStatus.BAD
    if out is not None:
        result.write(out)
    error = np.fmax.reduce(abs(result.voltage - simulation.truth))
    lines = [
        f"Simulated {len(spoilt):,} noisy readings, and gave {spoilt.sum():,} a gross error.",
        str(result),
        "Against the truth",
        f"  Voltages      off by at most {error:.2g} pu",
        f"  Caught        {(rejected & spoilt).sum():,} of {spoilt.sum():,} gross errors",
        f"  False alarms  {(rejected & ~spoilt).sum():,}",
        "Add --out DIR for the tables and the report."
        if out is None
        else f"Results are in {out}; open {out / 'report.html'}",
    ]
    console.say("\n".join(lines))
