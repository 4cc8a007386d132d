"""Stage 2: reweighted Gauss-Newton steps over the whole grid, with a scale that falls.

A meter's scale is s² = σ² + (τ ‖H‖₂)². A large τ gives the normalised data of the sweeps, which
tames leverage; a small one gives the weights of least squares, which are efficient.
"""

from __future__ import annotations

import numpy as np

from distlav.arrays import Floats, Mask
from distlav.kernels import kernel
from distlav.solvers.problem import Problem

_FIRST_TAU = 5e-2
_FALL = 2.2  # of τ, each step
_SHARP_TAU = 1e-3  # from here down, the weights redescend


def couple(problem: Problem) -> None:
    """Collective."""
    norm, live = problem.shard.sites.norm, problem.live
    noisy = live & ~problem.exact.mask & (norm > 0)
    last = problem.shard.quantile(problem.sigma[noisy] / norm[noisy], 0.05, _SHARP_TAU)
    last = min(last, _SHARP_TAU / 2)
    steps = int(np.ceil(np.log(_FIRST_TAU / last) / np.log(_FALL))) + 1
    admitted = False
    for tau in np.geomspace(_FIRST_TAU, last, steps).tolist():
        if tau < _SHARP_TAU and not admitted:
            problem.admit_waiting()
            admitted = True
        weight = robust_weights(problem, live & ~problem.waiting, norm, tau, sharp=admitted)
        problem.journal.record(problem.step(weight))


def robust_weights(problem: Problem, taking: Mask, unit: Floats, tau: float, sharp: bool) -> Floats:
    """1 / (s² (1 + u)) with u = (r / 3s)², or with (1 + u)² if `sharp`. Exact rows have u = 0."""
    flat = (a.ravel() for a in (problem.residual, problem.sigma, unit, taking, problem.exact.mask))
    return _weights(*flat, tau, sharp)


@kernel
def _weights(
    residual: Floats,
    sigma: Floats,
    unit: Floats,
    taking: Mask,
    exact: Mask,
    tau: float,
    sharp: bool,
) -> Floats:
    weight = np.empty(len(sigma))
    for m in range(len(sigma)):
        inverse_scale = 1 / (sigma[m] ** 2 + (tau * unit[m]) ** 2)
        belief = 1 / (1 + (not exact[m]) * residual[m] ** 2 * inverse_scale * (1 / 9))
        weight[m] = taking[m] * inverse_scale * (belief * belief if sharp else belief)
    return weight.reshape(-1, 2)
