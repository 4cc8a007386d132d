"""Which buses lie near which. A rank asks for what lies beyond its borders only when it must."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Ints, distinct
from distlav.core.kernels import inlined, kernel
from distlav.meters.sites import Role, ranges, starts_of
from distlav.parallel.post import deliver
from distlav.parallel.shard import Shard

T = TypeVar("T")


class Graph(NamedTuple):
    """Some nodes, by their rising numbers in the whole grid, and their neighbours likewise."""

    number: Ints
    start: Ints
    neighbour: Ints
    rank: Ints  # that owns each neighbour

    def select(self, rows: Ints) -> Graph:
        lengths = self.start[rows + 1] - self.start[rows]
        entries = ranges(self.start[rows], lengths)
        start = starts_of(lengths).astype(np.int32)
        return Graph(self.number[rows], start, self.neighbour[entries], self.rank[entries])

    @classmethod
    def join(cls, parts: list[Graph]) -> Graph:
        number, lengths, neighbour, rank = (
            np.concatenate(column)
            for column in zip(*((p[0], np.diff(p.start), *p[2:]) for p in parts), strict=True)
        )
        return cls(number, starts_of(lengths), neighbour, rank).select(np.argsort(number))


class Balls(NamedTuple):
    """For each centre, the nodes nearest to it, nearest first."""

    start: Ints
    number: Ints
    rank: Ints


class Atlas:
    """Two nodes are neighbours if a site that sits at one reaches the other."""

    def __init__(self, shard: Shard) -> None:
        sites, number, owned = shard.sites, shard.nodes.number, np.flatnonzero(shard.nodes.owned)
        self._world = shard.world
        self._local = owned[np.argsort(number[owned])]
        rank = np.full(shard.size, shard.world.rank)
        for other, ghosts in shard.halo.ghosts.items():
            rank[ghosts] = other
        # An area holds every site that touches its own nodes, so it knows all their neighbours.
        ends = np.repeat(sites.anchor, sites.lengths), sites.node
        links = sp.csr_array((np.ones(len(sites.node), bool), ends), (shard.size,) * 2)
        by_number = np.argsort(number, stable=True)
        links = (links + links.T).tocsr()[self._local][:, by_number]
        links.sort_indices()
        near = by_number[links.indices]
        columns = number[self._local], links.indptr, number[near], rank[near]
        self._own = Graph(*(column.astype(np.int32) for column in columns))
        self._abroad = self._own.select(np.zeros(0, np.int64))

        counted = np.flatnonzero(shard.counted).astype(np.int32)
        self._sites = counted[np.argsort(sites.anchor[counted], stable=True)]
        self._first_site = starts_of(np.bincount(sites.anchor[counted], minlength=shard.size))
        metered = self._sites[sites.role[self._sites] != Role.ASSUMPTION.value]
        self.alike = _alike(metered, sites.form, sites.start, sites.node)

    def local(self, numbers: Ints) -> Ints:
        """Where some of this rank's own nodes lie in its shard."""
        return self._local[self._rows(numbers)]

    def sites_at(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The sites that sit at some local nodes, node by node, and how many each has."""
        counts = self._first_site[nodes + 1] - self._first_site[nodes]
        return self._sites[ranges(self._first_site[nodes], counts)].astype(np.int64), counts

    def balls(self, centres: Ints, size: int) -> Balls:
        """About `size` nodes around each of some own nodes. Collective."""
        while True:
            *balls, unknown = _grow(self._own, self._abroad, centres, self._world.rank, size)
            if not self._world.total(np.array([len(unknown)]))[0]:
                return Balls(*balls)
            learnt = self.ask(
                balls[1][unknown],
                balls[2][unknown],
                lambda numbers: self._own.select(self._rows(numbers)),
            )
            self._abroad = Graph.join([self._abroad, *learnt])

    def ask(self, numbers: Ints, ranks: Ints, answer: Callable[[Ints], T]) -> list[T]:
        """Have each node's rank answer for it. Collective."""
        world, everyone = self._world, np.arange(self._world.size)
        questions = {(world.rank, r): distinct(numbers[ranks == r]) for r in set(ranks.tolist())}
        asked = deliver(world, everyone, questions)
        answers = {(world.rank, asker): answer(nodes) for (asker, _), nodes in asked.items()}
        return list(deliver(world, everyone, answers).values())

    def _rows(self, numbers: Ints) -> Ints:
        return np.searchsorted(self._own.number, numbers.astype(np.int32))


@kernel
def _alike(sites: Ints, form: Ints, start: Ints, node: Ints) -> Ints:
    """Rows of two sites with one form on the same nodes. `sites` come node by node."""
    pairs, count = np.empty((len(sites), 2), np.int32), 0
    for k, s in enumerate(sites):
        for t in sites[k + 1 :]:
            if node[start[t]] != node[start[s]]:
                break
            if form[s] == form[t] and start[s + 1] - start[s] == start[t + 1] - start[t]:
                same = True
                for entry in range(start[s + 1] - np.int64(start[s])):
                    same &= node[start[s] + entry] == node[start[t] + entry]
                if same:
                    pairs[count, 0], pairs[count, 1], count = s, t, count + 1
                    break
    return pairs[:count].copy()


@inlined
def _row_of(graph: Graph, number: int) -> int:
    row = np.searchsorted(graph.number, number)
    return row if row < len(graph.number) and graph.number[row] == number else -1  # type: ignore[return-value]


@kernel
def _grow(
    own: Graph, abroad: Graph, centres: Ints, home: int, size: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """Breadth first. Return also where in the balls lie nodes whose neighbours are not known."""
    start, found = np.zeros(len(centres) + 1, np.int64), 0
    number, rank, unknown = np.empty((3, 2 * size * len(centres)), np.int64)
    for ball, centre in enumerate(centres):
        first = end = start[ball]
        number[end], rank[end], end = centre, home, end + 1
        for visit in range(first, first + size):
            if visit == end or end - first >= size:
                break
            graph = own if rank[visit] == home else abroad
            row = _row_of(graph, number[visit])
            if row < 0:
                unknown[found], found = visit, found + 1
                continue
            for k in range(graph.start[row], graph.start[row + 1]):
                known = end - first == 2 * size
                for earlier in range(np.uint64(first), np.uint64(end)):
                    known |= number[earlier] == graph.neighbour[k]
                if not known:
                    number[end], rank[end], end = graph.neighbour[k], graph.rank[k], end + 1
        start[ball + 1] = end
    return start, number[: start[-1]], rank[: start[-1]], unknown[:found]
