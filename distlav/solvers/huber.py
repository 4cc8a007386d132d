"""Huber's M-estimator: least squares for small residuals, absolute value for large ones."""

from __future__ import annotations

from dataclasses import dataclass

from distlav.fit.problem import Problem
from distlav.solvers.method import Fit, Method, option
from distlav.solvers.reweighting import fit_huber


@dataclass(frozen=True)
class Options:
    corner: float = option(1.5, "the residual, in sigmas, from which the loss is linear")
    max_iterations: int = option(500, "most iterations")
    tolerance: float = option(1e-6, "change in voltage at which to stop")


def solve(problem: Problem, options: Options) -> Fit:
    return fit_huber(problem, options.corner, options.max_iterations, options.tolerance)


METHOD = Method("Huber's M-estimator", Options, solve)
