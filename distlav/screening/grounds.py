"""The grounds for doubt. All functions are collective, and return every rank's."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import numpy as np

from distlav.core.arrays import Columns, Complexes, Floats, Ints, Mask, flat
from distlav.core.causes import Cause
from distlav.core.kernels import kernel
from distlav.fit.outcome import Ground, Why
from distlav.fit.scores import LOOSE, UNCHECKED, Scores, price_by_chance, threshold, weakly_checked
from distlav.fit.stepper import Stepper
from distlav.fit.weights.damping import with_trace
from distlav.linalg.products import along_slots
from distlav.meters.sites import CURRENT, POWER, Role
from distlav.pockets import tuning
from distlav.pockets.proposals import Tie
from distlav.screening.ids import find_slots, joined, slot_ids

_NONE = np.zeros(0, np.int64)


def standing_ties(
    stepper: Stepper, accepted: Mask, causes: Sequence[Cause], ties: Sequence[Tie]
) -> list[Tie]:
    """Each tie whose chosen story is still the whole grid's, once."""
    if not ties:
        return []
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
            np.concatenate([t.dropped, t.kept]),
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


def narrowly_rejected(stepper: Stepper, scores: Scores, lone: Mask) -> list[Ground]:
    """A meter that misfits by little more than T ties with being right.

    Its return would move its estimate by r V / (σ² + V), against its trace of weight.
    """
    snapshot, slots = stepper.snapshot, np.flatnonzero(lone)
    slots = slots[scores.normalised.take(slots) ** 2 < (1 + tuning.TIE) * threshold(snapshot)]
    residual, sigma, trace, variance = _at(
        slots, stepper.state.residual, snapshot.sigma, snapshot.trace, scores.variance
    )
    force = residual * (1 + trace * variance) / (sigma**2 + variance)
    # No bus moves by more of its standard deviations than that estimate does.
    telling = force**2 * with_trace(variance, trace) > tuning.ASTRAY**2
    return _each(stepper, Why.NARROW, slots[telling], force[telling], tuning.MATERIAL)


