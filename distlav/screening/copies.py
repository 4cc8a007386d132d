"""Two meters of one quantity that agree far better than their noise allows.

One is then a copy of the other, as when a radial bus's injection is filled in from its line's flow.
They are a single witness, and one fault spoils both.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.scores import Scores
from distlav.fit.snapshot import Snapshot
from distlav.parallel.atlas import Atlas
from distlav.pockets import tuning


def find_copies(snapshot: Snapshot, atlas: Atlas) -> Ints:
    """Rows of two slots."""
    return _equal(atlas.alike, snapshot.value, snapshot.sigma, snapshot.live, snapshot.exact.mask)


def disputable(copies: Ints, scores: Scores) -> Ints:
    """Those that are rejected, or that only check each other: their redundancies then add to 1."""
    alone = scores.redundancy.take(copies).sum(axis=1) < 1 + tuning.BARELY_CHECKED
    return copies[alone | ~scores.accepted.take(copies[:, 0])]


def facing_copies(snapshot: Snapshot, copies: Ints, accepted: Mask, slots: Ints) -> Mask:
    """Those of some slots whose rows reach a node with accepted copies. Collective."""
    shard = snapshot.shard
    if not shard.world.count(len(sites := copies[accepted.take(copies[:, 0]), 0] // 2)):
        return np.zeros(len(slots), bool)
    marked = shard.largest_at_nodes(shard.sites.anchor[sites], np.ones(len(sites))) > 0
    return shard.sites.select(slots // 2).touching(marked)


@kernel
def _equal(alike: Ints, value: Floats, sigma: Floats, live: Mask, exact: Mask) -> Ints:
    copies, count = np.empty((2 * len(alike), 2), np.int64), 0
    for k in range(len(alike)):
        s, t = alike[k, 0], alike[k, 1]
        for c in range(2):
            if abs(value[s, c] - value[t, c]) < tuning.COPIED * sigma[s, c]:
                copies[count, 0], copies[count, 1] = 2 * s + c, 2 * t + c
                count += live[s, c] > exact[s, c] and live[t, c] > exact[t, c]
    return copies[:count].copy()
