"""Rejecting and re-admitting single meters, by their normalised residuals. All are collective."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.fit.couple import last_tau
from distlav.fit.refit import Fitter
from distlav.fit.scores import UNCHECKED, Scores, score, squared_misfits, threshold
from distlav.fit.snapshot import Snapshot
from distlav.fit.stepper import Stepper
from distlav.parallel.shard import Shard
from distlav.pockets import tuning
from distlav.screening.ids import find_slots, slot_ids


def first_verdicts(fitter: Fitter) -> Mask:
    """The meters that a robust fit leaves near their estimates."""
    stepper, snapshot, fitted = fitter.stepper, fitter.stepper.snapshot, fitter.standing
    shard, live, limit = snapshot.shard, snapshot.live, threshold(snapshot)
    misfit = squared_misfits(stepper.state, live)
    # Where nothing is far off, the first fit is that of all the meters.
    far_off = shard.count(misfit > tuning.PLAIN * limit)
    accepted = live & (misfit < limit) if far_off else live.copy()
    # The robust fit has not heeded a very tight meter to within its sigma, and so cannot judge it.
    out = np.flatnonzero(live & ~accepted)
    slack = last_tau(snapshot) * shard.sites.norm.ravel()[out]
    accepted.ravel()[out] = abs(stepper.state.residual.ravel()[out]) < slack
    accepted |= snapshot.exact.mask
    # A warm start's fit is often all but right. Its scores then save the pass that raw residuals
    # would need, for they reject the good neighbours of a bad meter too.
    if fitted is not None:
        left_out = shard.count(live & ~fitted)
        if shard.count(accepted != fitted) < tuning.ALL_BUT_RIGHT * left_out:
            return flipped(fitted, revisions(snapshot, score(stepper, fitted)))
    return accepted


def revisions(snapshot: Snapshot, scores: Scores) -> Ints:
    """The slots whose verdicts should change.

    A bad meter smears into its neighbours' residuals, so only the worst among them is rejected.
    """
    wrong = (abs(scores.normalised) > threshold(snapshot) ** 0.5) == scores.accepted
    slots = np.flatnonzero(wrong & (snapshot.live > snapshot.exact.mask))
    # A rough fit leaves half a sigma, of which a meter that nothing checks would make 50.
    redundancy, normalised = scores.redundancy.take(slots), scores.normalised.take(slots)
    slots = slots[(redundancy >= UNCHECKED) | (normalised**2 * UNCHECKED > 1)]
    out = ~scores.accepted.ravel()[slots]
    changes = out & is_tight(snapshot, scores, slots)
    if snapshot.shard.count(contested := ~changes):
        # Loose meters fit whatever they read, but perhaps not each other. The likeliest goes first.
        merit = np.where(out, snapshot.plausibility(slots), abs(scores.normalised.ravel()[slots]))
        changes[contested] = local_maxima(snapshot.shard, slots[contested], merit[contested])
    return slots[changes]


def flipped(accepted: Mask, slots: Ints) -> Mask:
    """A copy with some verdicts changed. Not collective."""
    accepted = accepted.copy()
    accepted.ravel()[slots] ^= True
    return accepted


def is_tight(snapshot: Snapshot, scores: Scores, slots: Ints) -> Mask:
    """Whether the others know some rejected meters so well that their return moves little."""
    return scores.variance.ravel()[slots] < tuning.TIGHT * snapshot.sigma.ravel()[slots] ** 2


def one_of_twins(snapshot: Snapshot, scores: Scores, slots: Ints) -> Ints:
    """Those of some rejections that must wait. Meters that only check each other have equal
    scores, however far apart they are, and just the least plausible one should go."""
    shard = snapshot.shard
    mine = (
        abs(scores.normalised.ravel()[slots]),
        snapshot.plausibility(slots),
        slot_ids(shard, slots),
    )
    size, plausibility, ids = shard.world.all_gather_columns(*mine)
    by_size = np.lexsort((ids, size))
    family = np.cumsum(np.diff(size[by_size], prepend=0) > tuning.TWINS * size[by_size])
    order = np.lexsort((plausibility[by_size], family))
    later = ids[by_size[order[np.diff(family[order], prepend=-1) == 0]]]
    return find_slots(shard, later)[0]


def waiting_in_a_crowd(stepper: Stepper, scores: Scores, slots: Ints) -> Ints:
    """Those of some rejections that must wait, for a better checked meter or the best of them.

    If the flow into a feeder is at odds with its loads, each of hundreds of loads could explain
    that alone, by an error of hundreds of sigmas. Without them all, the voltages would be adrift.
    """
    shard, redundancy = stepper.snapshot.shard, scores.redundancy.take(slots)
    barely = redundancy < tuning.BARELY_CHECKED
    if shard.count(barely) < 2:
        return slots[:0]
    crowd = _share_a_misfit(stepper, slots, redundancy)
    if shard.count(crowd & ~barely):
        return slots[crowd & barely]
    slots = slots[crowd]
    misfit, redundancy, ids = shard.world.all_gather_columns(
        scores.normalised.take(slots) ** 2, redundancy[crowd], mine := slot_ids(shard, slots)
    )
    near_best = misfit > misfit.max(initial=0) - tuning.TIE * threshold(stepper.snapshot)
    # The best checked of those needs the smallest error.
    return slots[~np.isin(mine, ids[np.lexsort((ids, redundancy, near_best))[-1:]])]


def _share_a_misfit(stepper: Stepper, slots: Ints, redundancy: Floats) -> Mask:
    """Take from each its error e = r / redundancy. The residuals fall by e − J G⁻¹ JᵀW e.

    That is r for a meter on its own, and k r for each of k that explain the same.
    """
    residual, sigma = stepper.state.residual.take(slots), stepper.snapshot.sigma.take(slots)
    error = residual / np.maximum(redundancy, UNCHECKED)
    fall = error - stepper.response(slots, error / sigma**2, slots)
    return fall / residual > tuning.CROWD


def local_maxima(shard: Shard, slots: Ints, merit: Floats) -> Mask:
    """Those of some meters that share no node with one of more merit."""
    near = shard.sites.select(slots // 2)
    return merit >= near.largest(shard.largest_at_nodes(near.node, merit.repeat(near.lengths)))