def overruled(stepper: Stepper, slots: Ints) -> list[Ground]:
    """Bad meters seldom agree, so the buses where some do may have a fault that was not found."""
    shard = stepper.snapshot.shard
    (ids,) = shard.world.all_gather_columns(slot_ids(shard, slots))
    return [
        Ground(Why.OVERRULED, _NONE, np.zeros(0), 0, one, one // 2) for one in np.sort(ids)[:, None]
    ]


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
    return _each(stepper, Why.MISFIT, slots, _without(stepper, scores, slots), tuning.ROUNDING)


def _without(stepper: Stepper, scores: Scores, slots: Ints) -> Floats:
    """Without a meter, the state would move by G⁻¹ jᵀ r / (σ² redundancy)."""
    snapshot = stepper.snapshot
    residual, sigma, redundancy = _at(
        slots, stepper.state.residual, snapshot.sigma, scores.redundancy
    )
    return residual / (sigma**2 * np.maximum(redundancy, UNCHECKED))


def unchecked(stepper: Stepper, scores: Scores) -> list[Ground]:
    """Meters that hardly anything checks: beside rejected ones, outlandish, or strained."""
    snapshot, shard = stepper.snapshot, stepper.snapshot.shard
    slots = weakly_checked(snapshot, scores, tuning.BARELY_CHECKED)
    slots = slots[shard.sites.role[slots // 2] != Role.ASSUMPTION]  # no meter, to fail like one
    if not shard.world.count(len(slots)):
        return []
    rejected = np.flatnonzero(snapshot.live > scores.accepted)
    variance, sigma, normalised = _at(rejected, scores.variance, snapshot.sigma, scores.normalised)
    # Noise may have put out a meter so near the threshold, and it still bears its neighbours out.
    misfit = normalised**2 / threshold(snapshot)
    marginal = (misfit > 1) & (misfit < tuning.PLAIN)
    share = shard.count(~marginal) / snapshot.meter_count
    dirty = share > tuning.DIRTY
    strained = _strained(stepper, scores, slots, share) if dirty else []
    # But where bad meters are common it may be the victim of one, which no hearing would oust.
    rejected = rejected[np.where(marginal, dirty, variance > tuning.UNOPPOSED * sigma**2)]
    theirs = shard.sites.select(rejected // 2)
    label = np.repeat(slot_ids(shard, rejected) + 1.0, theirs.lengths)
    slots, force, beside = _unchecked(
        slots,
        (shard.sites.start, shard.sites.node, shard.sites.form),
        tuple(flat(snapshot.value, snapshot.sigma, shard.sites.norm, scores.redundancy)),
        shard.largest_at_nodes(theirs.node, label),
        _at_outlandish_voltages(stepper, dirty),
        *(snapshot.typical_power, tuning.HUGE if dirty else np.inf, threshold(snapshot)),
    )
    ids, force, beside = shard.world.all_gather_columns(slot_ids(shard, slots), force, beside)
    meters, least = np.column_stack([ids, beside]), tuning.MERE_POSSIBILITY
    return strained + [
        Ground(Why.UNCHECKED, ids[k : k + 1], force[k : k + 1], least, meters[k, : 1 + two], _NONE)
        for _, k, two in sorted(zip(ids.tolist(), count(), (beside >= 0).tolist()))
    ]


def _at_outlandish_voltages(stepper: Stepper, dirty: bool) -> Mask:
    """An ordinary reading can still be false enough for that, or fit a second, collapsed state."""
    nodes, most = stepper.snapshot.shard.nodes, tuning.ABNORMAL if dirty else tuning.FEASIBLE
    return (abs(abs(stepper.state.voltage) - abs(nodes.no_load_phasor)) > most) & ~nodes.is_switch


def _strained(stepper: Stepper, scores: Scores, slots: Ints, bad_share: float) -> list[Ground]:
    """Where bad meters are common, one that misfits well short of T ties with being bad too.

    Not so where the error would have to be huge: many such meters share any small misfit.
    """
    normalised, redundancy = _at(slots, scores.normalised, scores.redundancy)
    least = (1 - tuning.TIE) * price_by_chance(bad_share)
    slots = slots[(normalised**2 > least) & (redundancy > 1 / LOOSE)]
    force = _without(stepper, scores, slots)
    return _each(stepper, Why.UNCHECKED, slots, force, tuning.MERE_POSSIBILITY)


@kernel
def _unchecked(
    slots: Ints,
    rows: Columns,
    meters: Columns,
    label: Floats,
    unheard_of: Mask,
    typical: float,
    huge: float,
    limit: float,
) -> tuple[Ints, Floats, Ints]:
    """Those that count, the force of an error that would pass, and a rejected neighbour or −1."""
    (start, node, form), (value, sigma, norm, redundancy) = rows, meters
    (chosen, beside), force = np.empty((2, len(slots)), np.int64), np.empty(len(slots))
    found = 0
    for m in slots:
        neighbour, size, beside_one = 0.0, abs(value[m]), False
        for k in range(start[m // 2], start[m // 2 + 1]):
            neighbour = max(neighbour, label[node[k]])
            beside_one |= unheard_of[node[k]]
        kind, outlandish, error = form[m // 2], False, tuning.UNKNOWN_ERROR
        if kind == POWER or (kind == CURRENT and m % 2 == 0):
            admittance = norm[m] * (2.0 if kind == POWER else 0.5**0.5)  # of a plain branch
            outlandish = size > min(tuning.FEASIBLE * admittance, huge * typical)
            error = size + typical if kind == POWER or outlandish else error
        elif m % 2 == 0:
            outlandish = abs(value[m] - 1) > tuning.FEASIBLE
        # A larger error than σ √(threshold / redundancy) would have shown.
        hidden = sigma[m] * np.sqrt(limit / max(redundancy[m], 1e-12))
        chosen[found], beside[found] = m, np.int64(neighbour) - 1
        force[found] = min(error + 10 * sigma[m], hidden) / sigma[m] ** 2
        found += neighbour > 0 or outlandish or beside_one
    return chosen[:found], force[:found], beside[:found]


def _each(stepper: Stepper, why: Why, slots: Ints, force: Floats, least: float) -> list[Ground]:
    ids, force = _of_all_ranks(stepper, slots, force)
    return [Ground(why, ids[k], force[k], least, ids[k], _NONE) for k in np.argsort(ids)[:, None]]


def _of_all_ranks(stepper: Stepper, slots: Ints, force: Floats) -> tuple[Ints, Floats]:
    shard = stepper.snapshot.shard
    ids, force = shard.world.all_gather_columns(slot_ids(shard, slots), force)
    return ids, force


def _at(slots: Ints, *arrays: np.ndarray) -> list[np.ndarray]:
    return [array.ravel()[slots] for array in arrays]
