"""Rejected meters that agree with each other."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.meters.sites import Role
from distlav.parallel.shard import Shard


def count_votes(shard: Shard, slots: Ints, residual: Floats, tolerance: Floats) -> Ints:
    """For each slot, how many others on a common branch are off by as much. Collective."""
    rows = shard.sites.start, shard.sites.node, shard.nodes.number, residual.ravel()
    ballots = _ballots(*rows, slots)
    if shard.world.size > 1:
        bordering = shard.sites.select(slots // 2).touching(shard.on_interface)
        theirs = shard.world.all_gather_columns(*_ballots(*rows, slots[bordering]), own=False)
        ballots = tuple(np.concatenate(both) for both in zip(ballots, theirs, strict=True))
    return _count(*ballots, tolerance)


def level_with_a_neighbour(shard: Shard, slots: Ints, residual: Floats, tolerance: Floats) -> Mask:
    """The voltmeters among some slots that are off by as much as one next door. Collective."""
    found = (shard.sites.role[slots // 2] == Role.VOLTAGE.value) & (slots % 2 == 0)
    if shard.world.count(np.count_nonzero(found)) < 2:
        return np.zeros_like(found)
    anchor = shard.sites.anchor[slots[found] // 2]
    off = shard.largest_at_nodes(anchor, abs(residual.ravel()[slots[found]]))
    nodes, gaps = _gaps(shard.sites.start, shard.sites.node, shard.sites.is_flow, off)
    found[found] = shard.largest_at_nodes(nodes, 1 / gaps)[anchor] * tolerance[found] > 1
    return found


@kernel
def _gaps(start: Ints, node: Ints, is_flow: Mask, off: Floats) -> tuple[Ints, Floats]:
    """Both ends of each metered branch between two nodes that are off, and by how much more."""
    nodes, gaps, count = np.empty(2 * len(is_flow), np.int64), np.empty(2 * len(is_flow)), 0
    for s in range(len(is_flow)):
        a, b = node[start[s]], node[start[s + 1] - 1]
        if is_flow[s] and a != b and off[a] > 0 and off[b] > 0:
            nodes[count], nodes[count + 1] = a, b
            gaps[count] = gaps[count + 1] = abs(off[a] - off[b]) + 1e-12
            count += 2
    return nodes[:count], gaps[:count]


@kernel
def _ballots(
    start: Ints, node: Ints, number: Ints, residual: Floats, slots: Ints
) -> tuple[Ints, Ints, Floats]:
    """Each slot's number of nodes; those nodes, with P apart from Q; and its residual's size."""
    lengths, size = np.empty(len(slots), np.int64), np.empty(len(slots))
    for k, m in enumerate(slots):
        lengths[k], size[k] = start[m // 2 + 1] - start[m // 2], abs(residual[m])
    nodes, count = np.empty(lengths.sum(), np.int64), 0
    for m in slots:
        for k in range(start[m // 2], start[m // 2 + 1]):
            nodes[count], count = 2 * np.int64(number[node[k]]) + m % 2, count + 1
    return lengths, nodes, size


@kernel
def _count(lengths: Ints, node: Ints, size: Floats, tolerance: Floats) -> Ints:
    """Two meters are on a common branch if they share two nodes, among them those they sit at."""
    # The meters that sit at each node, in a table that several nodes may share a place of.
    mask = 2 ** int(np.log2(4 * len(size) + 1)) - 1
    latest, earlier = np.full(mask + 1, -1), np.empty(len(size), np.int64)
    start, votes = np.zeros(len(size) + 1, np.int64), np.zeros(len(tolerance), np.int64)
    for m in range(len(size)):
        place = node[start[m]] & mask
        start[m + 1], earlier[m], latest[place] = start[m] + lengths[m], latest[place], m
    for m in range(len(votes)):
        for k in range(start[m], start[m + 1]):
            other = latest[node[k] & mask]
            while other >= 0:
                sits_there = node[start[other]] == node[k] and other != m
                if sits_there and abs(size[other] - size[m]) < tolerance[m]:
                    shared, mutual = 0, False
                    for theirs in node[start[other] : start[other + 1]]:
                        mutual |= theirs == node[start[m]]
                        for ours in node[start[m] : start[m + 1]]:
                            shared += theirs == ours
                    votes[m] += mutual and shared > 1
                other = earlier[other]
    return votes
