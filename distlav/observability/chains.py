"""The short way to what is determined, where voltages and flows alone settle it."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.kernels import kernel
from distlav.core.union_find import unite
from distlav.parallel.shard import Shard


def untouched_if_chained(shard: Shard, entries: Mask, speaks: Mask, pinned: Mask) -> Mask | None:
    """The unknowns that no meter reads, if chains of flows tie all others to a voltage or a pin.

    Otherwise None. `entries` are those of the sites' rows that count, and `speaks` says which of
    each node's two unknowns a site reads. Collective.
    """
    sites = shard.sites
    rows = sites.start, sites.node, entries, speaks & shard.counted[:, None]
    root, known, touched = _chain(*rows, pinned.copy())
    shard.halo.combine(shard.world, touched, np.logical_or)
    while True:  # each round crosses one more border
        before = _spread(root, known)
        known = before.copy()
        shard.halo.combine(shard.world, known, np.logical_or)
        if not shard.count(known != before):
            return None if shard.count(touched & ~known) else ~known


@kernel
def _chain(
    start: Ints, node: Ints, entries: Mask, speaks: Mask, known: Mask
) -> tuple[Ints, Mask, Mask]:
    """A row with one entry determines it. With two, it determines each by the other."""
    root, touched = np.empty((2, len(known)), np.int64), np.zeros_like(known)
    root[0] = root[1] = np.arange(len(known))
    by_magnitude, by_angle = root[0], root[1]
    for s in range(len(speaks)):
        count, one, other = 0, np.int64(0), np.int64(0)
        for k in range(start[s], start[s + 1]):
            if entries[k]:
                count, one, other = count + 1, np.int64(node[k]), one
                touched[one, 0] |= speaks[s, 0]
                touched[one, 1] |= speaks[s, 1]
        if count == 1:
            known[one, 0] |= speaks[s, 0]
            known[one, 1] |= speaks[s, 1]
        if count == 2 and speaks[s, 0]:
            unite(by_magnitude, one, other)
        if count == 2 and speaks[s, 1]:
            unite(by_angle, one, other)
    for c in range(2):
        for k in range(len(known)):
            root[c, k] = root[c, root[c, k]]
    return root, known, touched


@kernel
def _spread(root: Ints, known: Mask) -> Mask:
    spread = known.copy()
    for c in range(2):
        for k in range(len(known)):
            spread[root[c, k], c] |= known[k, c]
        for k in range(len(known)):
            spread[k, c] = spread[root[c, k], c]
    return spread
