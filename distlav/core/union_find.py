"""Disjoint sets, for kernels to inline."""

from __future__ import annotations

from distlav.core.arrays import Ints
from distlav.core.kernels import inlined


@inlined
def unite(leader: Ints, i: int, j: int) -> bool:
    """Join two items' sets, and say whether they were apart.

    Each item's leader comes before it, so one pass in order finds every root.
    """
    apart = False
    while leader[i] != leader[j]:  # Rem's algorithm
        if leader[i] < leader[j]:
            i, j = j, i
        apart |= leader[i] == i
        above, leader[i] = leader[i], leader[j]
        i = above
    return apart
