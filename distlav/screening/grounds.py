"""The grounds for doubt. All functions are collective, and return every rank's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.causes import Cause
from distlav.fit.outcome import Ground, Why
from distlav.fit.scores import UNCHECKED, Scores, threshold
from distlav.fit.stepper import Stepper
from distlav.linalg.products import along_slots
from distlav.meters.sites import Role
from distlav.pockets import tuning
from distlav.pockets.proposals import Tie
from distlav.screening.ids import find_slots, joined, slot_ids

_NONE = np.zeros(0, np.int64)


def standing_ties(
    stepper: Stepper, accepted: Mask, causes: Sequence[Cause], ties: Sequence[Tie]
) -> list[Tie]:
    """Each tie whose chosen story is still the whole grid's, once."""
    shard, names = stepper.snapshot.shard, {cause.name for cause in causes}
    distinct = {
        (t.kept.tobytes(), t.dropped.tobytes(), *(c.name for c in (*t.ours, *t.theirs))): t
        for t in ties
        if all(c.name in names for c in t.ours) and all(c.name not in names for c in t.theirs)
    }
    ties, overturned = list(distinct.values()), np.zeros(len(distinct), np.int64)
    for lists, verdict in (([t.kept for t in ties], True), ([t.dropped for t in ties], False)):
        ids, source = joined(lists)
        slots, here = find_slots(shard, ids)
        wrong = (accepted.ravel()[slots] != verdict) & stepper.snapshot.live.ravel()[slots]
        overturned[source[here][wrong]] = 1
    return [tie for tie, no in zip(ties, shard.world.total(overturned), strict=True) if not no]


def of_ties(ties: Sequence[Tie]) -> list[Ground]:
    return [
        Ground(
            Why.TIE,
            t.slots,
            t.force,
            tuning.MATERIAL,
            np.r_[t.dropped, t.kept],
            t.sites,
            t.ours,
            t.theirs,
        )
        for t in ties
    ]


def of_lone_meter_or(shunt: Cause) -> Ground:
    """A bad meter of a bus's Q, or its shunt: the voltages are the same."""
    site = np.array([shunt.site])
    return Ground(Why.TIE, _NONE, np.zeros(0), 0, 2 * site + 1, site, theirs=(shunt,))


def unapplied(
    stepper: Stepper, accepted: Mask, causes: Sequence[Cause], corrected: Complexes
) -> list[Ground]:
    """Faults of the grid that were left as filed. W J δ leads to the corrected grid's voltages."""
    snapshot, sites, slots = (
        stepper.snapshot,
        stepper.snapshot.shard.sites,
        np.flatnonzero(accepted),
    )
    change = np.log(corrected / stepper.state.voltage).view(float).reshape(-1, 2)
    moves = along_slots(sites.start, sites.node, stepper.gain.jacobian, change, slots)
    sigma = snapshot.sigma.ravel()[slots]
    moved = abs(moves) > sigma / 2
    ids, force = _of_all_ranks(stepper, slots[moved], (moves / sigma**2)[moved])
    listed = [
        Ground(Why.UNAPPLIED, _NONE, np.zeros(0), 0, _NONE, np.array([cause.site]), (), (cause,))
        for cause in causes
    ]
    return [
        Ground(Why.UNAPPLIED, ids, force, tuning.MATERIAL, _NONE, _NONE, (), tuple(causes)),
        *listed,
    ]


def contested(stepper: Stepper, scores: Scores, theirs: Floats) -> list[Ground]:
    """The ties that a method reports: its accepted meters are pulled to the other estimates."""
    slots = np.flatnonzero(~np.isnan(theirs) & scores.accepted)
    theirs, ours, sigma = _at(slots, theirs, stepper.state.predicted, stepper.snapshot.sigma)
    return _each(stepper, Why.UNCHECKED, slots, (theirs - ours) / sigma**2, tuning.MATERIAL)


def unsettled(stepper: Stepper, scores: Scores, suspects: Mask) -> list[Ground]:
    """Rejected meters whose opponents no pocket could reach. A solve for each finds them.

    With whitened rows, i pulls at the accepted j by c = h_i G⁻¹ h_jᵀ. Without j, the variance of
    i's estimate grows by c² / redundancy_j, and it is j that is off, by r_i / c.
    """
    snapshot, gain, shard = stepper.snapshot, stepper.gain, stepper.snapshot.shard
    slots = np.flatnonzero(suspects & ~scores.accepted & snapshot.live)
    sigma, rows = snapshot.sigma.ravel(), (shard.sites.start, shard.sites.node)
    residual = stepper.state.residual.ravel()[slots]
    ids, misfits = _of_all_ranks(stepper, slots, residual / sigma[slots])
    if not len(ids):
        return []
    weakly_checked = scores.redundancy < tuning.WEAKLY_CHECKED
    weak = np.flatnonzero(scores.accepted & weakly_checked & ~snapshot.exact.mask)
    freedom = np.maximum(scores.redundancy.ravel()[weak], UNCHECKED / 100)
    grounds: list[Ground] = []
    for k in np.argsort(ids)[:, None]:
        force, slot = np.zeros(snapshot.live.shape), find_slots(shard, ids[k])[0]
        force.ravel()[slot] = 1 / sigma[slot]
        change = gain.solve(gain.jacobian, force)
        pull = along_slots(*rows, gain.jacobian, change, weak) / sigma[weak]
        opposing = pull**2 / freedom * tuning.TIE * threshold(snapshot) > misfits[k] ** 2
        others, push = _of_all_ranks(
            stepper, weak[opposing], (misfits[k] / pull / sigma[weak])[opposing]
        )
        for j in np.argsort(others)[:, None]:
            meters = np.r_[ids[k], others[j]]
            grounds.append(Ground(Why.TIE, others[j], push[j], tuning.MATERIAL, meters, _NONE))
    return grounds


