"""Least squares on the accepted meters, and how each meter scores against it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.arrays import Floats, Mask
from distlav.kernels import kernel
from distlav.solvers.problem import Problem

# A rejected meter keeps this share of its weight in the gain matrix, and none in the fit. That
# holds in place a bus that has lost all of its meters, and leaves the pins as they are.
DAMPING = 1e-7
UNCHECKED = 1e-4  # the redundancy below which no other meter can check one
_MOST_SLACK = 400  # in σ²: an estimate looser than this vouches for no rejected meter
_FRESH_ENOUGH = 3e-4  # the change in voltage up to which a factor serves again


@dataclass(frozen=True, eq=False)
class Scores:
    """A least-squares fit's view of each meter and node."""

    accepted: Mask
    variance: Floats  # of each meter's estimate, j G⁻¹ jᵀ
    node_variance: Floats  # (nodes, 2): of log |v| and of arg v
    redundancy: Floats  # of an accepted meter: the share of its error that shows in its residual
    normalised: Floats  # the residual over its own standard deviation


def threshold(problem: Problem) -> float:
    """The squared normalised residual that clean data pass about 99 times in 100, up to a cap."""
    meters = problem.shard.count(problem.live)
    return float(np.clip(2 * np.log(20 * max(meters, 1)), 12, 20))


def weights(problem: Problem, accepted: Mask) -> tuple[Floats, Floats]:
    """The weights in the gain matrix, and in the fit."""
    return _weights(problem.sigma.ravel(), problem.live.ravel(), accepted.ravel())


def refit(
    problem: Problem, accepted: Mask, tolerance: float, most_steps: int, factored: bool = False
) -> bool:
    """Minimise Σ (r / σ)² over the accepted meters. Say whether that converged. Collective."""
    weight, pull = weights(problem, accepted)
    drift, previous = 0.0 if factored else np.inf, np.inf
    for _ in range(most_steps):
        refactor = drift > _FRESH_ENOUGH
        change = problem.step(weight, pull=pull, refactor=refactor)
        problem.journal.record(change)
        if not np.isfinite(change):
            return False
        if change <= tolerance and not (problem.exact.enforcing and exact_rows_violated(problem)):
            return True
        drift = np.inf if change > previous / 2 else change + (0 if refactor else drift)
        previous = change
    return False


def chi_squared(problem: Problem, accepted: Mask) -> float:
    """Σ (r / σ)² over the accepted meters. Collective."""
    counts = accepted & ~problem.exact.mask
    return problem.shard.sum_sites(np.where(counts, problem.residual / problem.sigma, 0) ** 2)


def exact_rows_violated(problem: Problem) -> int:
    exact = problem.exact
    return problem.shard.count(exact.violated(problem.residual)) if exact.any else 0


def score(problem: Problem, accepted: Mask) -> Scores:
    """Judge every meter by the last factor, which must be that of the accepted. Collective."""
    node_variance, variance = problem.gain.variances(problem.jacobian)
    return rescore(problem, accepted, variance, node_variance)


def rescore(problem: Problem, accepted: Mask, variance: Floats, node_variance: Floats) -> Scores:
    """Judge the present residuals by variances that are already known."""
    flat = (a.ravel() for a in (problem.residual, problem.sigma, variance, problem.live, accepted))
    return Scores(accepted, variance, node_variance, *_normalise(*flat))


@kernel
def _weights(sigma: Floats, live: Mask, accepted: Mask) -> tuple[Floats, Floats]:
    weight, pull = np.empty(len(sigma)), np.empty(len(sigma))
    for m in range(len(sigma)):
        full = live[m] / sigma[m] ** 2
        weight[m], pull[m] = full * (1.0 if accepted[m] else DAMPING), full * accepted[m]
    return weight.reshape(-1, 2), pull.reshape(-1, 2)


@kernel
def _normalise(
    residual: Floats, sigma: Floats, variance: Floats, live: Mask, accepted: Mask
) -> tuple[Floats, Floats]:
    redundancy, normalised = np.empty(len(sigma)), np.empty(len(sigma))
    for m in range(len(sigma)):
        # var r = σ² − j G⁻¹ jᵀ for a meter in the fit, and σ² + j G⁻¹ jᵀ for one outside it
        leverage = variance[m] / sigma[m] ** 2
        redundancy[m] = 1 - leverage if accepted[m] else 1.0
        spread = max(1 - leverage, UNCHECKED) if accepted[m] else 1 + min(leverage, _MOST_SLACK)
        normalised[m] = live[m] * residual[m] / (sigma[m] * np.sqrt(spread))
    return redundancy.reshape(-1, 2), normalised.reshape(-1, 2)
