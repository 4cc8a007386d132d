"""Rejecting and re-admitting single meters, by their normalised residuals. All are collective."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.fit.couple import last_tau
from distlav.fit.refit import Fitter
from distlav.fit.scores import Scores, score, squared_misfits, threshold
from distlav.fit.snapshot import Snapshot
from distlav.parallel.shard import Shard
from distlav.pockets import tuning
from distlav.screening.ids import find_slots, slot_ids


def first_verdicts(fitter: Fitter) -> Mask:
    """The meters that a robust fit leaves near their estimates."""
    stepper, snapshot, fitted = fitter.stepper, fitter.stepper.snapshot, fitter.standing
    shard, live, limit = snapshot.shard, snapshot.live, threshold(snapshot)
    misfit = squared_misfits(stepper.state, live)
    # Where nothing is far off, the first fit is that of all the meters.
    accepted = live & (misfit < limit) if shard.count(misfit > 2 * limit) else live.copy()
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
            return fitted ^ revisions(snapshot, score(stepper, fitted))
    return accepted


def revisions(snapshot: Snapshot, scores: Scores) -> Mask:
    """The meters whose verdicts should change.

    A bad meter smears into its neighbours' residuals, so only the worst among them is rejected.
    """
    size = abs(scores.normalised)
    wrong = (size > np.sqrt(threshold(snapshot))) == scores.accepted
    wrong &= snapshot.live & ~snapshot.exact.mask
    returning = np.flatnonzero(wrong & ~scores.accepted)
    tight = is_tight(snapshot, scores, returning)
    # Loose meters fit whatever they read, but perhaps not each other. The likeliest goes first.
    size.ravel()[returning[~tight]] = snapshot.plausibility(returning[~tight])
    wrong.ravel()[returning[tight]] = False
    changes = local_maxima(snapshot.shard, wrong, size)
    changes.ravel()[returning[tight]] = True
    return changes


def is_tight(snapshot: Snapshot, scores: Scores, slots: Ints) -> Mask:
    """Whether some rejected meters are so well known without them that their return moves little."""
    return scores.variance.ravel()[slots] < tuning.TIGHT * snapshot.sigma.ravel()[slots] ** 2


def one_of_twins(snapshot: Snapshot, scores: Scores, rejected: Mask) -> Mask:
    """Those of some rejections that must wait. Meters that only check each other have equal
    scores, however far apart they are, and just the least plausible one should go."""
    shard, slots = snapshot.shard, np.flatnonzero(rejected)
    mine = (
        abs(scores.normalised.ravel()[slots]),
        snapshot.plausibility(slots),
        slot_ids(shard, slots),
    )
    size, plausibility, ids = map(np.concatenate, zip(*shard.world.all_gather(mine), strict=True))
    by_size = np.lexsort((ids, size))
    family = np.cumsum(np.diff(size[by_size], prepend=0) > tuning.TWINS * size[by_size])
    order = np.lexsort((plausibility[by_size], family))
    later = ids[by_size[order[np.diff(family[order], prepend=-1) == 0]]]
    waiting = np.zeros_like(rejected)
    waiting.ravel()[find_slots(shard, later)[0]] = True
    return waiting


def local_maxima(shard: Shard, marked: Mask, merit: Floats) -> Mask:
    """The marked meters that share no node with a marked one of more merit."""
    slots = np.flatnonzero(marked)
    near, own = shard.sites.select(slots // 2), merit.ravel()[slots]
    best = shard.largest_at_nodes(near.node, np.repeat(own, near.lengths))
    chosen = np.zeros_like(marked)
    chosen.ravel()[slots] = own >= near.largest(best)
    return chosen
