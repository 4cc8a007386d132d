"""What its start, sweeps and search add to the default method, under two models of error."""

from __future__ import annotations

import argparse
import dataclasses
import statistics
from collections.abc import Iterator
from typing import Any

from common import (
    BAD_SHARE,
    PEGASE,
    SCORE_HEADER,
    SCORE_NOTE,
    load_grid,
    print_hardware,
    print_table,
    score,
    score_cells,
)

from distlav import Estimator, Grid, simulate
from distlav.fit.flow_start import start_from_flows
from distlav.fit.problem import Problem
from distlav.simulation import oracle
from distlav.solvers import METHODS, robust
from distlav.solvers.method import Fit

VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "no sweeps": {"sweeps": 0},
    "from flows": {"method": "from-flows"},
    "from flows, no sweeps": {"method": "from-flows", "sweeps": 0},
    "no search": {"rivals": 0},
    "no search, no sweeps": {"sweeps": 0, "rivals": 0},
}


def solve_from_flows(problem: Problem, options: robust.Options) -> Fit:
    """The default method, from the start that `minibatch` takes."""
    start_from_flows(problem)
    return robust.solve(problem, options)


METHODS["from-flows"] = dataclasses.replace(robust.METHOD, solve=solve_from_flows)


def study(grid: Grid, model: str, seeds: int) -> Iterator[list[str]]:
    cases = [simulate(grid, bad=BAD_SHARE, model=model, seed=seed) for seed in range(seeds)]
    oracles = [oracle(grid, case) for case in cases]
    seconds = {}
    for label, options in VARIANTS.items():
        estimator = Estimator(grid, cases[0].readings, **options)
        estimator.solve()  # which finishes the set-up
        results = [estimator.solve(case.readings.value) for case in cases]
        seconds[label] = statistics.median(result.summary.seconds for result in results)
        cells = score_cells(list(map(score, results, cases, oracles)))
        yield [model, label, f"{seconds[label] / seconds['default']:.2f}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=PEGASE)
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    print_hardware()
    grid = load_grid(args.case)
    rows = [row for model in ("M1", "M2") for row in study(grid, model, args.seeds)]
    title = f"{grid.name}, {BAD_SHARE:.0%} bad meters, {args.seeds} seeds. {SCORE_NOTE}"
    print_table(title, ("Model", "Method", "Time / default's", *SCORE_HEADER), rows)


if __name__ == "__main__":
    main()
