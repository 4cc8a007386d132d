"""Where an area's sites land in its front."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel
from distlav.linalg.pattern import find_blocks
from distlav.linalg.tree import Front, Tree
from distlav.parallel.shard import Shard


class Stencil(NamedTuple):
    """The sites that an area counts, with each one's entries sorted by column."""

    first_site: int  # in the shard
    start: Ints  # of each site, in the next two arrays
    entry: Ints  # in the shard
    column: Ints
    block: Ints  # for each site in turn, the blocks (k, 0), (k, 1) … (k, k) of each entry k


class Leaf(NamedTuple):
    front: Front
    node: Ints  # the local node of each column
    stencil: Stencil


def plant(shard: Shard) -> tuple[Tree, list[Leaf]]:
    """Order and analyse the gain matrix of all areas, once. Collective."""
    sites, members = shard.sites, {}

    def describe(area: int) -> tuple[Ints, Ints, Ints, Ints]:
        nodes, held = (s[shard.areas.index(area)] for s in (shard.node_slices, shard.site_slices))
        start = sites.start[held.start : held.start + shard.counted[held].sum() + 1]
        touched = sites.node[start[0] : start[-1]] - nodes.start
        present = shard.nodes.owned[nodes].copy()
        present[touched] = True
        local = nodes.start + np.flatnonzero(present)
        position = (np.cumsum(present) - 1)[touched].astype(np.int32)
        members[area] = held.start, start, local, position
        return shard.nodes.number[local], shard.nodes.span[local], start - start[0], position

    tree = Tree(shard.world, shard.rank_of_area, describe)
    leaves = []
    for front in tree.leaves:
        first_site, start, local, position = members.pop(front.run[0])
        relative, column = start - start[0], front.column[position].astype(np.uint32)
        entry, a, b = sort_and_pair(relative, column)
        block = find_blocks(front.pattern.start, front.pattern.row, a, b)
        stencil = Stencil(first_site, relative, entry + start[0], column, block)
        leaves.append(Leaf(front, local[np.argsort(front.column)], stencil))
    return tree, leaves


@kernel
def sort_and_pair(start: Ints, column: Ints) -> tuple[Ints, Ints, Ints]:
    entry, pairs = np.empty(len(column), np.uint32), 0
    for s in range(len(start) - 1):
        for k in range(np.int64(start[s]), np.int64(start[s + 1])):
            place, moving = k, column[k]
            while place > start[s] and column[place - 1] > moving:
                column[place], entry[place] = column[place - 1], entry[place - 1]
                place -= 1
            column[place], entry[place] = moving, k
            pairs += k - start[s] + 1
    a, b = np.empty(pairs, np.uint32), np.empty(pairs, np.uint32)
    pairs = 0
    for s in range(len(start) - 1):
        for k in range(start[s], start[s + 1]):
            for earlier in range(start[s], k + 1):
                a[pairs], b[pairs] = column[k], column[earlier]
                pairs += 1
    return entry, a, b
