"""Gauss-Newton weighted least squares. No meter is rejected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.solvers.method import Fit, Method, option
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import chi_squared, refit


@dataclass(frozen=True)
class Options:
    max_iterations: int = option(100, "most iterations")
    tolerance: float = option(1e-10, "change in voltage at which to stop")


def solve(problem: Problem, options: Options) -> Fit:
    with problem.journal.stage("gauss-newton"):
        if problem.shard.count(problem.waiting):
            refit(problem, problem.live & ~problem.waiting, 1e-4, options.max_iterations)
        problem.admit_waiting()
        problem.exact.enforcing = True
        done = refit(problem, problem.live, options.tolerance, options.max_iterations)
    objective = chi_squared(problem, problem.live)
    failure = "" if done else f"it was still moving after {options.max_iterations} iterations"
    return Fit(objective, failure, rejected=np.zeros_like(problem.live))


METHOD = Method("Gauss-Newton weighted least squares, no meter rejected", Options, solve)
