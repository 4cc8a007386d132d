"""Least absolute value by iteratively reweighted least squares, over the areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.fit.problem import Problem
from distlav.solvers.lav import Loss, minimise, units, weights_option
from distlav.solvers.method import Fit, Method, option
from distlav.solvers.phases import Advance, Limits
from distlav.solvers.reweighting import FallingScale


@dataclass(frozen=True)
class Options:
    smoothing: float = option(1e-3, "the residual, in sigmas, below which weights stop growing")
    weights: str = weights_option()
    max_iterations: int = option(100, "most iterations")
    tolerance: float = option(1e-10, "change in voltage at which to stop")


def solve(problem: Problem, options: Options) -> Fit:
    falling = FallingScale(problem, options.smoothing * problem.sigma / units(problem))

    def prepare(loss: Loss) -> Advance:
        def advance(number: int) -> tuple[float, float]:
            floor = np.maximum(options.smoothing * loss.noise, falling.at(number))
            weight, pull = loss.majorise(floor)
            return problem.step(weight, pull=pull), loss.value()

        return advance

    limits = Limits(options.max_iterations, options.tolerance, falling.iterations + 1)
    return minimise(problem, options.weights, limits, "reweight", prepare)


METHOD = Method("least absolute value by reweighted least squares", Options, solve)
