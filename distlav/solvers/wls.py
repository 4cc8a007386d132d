"""Gauss-Newton weighted least squares. No meter is rejected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Mask
from distlav.fit.problem import Problem
from distlav.fit.scores import chi_squared
from distlav.solvers.method import Fit, Method, option

_ROUGHLY = 1e-4  # a change in voltage


@dataclass(frozen=True)
class Options:
    max_iterations: int = option(100, "most iterations")
    tolerance: float = option(1e-10, "change in voltage at which to stop")


def solve(problem: Problem, options: Options) -> Fit:
    log = problem.log

    def converge(accepted: Mask, tolerance: float, share: float = 1.0) -> bool:
        left = options.max_iterations - len(log.history)
        return problem.fitter.fit(accepted, tolerance, int(share * left), reuse=False)

    with log.stage("gauss-newton"):
        if problem.shard.count(problem.waiting):
            converge(problem.live & ~problem.waiting, _ROUGHLY, share=0.5)
        problem.stepper.admit_waiting()
        # Exact rows are enforced only on a fit that settles, so that none is blamed for divergence.
        problem.exact.enforce(not problem.snapshot.exact.any or converge(problem.live, _ROUGHLY))
        done = problem.exact.enforcing and converge(problem.live, options.tolerance)
    failure = "" if done else f"it was still moving after {len(log.history)} iterations"
    objective, nobody = chi_squared(problem.state, problem.live), np.zeros_like(problem.live)
    return Fit(objective, failure, rejected=nobody, warm_start=problem.warm)


METHOD = Method("Gauss-Newton weighted least squares, no meter rejected", Options, solve)
