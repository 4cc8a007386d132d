"""The paper's accelerated method: every area sweeps its own conflict-free mini-batches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from distlav.core.arrays import Floats, Ints
from distlav.fit.log import SWEEP
from distlav.fit.problem import Problem
from distlav.fit.sweeping import sweep
from distlav.solvers.lav import (
    Loss,
    begin,
    cold_start_option,
    default_epochs,
    epochs_option,
    minimise,
    weights_option,
)
from distlav.solvers.method import Fit, Method, option
from distlav.solvers.phases import Advance, Limits

_FIRST_STEP = 0.02  # from a start of unknown error


@dataclass(frozen=True)
class Options:
    schedule: str = option(
        "geometric",
        "the step: from mu down to last-mu, always mu, or alpha / t^beta at batch t",
        choices=("geometric", "constant", "polynomial"),
    )
    mu: float | None = option(None, "the step μ; by default half the start's error, 0.02 at most")
    last_mu: float = option(1e-5, "the last step of the geometric schedule")
    alpha: float = option(1.0, "α in the step α / t^β")
    beta: float = option(0.8, "β in the step α / t^β")
    weights: str = weights_option()
    max_iterations: int | None = epochs_option()
    tolerance: float = option(1e-10, "change in voltage at which to stop")
    cold_start: str = cold_start_option()


def step_size(options: Options, sweeps: int, number: int, batch: Ints) -> Floats | float:
    """μ in sweep `number`, from 0, of `sweeps`, for an area's batches, which are counted from 1."""
    if options.schedule == "polynomial":
        return options.alpha / batch.astype(float) ** options.beta
    mu = options.mu or _FIRST_STEP
    if options.schedule == "constant":
        return mu
    progress = number / max(sweeps - 1, 1)
    return mu * (options.last_mu / mu) ** progress


def solve(problem: Problem, options: Options) -> Fit:
    limits = Limits(options.max_iterations or default_epochs(problem), options.tolerance)
    if step := begin(problem, options.cold_start):
        options = replace(options, mu=options.mu or min(step, _FIRST_STEP))

    def prepare(loss: Loss) -> Advance:
        problem.workspace.batches.load(problem.value, loss.weight)
        return lambda number: (
            sweep(problem, number, partial(step_size, options, limits.iterations, number)),
            loss.value_after_sweep(number),
        )

    return minimise(problem, options.weights, limits, SWEEP, prepare)


METHOD = Method("least absolute value by mini-batch sweeps alone", Options, solve, sweeps=True)
