"""An order of elimination that creates little fill, with some nodes held back to the end.

The rule is Rothberg and Eisenstat's approximate minimum mean fill, on the quotient graph of
Amestoy, Davis and Duff. An eliminated node lends its name to the *clique* of its neighbours.
*Twins*, nodes with the same neighbours, are merged, and the one that stays has the weight of all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Ints
from distlav.core.kernels import inlined, kernel

_END = -1  # of a linked list
_EXACT_RANKS, _RANKS = 512, 4096  # larger fills share a rank with others within 0.4%
# A node that no clique holds yet is among neighbours who mostly know each other already.
_FIRST_FILL = 0.25


class _Graph(NamedTuple):
    """Node i lists its cliques, then its other neighbours, in links[start[i] : end[i]]."""

    start: Ints
    cliques_end: Ints
    end: Ints
    links: Ints
    weight: Ints  # of a node; 0 once it is merged or eliminated
    size: Ints  # of a clique, as its members' weight; 0 once a larger one has absorbed it
    next_twin: Ints


def minimum_fill(graph: sp.csr_array, eliminated: int) -> Ints:
    """Order the first `eliminated` nodes of a symmetric graph. The rest stay where they are."""
    size, start = graph.shape[0], graph.indptr.astype(np.int64)
    quotient = _Graph(
        start, start[:-1].copy(), start[1:].copy(), graph.indices.astype(np.int32),
        weight=np.ones(size, np.int32), size=np.zeros(size, np.int32),
        next_twin=np.full(size, _END, np.int32),
    )  # fmt: skip
    return _eliminate(quotient, eliminated)


@kernel
def _eliminate(graph: _Graph, eliminated: int) -> Ints:
    nodes, weight, size = len(graph.weight), graph.weight, graph.size
    # Rings of the nodes of each rank. The head of ring r is the extra node `nodes + r`.
    after, before = np.arange(nodes + _RANKS), np.arange(nodes + _RANKS)
    degree = graph.end - graph.start[:-1]
    for i in range(eliminated):
        _enqueue(after, before, i, nodes + _rank(_FIRST_FILL * _pairs(degree[i] - 1)))
    members, extent = np.empty(len(graph.links) + nodes, np.int32), np.zeros((nodes, 2), np.int64)
    met_at, outside = np.full(nodes, _END), np.zeros(nodes, np.int64)
    joined, digest = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    order, done, used, lowest = np.arange(nodes), 0, 0, nodes
    while done < eliminated:
        while after[lowest] == lowest:
            lowest += 1
        pivot = after[lowest]
        _dequeue(after, before, pivot)
        done = _emit(weight, graph.next_twin, pivot, order, done)
        if used + nodes > len(members):
            members = np.concatenate((members, members))
        clique = members[used : _gather(graph, pivot, members, extent, used, met_at)]
        _measure_outside(graph, pivot, clique, met_at, outside)
        for i in clique:
            _dequeue(after, before, i)
        _relink(graph, pivot, clique, met_at, outside, degree, joined, digest)
        for i in clique:
            if degree[i] == 0 and i < eliminated:  # it has no neighbour outside, so no fill
                done = _emit(weight, graph.next_twin, i, order, done)
        _merge_twins(graph, clique, digest, eliminated)

        extent[pivot, 0] = used
        for i in clique:
            if weight[i]:
                members[used], used = i, used + 1
                size[pivot] += weight[i]
        extent[pivot, 1] = used
        for i in members[extent[pivot, 0] : used]:
            inside = size[pivot] - weight[i]
            degree[i] += inside
            if i < eliminated:
                fill = _pairs(degree[i]) - _pairs(inside) - joined[i]
                head = nodes + _rank(max(fill, 0) / np.sqrt(weight[i]))
                _enqueue(after, before, i, head)
                lowest = min(lowest, head)
    return order


@inlined
def _pairs(count: int) -> int:
    return count * (count - 1) // 2


@inlined
def _rank(fill: float) -> int:
    if fill < _EXACT_RANKS:
        return int(fill)
    return min(int(_EXACT_RANKS + 256 * np.log(fill / _EXACT_RANKS)), _RANKS - 1)


@inlined
def _enqueue(after: Ints, before: Ints, i: int, head: int) -> None:
    after[i], before[i] = after[head], head
    before[after[head]] = i
    after[head] = i


@inlined
def _dequeue(after: Ints, before: Ints, i: int) -> None:
    after[before[i]], before[after[i]] = after[i], before[i]
    after[i] = before[i] = i


@inlined
def _emit(weight: Ints, next_twin: Ints, i: int, order: Ints, done: int) -> int:
    weight[i] = 0
    while i != _END:
        order[done], done, i = i, done + 1, next_twin[i]
    return done


@inlined
def _gather(graph: _Graph, pivot: int, members: Ints, extent: Ints, used: int, met_at: Ints) -> int:
    """Append the pivot's neighbours to `members`, and absorb its cliques."""
    for q in range(graph.start[pivot], graph.end[pivot]):
        link = graph.links[q]
        if q >= graph.cliques_end[pivot]:
            if graph.weight[link] and met_at[link] != pivot:
                met_at[link], members[used], used = pivot, link, used + 1
        elif graph.size[link]:
            graph.size[link] = 0
            for r in range(extent[link, 0], extent[link, 1]):
                i = members[r]
                if graph.weight[i] and met_at[i] != pivot:
                    met_at[i], members[used], used = pivot, i, used + 1
    return used


