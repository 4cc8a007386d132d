"""Which buses bad data leave in doubt.

Each ground for doubt is a force on some meters. One solve with the last factor shows how far the
forces would move every bus, however far from the meter it lies.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.fit.outcome import Fit
from distlav.fit.scores import UNCHECKED, Scores, threshold
from distlav.fit.stepper import Stepper

_ASTRAY = 4  # of its own standard deviations, by which a bus must be liable to move
_ROUNDING = 1e-8  # per unit; a bus must also move by more than this,
_MATERIAL = 5e-3  # or than this, where the ground is only a possibility
_BARELY_CHECKED = 0.1  # redundancy
_UNOPPOSED = 2  # j G⁻¹ jᵀ / σ² of a rejected meter
_OUTLANDISH = 0.6  # the angle that a power implies across a branch, or a magnitude's gap from 1
_DIRTY, _HUGE = 1e-3, 20  # with this share of bad meters, so many typical powers are outlandish too
_UNKNOWN_ERROR = 0.05  # of a reading that is not a power, in per unit or radians


def doubtful_nodes(stepper: Stepper, fit: Fit, scores: Scores) -> Mask:
    """Collective."""
    shard = stepper.snapshot.shard
    grounds = [(*_unexplained(stepper, fit, scores), _ROUNDING)]
    grounds.append((*_unchecked(stepper, scores), _MATERIAL))
    if fit.contested is not None:
        grounds.append((*_contested(stepper, fit.contested, scores), _MATERIAL))
    doubtful = np.zeros(shard.size, bool)
    for slots, strength, least in grounds:
        if shard.count(strength):
            force = np.zeros(stepper.snapshot.live.shape)
            force.ravel()[slots] = strength
            beyond = stepper.gain.solve(stepper.state.jacobian, force) ** 2
            beyond -= _ASTRAY**2 * scores.node_variance + least**2
            doubtful |= (beyond[:, 0] > 0) | (beyond[:, 1] > 0)
    return doubtful


def _unexplained(stepper: Stepper, fit: Fit, scores: Scores) -> tuple[Ints, Floats]:
    """Meters in use that do not fit; or, off the least-squares fit, the way to that."""
    taking = scores.accepted & ~stepper.snapshot.exact.mask
    if fit.rejected is not None:
        taking &= abs(scores.normalised) > np.sqrt(threshold(stepper.snapshot))
    slots = np.flatnonzero(taking)
    residual, sigma, redundancy = _at(
        slots, stepper.state.residual, stepper.snapshot.sigma, scores.redundancy
    )
    # Without a meter, the state would move by G⁻¹ jᵀ r / (σ² redundancy).
    share = 1 if fit.rejected is None else np.maximum(redundancy, UNCHECKED)
    return slots, residual / (sigma**2 * share)


def _unchecked(stepper: Stepper, scores: Scores) -> tuple[Ints, Floats]:
    """Meters that nothing checks, beside rejected ones or with an outlandish reading."""
    shard = stepper.snapshot.shard
    barely = scores.accepted & (scores.redundancy < _BARELY_CHECKED) & ~stepper.snapshot.exact.mask
    slots = np.flatnonzero(barely)
    if not shard.count(barely):
        return slots, np.zeros(0)
    rejected = np.flatnonzero(stepper.snapshot.live & ~scores.accepted)
    variance, sigma = _at(rejected, scores.variance, stepper.snapshot.sigma)
    near = shard.sites.select(slots // 2)
    beside = near.largest(shard.nodes_of(rejected[variance > sigma**2 / 2] // 2))
    value, sigma, norm, power = _at(
        slots,
        stepper.snapshot.value,
        stepper.snapshot.sigma,
        shard.sites.norm,
        stepper.snapshot.is_power,
    )
    magnitude = (near.lengths == 1) & ~power & (slots % 2 == 0)
    outlandish = np.where(
        power, abs(value) > 2 * _OUTLANDISH * norm, magnitude & (abs(value - 1) > _OUTLANDISH)
    )
    if shard.count(stepper.snapshot.live ^ scores.accepted) > _DIRTY * stepper.snapshot.meter_count:
        outlandish |= power & (abs(value) > _HUGE * stepper.snapshot.typical_power)
    error = np.where(power, abs(value) + stepper.snapshot.typical_power, _UNKNOWN_ERROR)
    # A larger error than σ √(threshold / redundancy) would have shown.
    hidden = sigma * np.sqrt(
        threshold(stepper.snapshot) / scores.redundancy.ravel()[slots].clip(1e-12)
    )
    return slots, (beside | outlandish) * np.minimum(error + 10 * sigma, hidden) / sigma**2


def _contested(stepper: Stepper, contested: Floats, scores: Scores) -> tuple[Ints, Floats]:
    """The way to an equally good explanation.

    The accepted meters that it gives up are pulled to its estimates. A rejected one that faces no
    such meter is satisfied by the force r / (j G⁻¹ jᵀ).
    """
    slots = np.flatnonzero(~np.isnan(contested))
    arrays = (
        contested,
        stepper.state.predicted,
        stepper.snapshot.sigma,
        scores.variance,
        scores.accepted,
    )
    theirs, ours, sigma, variance, accepted = _at(slots, *arrays)
    unopposed = variance > _UNOPPOSED * sigma**2
    return slots, (theirs - ours) * np.where(
        accepted, 1 / sigma**2, unopposed / (variance + sigma**2)
    )


def _at(slots: Ints, *arrays: np.ndarray) -> list[np.ndarray]:
    return [array.ravel()[slots] for array in arrays]
