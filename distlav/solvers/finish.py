"""Last steps for a method that does not screen. Both are collective."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Mask
from distlav.fit.problem import Problem
from distlav.fit.scores import threshold

_TRIAL_STEPS = 8
_MOST_PROJECTIONS = 50


def gross_errors(problem: Problem) -> Mask:
    """The meters that a trial fit by σ leaves far off. The estimate stays as it is.

    A method's own residuals would accuse good meters. One that tames leverage, by ‖H‖₂ or by
    weights, leaves many sigmas on a short line.
    """
    estimate, noisy = problem.voltage.copy(), problem.live & ~problem.snapshot.exact.mask
    for _ in range(_TRIAL_STEPS):
        doubt = noisy * (problem.residual / 3) ** 2
        problem.step(problem.live / (problem.sigma**2 + doubt))
    far = noisy & ((problem.residual / problem.sigma) ** 2 > threshold(problem.snapshot))
    problem.state.move_to(estimate)
    return far


def project_onto_exact_rows(problem: Problem) -> None:
    """Close what gap the penalty has left, by the move that disturbs the other meters least."""
    exact = problem.snapshot.exact
    scale = np.maximum(problem.sigma, abs(problem.residual) * ~exact.mask)
    weight = problem.live / scale**2
    for repeats in range(_MOST_PROJECTIONS):
        if not problem.shard.count(exact.violated(problem.residual)):
            break
        problem.log.record(problem.stepper.step(weight, pull=weight * exact.mask, repeats=repeats))
    problem.exact.enforce()
