"""The default method: sweep, couple, screen."""

from __future__ import annotations

from dataclasses import dataclass

from distlav.solvers.couple import couple
from distlav.solvers.journal import SWEEP
from distlav.solvers.method import Fit, Method, option
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import refit, rescore, threshold
from distlav.solvers.screen import settle
from distlav.solvers.sweeps import sweep_with_falling_step


@dataclass(frozen=True)
class Options:
    sweeps: int = option(22, "sweeps before the areas are coupled", least=0)
    max_iterations: int = option(50, "most steps of the final fit")
    tolerance: float = option(1e-9, "change in voltage at which the final fit has converged")


def solve(problem: Problem, options: Options) -> Fit:
    journal, limit = problem.journal, threshold(problem)
    with journal.stage(SWEEP):
        sweep_with_falling_step(problem, options.sweeps, 2e-2, 2e-4)
    with journal.stage("couple"):
        couple(problem)
    with journal.stage("screen"):
        accepted = (
            problem.live & ((problem.residual / problem.sigma) ** 2 < limit) | problem.exact.mask
        )
        problem.exact.enforcing = True
        scores = settle(problem, accepted, limit)
        done = refit(problem, scores.accepted, options.tolerance, options.max_iterations, True)
    scores = rescore(problem, scores.accepted, scores.variance, scores.node_variance)
    objective = problem.shard.sum_sites(scores.accepted * (problem.residual / problem.sigma) ** 2)
    failure = "" if done else f"the final fit was still moving after {options.max_iterations} steps"
    return Fit(objective, failure, problem.live & ~scores.accepted, scores)


METHOD = Method("sweeps, coupling and screening: as accurate as the data allow", Options, solve)
