"""The paper's third experiment: PEGASE 9241 with 5% gross errors, and what each stage adds."""

from __future__ import annotations

import argparse
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import FLAT, argument_parser, error, error_at_reference, print_table, save
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tqdm import tqdm

import distlav
from distlav.core.arrays import Complexes
from distlav.fit.couple import couple
from distlav.fit.problem import Problem
from distlav.fit.sweeping import sweep_with_falling_step
from distlav.simulation import Simulation, oracle
from distlav.solvers import METHODS, robust
from distlav.solvers.method import Fit, Method

CASE = "case9241pegase"
EPOCHS, FIRST_STEP, LAST_STEP = 22, 2e-2, 2e-4


class Run(NamedTuple):
    label: str
    settings: dict[str, Any]  # of the estimator; none for the oracle
    ranks: int = 1
    published: str = ""


class Outcome(NamedTuple):
    voltage: Complexes
    converged: bool | None = None


def unscreened(problem: Problem, options: robust.Options) -> Fit:
    """The first two stages of `robust`."""
    sweep_with_falling_step(problem, options.sweeps, FIRST_STEP, LAST_STEP)
    couple(problem)
    return Fit(np.nan, failure="no meter was screened")


METHODS["unscreened"] = Method("sweep and couple", robust.Options, unscreened)

SWEEPS = {"method": "minibatch", "mu": FIRST_STEP, "last_mu": LAST_STEP, "max_iterations": EPOCHS}
SWEEPS |= FLAT
STOCHASTIC = {"method": "stochastic", "alpha": 100, "beta": 0.8, "max_iterations": EPOCHS} | FLAT
METHOD_RUNS = [
    Run("wls, 10 iterations", {"method": "wls", "max_iterations": 10}, published="0.9846"),
    Run("stochastic, 22 epochs", STOCHASTIC, published="0.0412"),
    Run("minibatch, 22 epochs, 2 ranks", SWEEPS, ranks=2),
    Run("minibatch, default steps, 2 ranks", {"method": "minibatch"} | FLAT, ranks=2),
    Run("minibatch from the flows, 2 ranks", {"method": "minibatch"}, ranks=2),
    Run("robust", {"method": "robust"}),
    Run("oracle", {}),
]
STAGE_RUNS = [
    Run("sweep", SWEEPS),
    Run("couple", {"method": "unscreened", "sweeps": 0}),
    Run("sweep, couple", {"method": "unscreened"}),
    Run("couple, screen without the search", {"method": "robust", "sweeps": 0, "rivals": 0}),
    Run("sweep, couple, screen without the search", {"method": "robust", "rivals": 0}),
    Run("couple, screen", {"method": "robust", "sweeps": 0}),
    Run("sweep, couple, screen", {"method": "robust"}),
    Run("oracle", {}),
]
STUDIES = {  # the simulation's settings, and the runs
    "The paper's random state, model M2": ({"state": "random", "model": "M2"}, METHOD_RUNS),
    "The case's operating point, model M2": (
        {"model": "M2"},
        [run._replace(published="") for run in METHOD_RUNS],
    ),
    "Stages at the operating point, model M2": ({"model": "M2"}, STAGE_RUNS),
    "Stages at the operating point, model M1": ({"model": "M1"}, STAGE_RUNS),
}


def solve(grid: distlav.Grid, case: Simulation, run: Run) -> Outcome:
    if not run.settings:
        return Outcome(oracle(grid, case))
    if run.ranks == 1:
        result = distlav.Estimator(grid, case.readings, **run.settings).solve()
        return Outcome(result.voltage, result.converged)
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    launcher = shutil.which("mpirun", path=folders)
    if launcher is None:
        sys.exit("This experiment needs mpirun. Install distlav with its `mpi` extra.")
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.pickle")
        job.write_bytes(pickle.dumps((grid, case.readings, run.settings)))
        program = [sys.executable, "-m", "mpi4py", __file__, "--job", str(job)]
        subprocess.run([launcher, "-n", str(run.ranks), *program], check=True)
        return Outcome(*pickle.loads(job.read_bytes()))


def work(job: Path) -> None:
    """One rank of a job that `solve` has started. The answer replaces the question."""
    from mpi4py.MPI import COMM_WORLD

    grid, readings, settings = pickle.loads(job.read_bytes())
    result = distlav.Estimator(grid, readings, comm=COMM_WORLD, **settings).solve()
    if COMM_WORLD.rank == 0:
        job.write_bytes(pickle.dumps((result.voltage, result.converged)))


def study(grid: distlav.Grid, title: str, trials: int, axes: Axes) -> None:
    settings, runs = STUDIES[title]
    cases = [distlav.simulate(grid, bad=0.05, seed=seed, **settings) for seed in range(trials)]
    rows = []
    for place, run in enumerate(tqdm(runs, title, leave=False, disable=None)):
        outcomes = [solve(grid, case, run) for case in cases]
        pairs = [(o.voltage, case.truth) for o, case in zip(outcomes, cases, strict=True)]
        errors = [error(*pair) for pair in pairs]
        held = np.median([error_at_reference(*pair) for pair in pairs])
        judged = run.settings.get("method") not in (None, "unscreened")
        converged = f"{sum(bool(o.converged) for o in outcomes)} of {trials}" if judged else ""
        missing = max(np.isnan(o.voltage).sum() for o in outcomes)
        figures = (f"{x:.1e}" for x in (np.median(errors), max(errors), held))
        rows.append([run.label, *figures, run.published, converged, missing])
        axes.plot(errors, [place] * trials, "o", color="C0", alpha=0.5)
        if run.published:
            axes.plot(float(run.published), place, "k*", markersize=10)
    header = "Run", "Median", "Worst", "Reference held", "Published", "Converged", "Unobservable"
    print_table(title, header, rows)
    axes.set_yticks(range(len(runs)), [run.label for run in runs])
    axes.set(title=title, xscale="log", xlabel="relative error by seed; ★ published")
    axes.invert_yaxis()


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--trials", type=int, default=5, help="seeds for each run")
    parser.add_argument("--job", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.job:
        work(args.job)
        return
    grid, figure = distlav.read_grid(CASE), Figure(figsize=(13, 7), layout="constrained")
    for title, axes in zip(STUDIES, figure.subplots(2, 2, sharex=True).flat, strict=True):
        study(grid, title, args.trials, axes)
    save(figure, args.out / "pegase9241.png")


if __name__ == "__main__":
    main()
