"""The Schweppe-Huber generalised M-estimator: Σ w² ρ(r / wσ), with w < 1 at leverage points."""

from __future__ import annotations

from distlav.fit.problem import Problem
from distlav.solvers.huber import Options
from distlav.solvers.leverage import leverage_weights
from distlav.solvers.method import Fit, Method
from distlav.solvers.reweighting import fit_huber


def solve(problem: Problem, options: Options) -> Fit:
    with problem.log.stage("leverage"):
        weight = leverage_weights(problem)
    # w² ρ(r / wσ) is Huber's loss with its corner moved in to w times as many sigmas.
    return fit_huber(problem, options.corner * weight, options.max_iterations, options.tolerance)


METHOD = Method(
    "Schweppe-Huber estimator, which bounds the pull of leverage points", Options, solve
)
