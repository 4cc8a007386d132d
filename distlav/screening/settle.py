"""Rejecting and re-admitting single meters, by their normalised residuals."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.fit.scores import Scores
from distlav.fit.stepper import Stepper
from distlav.parallel.shard import Shard


def revisions(stepper: Stepper, scores: Scores, limit: float) -> Mask:
    """The meters whose verdicts should change. Collective.

    A bad meter smears into its neighbours' residuals, so only the worst among them is rejected.
    """
    size = abs(scores.normalised)
    wrong = (size > np.sqrt(limit)) == scores.accepted
    wrong &= stepper.snapshot.live & ~stepper.snapshot.exact.mask
    return (wrong & ~scores.accepted) | local_maxima(
        stepper.snapshot.shard, wrong & scores.accepted, size
    )


def local_maxima(shard: Shard, marked: Mask, merit: Floats) -> Mask:
    """The marked meters that share no node with a marked one of more merit. Collective."""
    slots = np.flatnonzero(marked)
    near, own = shard.sites.select(slots // 2), merit.ravel()[slots]
    best = shard.largest_at_nodes(near.node, np.repeat(own, near.lengths))
    chosen = np.zeros_like(marked)
    chosen.ravel()[slots] = own >= near.largest(best)
    return chosen
