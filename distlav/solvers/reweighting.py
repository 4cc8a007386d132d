"""Reweighted Gauss-Newton steps over the areas: the falling scale, and the Huber loop."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats
from distlav.fit.descent import Descent
from distlav.fit.problem import Problem
from distlav.solvers.finish import gross_errors
from distlav.solvers.lav import units
from distlav.solvers.method import Fit
from distlav.solvers.phases import Advance, Limits, run_phases

_FIRST_SCALE = 0.1  # of a normalised residual
_FALL = 3.0  # each iteration


class FallingScale:
    """The size τ below which a normalised residual is not yet held against its meter.

    Weights from the residuals of a cold start would favour the meters that fit it by chance.
    τ falls until it is below nearly every `floor`, and is then 0. A warm start needs none.
    """

    def __init__(self, problem: Problem, floor: Floats) -> None:
        """Collective."""
        last = problem.shard.quantile(floor[problem.live], 0.05, _FIRST_SCALE)
        falls = np.ceil(np.log(_FIRST_SCALE / last) / np.log(_FALL))
        self.iterations = 0 if problem.warm else max(int(falls), 0)

    def at(self, number: int) -> float:
        return _FIRST_SCALE / _FALL**number if number < self.iterations else 0.0


def fit_huber(problem: Problem, corner: Floats | float, iterations: int, tolerance: float) -> Fit:
    """Minimise Σ ρ(r / σ), where ρ is quadratic up to each meter's `corner`, then linear."""
    exact = problem.snapshot.exact
    corner = np.where(exact.mask, np.inf, corner)
    falling = FallingScale(problem, problem.sigma / units(problem))
    descent = Descent(problem.stepper)

    def objective() -> float:
        size = abs(problem.residual / problem.sigma) * (problem.live & ~exact.mask)
        inner = np.minimum(size, corner)
        return problem.shard.sum_sites(inner * (size - inner / 2))

    def prepare() -> Advance:
        taking, unit = problem.live & ~problem.waiting, units(problem)
        all_admitted = not problem.shard.count(problem.waiting)

        def advance(number: int) -> tuple[float, float]:
            enforcing = number >= falling.iterations and all_admitted
            problem.exact.enforce(enforcing)
            scale = np.maximum(problem.sigma, falling.at(number) * unit)
            # ρ'(u) / u = min(1, corner / |u|)
            belief = 1 / np.maximum(abs(problem.residual) / (corner * scale), 1)
            weight = taking * belief / scale**2
            change = descent.step(weight, weight) if enforcing else problem.step(weight)
            return change, objective()

        return advance

    limits = Limits(iterations, tolerance, falling.iterations + 1)
    if not run_phases(problem, limits, "reweight", prepare, lambda: descent.arrived):
        failure = f"it was still moving after {iterations} iterations"
        return Fit(objective(), failure, warm_start=problem.warm)
    with problem.log.stage("verdicts"):
        return Fit(objective(), rejected=gross_errors(problem), warm_start=problem.warm)