@inlined
def _measure_outside(graph: _Graph, pivot: int, clique: Ints, met_at: Ints, outside: Ints) -> None:
    """For each clique that overlaps the new one, the weight that lies outside that."""
    for i in clique:
        for q in range(graph.start[i], graph.cliques_end[i]):
            other = graph.links[q]
            if met_at[other] != pivot:
                met_at[other], outside[other] = pivot, graph.size[other]
            outside[other] -= graph.weight[i]


@inlined
def _relink(
    graph: _Graph,
    pivot: int,
    clique: Ints,
    met_at: Ints,
    outside: Ints,
    degree: Ints,
    joined: Ints,
    digest: Ints,
) -> None:
    """Link the members to the new clique, in place of all that it covers.

    Leave in `degree` a bound on each one's neighbours outside the clique, in `joined` the pairs of
    its neighbours that its other cliques join, and in `digest` the sum of its links.
    """
    links, weight, size = graph.links, graph.weight, graph.size
    for i in clique:
        kept, beyond, pairs, total = graph.start[i], 0, 0, 0
        for q in range(graph.start[i], graph.cliques_end[i]):
            other = links[q]
            if size[other] and outside[other]:
                links[kept], kept, total = other, kept + 1, total + other
                beyond += outside[other]
                within = size[other] - weight[i]
                pairs += _pairs(within) - _pairs(within - outside[other])
            else:
                size[other] = 0
        cliques_end = kept
        for q in range(graph.cliques_end[i], graph.end[i]):
            j = links[q]
            if weight[j] and met_at[j] != pivot:
                links[kept], kept, total = j, kept + 1, total + j
                beyond += weight[j]
        # There is room: the link by which the pivot reached this node has just been dropped.
        links[kept] = links[cliques_end]
        links[cliques_end] = pivot
        graph.cliques_end[i], graph.end[i] = cliques_end + 1, kept + 1
        degree[i], joined[i], digest[i] = min(degree[i], beyond), pairs, total


@inlined
def _merge_twins(graph: _Graph, clique: Ints, digest: Ints, eliminated: int) -> None:
    weight, next_twin = graph.weight, graph.next_twin
    for k, i in enumerate(clique):
        if not weight[i] or i >= eliminated:
            continue
        for later in range(k + 1, len(clique)):
            j = clique[later]
            if digest[j] == digest[i] and weight[j] and j < eliminated and _alike(graph, i, j):
                weight[i], weight[j], last = weight[i] + weight[j], 0, j
                while next_twin[last] != _END:
                    last = next_twin[last]
                next_twin[last], next_twin[i] = next_twin[i], j


@inlined
def _alike(graph: _Graph, i: int, j: int) -> bool:
    if graph.end[i] - graph.start[i] != graph.end[j] - graph.start[j]:
        return False
    for q in range(graph.start[i], graph.end[i]):
        r = graph.start[j]
        while r < graph.end[j] and graph.links[r] != graph.links[q]:
            r += 1
        if r == graph.end[j]:
            return False
    return True