def unexplained(stepper: Stepper, scores: Scores, at_least_squares: bool) -> list[Ground]:
    """Meters in use that do not fit; or, off the least-squares fit, the way to that."""
    snapshot = stepper.snapshot
    taking = scores.accepted & ~snapshot.exact.mask
    if not at_least_squares:
        slots = np.flatnonzero(taking)
        pull = stepper.state.residual.ravel()[slots] / snapshot.sigma.ravel()[slots] ** 2
        ids, force = _of_all_ranks(stepper, slots, pull)
        return [Ground(Why.ASTRAY, ids, force, tuning.ROUNDING, _NONE, _NONE)]
    slots = np.flatnonzero(taking & (scores.normalised**2 > threshold(snapshot)))
    residual, sigma, redundancy = _at(
        slots, stepper.state.residual, snapshot.sigma, scores.redundancy
    )
    # Without a meter, the state would move by G⁻¹ jᵀ r / (σ² redundancy).
    force = residual / (sigma**2 * np.maximum(redundancy, UNCHECKED))
    return _each(stepper, Why.MISFIT, slots, force, tuning.ROUNDING)


def unchecked(stepper: Stepper, scores: Scores) -> list[Ground]:
    """Meters that nothing checks, beside rejected ones or with an outlandish reading."""
    snapshot, shard = stepper.snapshot, stepper.snapshot.shard
    barely = scores.accepted & (scores.redundancy < tuning.BARELY_CHECKED) & ~snapshot.exact.mask
    barely[shard.sites.role == Role.ASSUMPTION] = False  # no meter, so it cannot fail like one
    slots = np.flatnonzero(barely)
    if not shard.count(barely):
        return []
    rejected = np.flatnonzero(snapshot.live & ~scores.accepted)
    variance, sigma = _at(rejected, scores.variance, snapshot.sigma)
    near = shard.sites.select(slots // 2)
    rejected = rejected[variance > tuning.UNOPPOSED * sigma**2]
    theirs = shard.sites.select(rejected // 2)
    label = np.repeat(slot_ids(shard, rejected) + 1.0, theirs.lengths)
    beside = near.largest(shard.largest_at_nodes(theirs.node, label)) - 1  # one of them, or −1
    value, sigma, norm, power = _at(
        slots, snapshot.value, snapshot.sigma, shard.sites.norm, snapshot.is_power
    )
    magnitude = (near.role == Role.VOLTAGE) & (slots % 2 == 0)
    outlandish = np.where(
        power,
        abs(value) > 2 * tuning.FEASIBLE * norm,
        magnitude & (abs(value - 1) > tuning.FEASIBLE),
    )
    if shard.count(snapshot.live ^ scores.accepted) > tuning.DIRTY * snapshot.meter_count:
        outlandish |= power & (abs(value) > tuning.HUGE * snapshot.typical_power)
    error = np.where(power, abs(value) + snapshot.typical_power, tuning.UNKNOWN_ERROR)
    # A larger error than σ √(threshold / redundancy) would have shown.
    hidden = sigma * np.sqrt(threshold(snapshot) / scores.redundancy.ravel()[slots].clip(1e-12))
    force, chosen = np.minimum(error + 10 * sigma, hidden) / sigma**2, (beside >= 0) | outlandish
    grounds = _each(stepper, Why.UNCHECKED, slots[chosen], force[chosen], tuning.MERE_POSSIBILITY)
    ids, beside = _of_all_ranks(stepper, slots[chosen], beside[chosen])
    return [
        replace(ground, meters=np.append(ground.meters, int(other))) if other >= 0 else ground
        for ground, other in zip(grounds, beside[np.argsort(ids)], strict=True)
    ]


def _each(stepper: Stepper, why: Why, slots: Ints, force: Floats, least: float) -> list[Ground]:
    ids, force = _of_all_ranks(stepper, slots, force)
    return [Ground(why, ids[k], force[k], least, ids[k], _NONE) for k in np.argsort(ids)[:, None]]


def _of_all_ranks(stepper: Stepper, slots: Ints, force: Floats) -> tuple[Ints, Floats]:
    shard = stepper.snapshot.shard
    ids, forces = zip(*shard.world.all_gather((slot_ids(shard, slots), force)), strict=True)
    return np.concatenate(ids), np.concatenate(forces)


def _at(slots: Ints, *arrays: np.ndarray) -> list[np.ndarray]:
    return [array.ravel()[slots] for array in arrays]
