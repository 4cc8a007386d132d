"""The outer loop of an iterative method: first without the meters that wait, then with all."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distlav.fit.problem import Problem

# Takes the iteration's number, from 0. Returns the change in voltage, and the loss or NaN.
Advance = Callable[[int], tuple[float, float]]

_ROUGHLY = 1e-4  # the change at which flows are right enough for the waiting meters
_WAITING_SHARE = 4  # they wait for at most one iteration in this many


class Limits(NamedTuple):
    iterations: int
    tolerance: float
    least_iterations: int = 0  # before which a small change ends nothing


def run_phases(
    problem: Problem,
    limits: Limits,
    stage: str,
    prepare: Callable[[], Advance],
    arrived: Callable[[], bool] = lambda: False,
) -> bool:
    """Iterate, and say whether the change fell below the tolerance or `arrived`. Collective.

    `prepare` is called whenever the meters that take part have changed.
    """
    done = 0

    def iterate(limit: int, tolerance: float) -> bool:
        nonlocal done
        advance, settled, change = prepare(), False, 0.0
        while done < limit and not settled and np.isfinite(change):
            change, objective = advance(done)
            problem.log.record(change, objective)
            done += 1
            settled = (change <= tolerance or arrived()) and done >= limits.least_iterations
            settled = settled and not problem.stepper.exact_rows_violated()
        problem.evaluate()
        return settled

    with problem.log.stage(stage):
        if problem.shard.count(problem.waiting):
            iterate(limits.iterations // _WAITING_SHARE, _ROUGHLY)
        problem.stepper.admit_waiting()
        return iterate(limits.iterations, limits.tolerance)
