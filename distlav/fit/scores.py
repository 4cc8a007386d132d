"""How each meter scores against a least-squares fit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, flat
from distlav.core.kernels import inlined, kernel
from distlav.fit.snapshot import Snapshot
from distlav.fit.state import State
from distlav.fit.stepper import Stepper
from distlav.fit.weights.damping import with_trace
from distlav.observability.pieces import Observation, observe

UNCHECKED = 1e-4  # the redundancy below which no other meter can check one
# A loose estimate agrees with anything, and would let gross errors back in. So it counts as no
# looser than 20 σ, or for a power than a few typical powers; unless the reading is the smaller.
_MOST_SLACK, _MOST_POWER_SLACK = 20, 3
LOOSE = 1e3  # j G⁻¹ jᵀ / σ² of a meter that the others hardly judge
_SOME_UNKNOWN = 0.25  # in place of 1, since rounding blurs the leverage of a trace


@dataclass(frozen=True, eq=False)
class Scores:
    """A least-squares fit's view of each meter and node."""

    accepted: Mask
    variance: Floats  # of each meter's estimate, j G⁻¹ jᵀ
    node_variance: Floats  # (nodes, 2): of log |v| and of arg v
    redundancy: Floats  # of an accepted meter: the share of its error that shows in its residual
    normalised: Floats  # the residual over its own standard deviation


def threshold(snapshot: Snapshot) -> float:
    """The squared normalised residual that clean data pass about 99 times in 100, up to a cap."""
    return min(max(price_by_chance(1 / max(snapshot.meter_count, 1)), 12.0), 20.0)


def price_by_chance(share: float) -> float:
    """−2 log of the odds of a bad reading, where that share is bad, and 20 times as scattered."""
    return 2 * math.log(20 / min(share, 1))


def chi_squared(state: State, accepted: Mask) -> float:
    """Σ (r / σ)² over the accepted meters. Collective."""
    return state.snapshot.shard.sum_sites(
        squared_misfits(state, accepted & ~state.snapshot.exact.mask)
    )


def truncated_loss(state: State, among: Mask) -> float:
    """Σ min((r / σ)², T). Collective."""
    misfit = np.fmin(squared_misfits(state, among), threshold(state.snapshot))
    return state.snapshot.shard.sum_sites(misfit)


def squared_misfits(state: State, among: Mask) -> Floats:
    """(r / σ)² of the marked meters, and 0 elsewhere."""
    return _squares(*flat(state.residual, state.snapshot.sigma, among))


def score(stepper: Stepper, accepted: Mask) -> Scores:
    """Judge every meter by the last factor, which must be that of the accepted. Collective."""
    node_variance, variance = stepper.gain.variances()
    _without_own_traces(*flat(stepper.snapshot.trace, accepted, variance))
    return rescore(stepper.state, accepted, variance, node_variance)


def rescore(state: State, accepted: Mask, variance: Floats, node_variance: Floats) -> Scores:
    """Judge the present residuals by variances that are already known."""
    snapshot = state.snapshot
    redundancy, normalised = np.empty((2, *accepted.shape))
    readings = state.residual, snapshot.value, snapshot.sigma, snapshot.live, snapshot.is_power
    _normalise(*flat(*readings, variance, accepted, redundancy, normalised), snapshot.typical_power)
    return Scores(accepted, variance, node_variance, redundancy, normalised)


def weakly_checked(snapshot: Snapshot, scores: Scores, redundancy: float) -> Ints:
    """The slots of the accepted noisy meters that have less redundancy than that."""
    return np.flatnonzero(
        (scores.redundancy < redundancy) & (scores.accepted > snapshot.exact.mask)
    )


def variance_to_fit(snapshot: Snapshot, scores: Scores, slots: Ints, spread: Floats) -> Floats:
    """By how much j G⁻¹ jᵀ must grow, for some rejected meters' var r to reach `spread`."""
    sigma, trace, variance = (
        a[slots] for a in flat(snapshot.sigma, snapshot.trace, scores.variance)
    )
    return with_trace(spread - sigma**2, trace) - with_trace(variance, trace)


def observe_accepted(stepper: Stepper, scores: Scores) -> Observation:
    """What the accepted meters determine. Collective.

    That can be less than before only where a rejected meter's estimate is very loose, or rests on
    traces of weight. Each unknown that rests on them alone adds 1 to Σ trace j G⁻¹ jᵀ.
    """
    snapshot = stepper.snapshot
    shard, slots = snapshot.shard, np.flatnonzero(snapshot.live & ~scores.accepted)
    variance, sigma, trace = (
        a[slots] for a in flat(scores.variance, snapshot.sigma, snapshot.trace)
    )
    leverage = np.where(variance < LOOSE * sigma**2, trace * with_trace(variance, trace), 1.0)
    if shard.add_up(leverage)[0] < _SOME_UNKNOWN:
        return snapshot.observation
    return observe(shard, stepper.gain, scores.accepted, prune=False)


@kernel
def _without_own_traces(trace: Floats, accepted: Mask, variance: Floats) -> None:
    """The inverse of `with_trace`, for a trace checks nothing."""
    for m in range(len(trace)):
        variance[m] /= max(1 - trace[m] * variance[m] * (not accepted[m]), UNCHECKED)


@kernel
def _squares(residual: Floats, sigma: Floats, counts: Mask) -> Floats:
    squares = np.empty(len(sigma))
    for m in range(len(sigma)):
        square = (residual[m] / sigma[m]) ** 2
        squares[m] = square if counts[m] else 0.0
    return squares.reshape(-1, 2)


@kernel
def _normalise(
    residual: Floats,
    value: Floats,
    sigma: Floats,
    live: Mask,
    is_power: Mask,
    variance: Floats,
    accepted: Mask,
    redundancy: Floats,
    normalised: Floats,
    typical: float,
) -> None:
    for m in range(len(sigma)):
        r, meter = residual[m], (value[m], sigma[m], is_power[m], variance[m], accepted[m])
        redundancy[m] = 1 - (variance[m] if accepted[m] else 0.0) / sigma[m] ** 2
        normalised[m] = (r if live[m] else 0.0) / np.sqrt(spread_of_residual(r, *meter, typical))


@inlined
def spread_of_residual(
    r: float,
    value: float,
    sigma: float,
    is_power: bool,
    estimate: float,
    inside: bool,
    typical: float,
) -> float:
    """var r = σ² − j G⁻¹ jᵀ for a meter in the fit, and σ² + j G⁻¹ jᵀ for one outside it."""
    slack = max(_MOST_SLACK * sigma, _MOST_POWER_SLACK * typical if is_power else 0.0) ** 2
    slack = np.inf if is_power & (abs(value) < abs(value - r) / 2) else slack
    own = sigma**2
    return max(own - estimate, UNCHECKED * own) if inside else own + min(estimate, slack)
