"""Least absolute value by successive sparse linear programs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Floats
from distlav.fit.problem import Problem
from distlav.solvers.lav import Loss, minimise, weights_option
from distlav.solvers.method import Fit, Method, option
from distlav.solvers.phases import Limits

_FAR = 100.0  # a normalised residual: beyond it only the sign counts, and size would swamp the rest
_SHRINK = 4.0  # of the trust region, after a step that fails to lower the loss


@dataclass(frozen=True)
class Options:
    weights: str = weights_option()
    max_iterations: int = option(100, "most iterations")
    tolerance: float = option(1e-10, "change in voltage at which to stop")


def least_absolute_step(a: sp.csr_array, c: Floats, weight: Floats, radius: float) -> Floats:
    """The x within ±radius that minimises Σ weight |A x − c|; zero if HiGHS finds none.

    HiGHS gets the dual, max cᵀy − radius ‖Aᵀy‖₁ with |y| ≤ weight, whose multipliers are x. That
    has a row for each unknown, not for each meter.
    """
    from scipy.optimize import linprog

    unknowns = a.shape[1]
    if not (unknowns and c.any() and np.isfinite(c).all()):
        return np.zeros(unknowns)
    size = min(abs(c).mean(), radius)  # the solver's tolerances are absolute
    slack = sp.eye_array(unknowns)
    found = linprog(
        np.r_[-c, np.full(2 * unknowns, radius)] / size,
        A_eq=sp.hstack([a.T, slack, -slack]),
        b_eq=np.zeros(unknowns),
        bounds=np.vstack([np.c_[-weight, weight], np.tile([0, np.inf], (2 * unknowns, 1))]),
    )
    return -size * found.eqlin.marginals if found.success else np.zeros(unknowns)


class _Programs:
    """Steps within a trust region. Without one they cycle wherever the minimum is no vertex."""

    def __init__(self, problem: Problem, tolerance: float, loss: Loss) -> None:
        self._problem, self._tolerance, self._loss = problem, tolerance, loss
        self._radius = np.pi

    def __call__(self, _: int) -> tuple[float, float]:
        problem, loss = self._problem, self._loss
        rows, free = loss.jacobian(), ~problem.stepper.gain.pinned.T
        a = sp.hstack([rows.real, -rows.imag], format="csr")[:, np.flatnonzero(free)]
        c, weight = loss.residual()[loss.rows].clip(-_FAR, _FAR), loss.weight[loss.rows]
        start, before, step = problem.voltage.copy(), loss.readings(), np.zeros(free.shape)
        while self._radius > self._tolerance:
            step[free] = least_absolute_step(a, c, weight, self._radius)
            change = problem.stepper.move(np.ascontiguousarray(step.T))
            moved = (loss.readings() - before)[loss.rows]
            if problem.shard.count(np.array(weight @ (abs(c) - abs(c - moved)) > 0)):
                return change, loss.value()
            problem.voltage[:] = start
            length = problem.shard.world.largest(abs(step).max(initial=0))
            self._radius = min(length, self._radius) / _SHRINK
        problem.evaluate()
        return 0.0, loss.value()


def solve(problem: Problem, options: Options) -> Fit:
    limits = Limits(options.max_iterations, options.tolerance)
    prepare = partial(_Programs, problem, options.tolerance)
    return minimise(problem, options.weights, limits, "linear programs", prepare)


METHOD = Method("least absolute value by linear programs", Options, solve, distributed=False)
