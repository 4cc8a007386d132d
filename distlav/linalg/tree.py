"""The tree that joins the areas' matrices, so that no rank solves the whole interface.

A leaf is an area; any other front is the union of its two children, the halves of a run of areas.
Each front eliminates the nodes that no area outside it touches, and hands the Schur complement on
the rest, its boundary, to its parent. The tree depends on the partition alone, and a sum of two
children is the same in either order, so the arithmetic is the same on any number of ranks.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.elimination.cliques import graph_of_cliques, pairs_as_cliques
from distlav.linalg.pattern import EMPTY_PATTERN, Pattern, analyse, find_blocks
from distlav.parallel.world import World

Run = tuple[int, int]  # of areas: the first, and one past the last


class Outline(NamedTuple):
    """A symmetric pattern over some of the grid's nodes."""

    number: Ints  # of each node, in the whole grid
    span: Ints  # (nodes, 2): the first and last area that touches it
    a: Ints  # the blocks, as pairs of positions in `number`
    b: Ints


@dataclass(frozen=True, eq=False)
class Link:
    """Where a child's boundary lies in its parent."""

    child: Run
    columns: Ints
    blocks: Ints
    mirrored: Mask  # the block lands across the parent's diagonal


@dataclass(eq=False)
class Front:
    run: Run
    pattern: Pattern
    number: Ints  # of each column's node, in the whole grid
    column: Ints  # of each node of the outline that the front was made from
    links: list[Link] = field(default_factory=list)

    @property
    def boundary_size(self) -> int:
        return len(self.number) - self.pattern.eliminated

    @cached_property
    def boundary_columns(self) -> slice:
        return slice(self.pattern.eliminated, None)

    @cached_property
    def boundary_blocks(self) -> slice:
        return slice(self.pattern.start[self.pattern.eliminated], None)


class _Stop(NamedTuple):
    """What a rank does at one front, on its way up or down the tree."""

    front: Front | None  # if it is here
    rank: int  # that holds it
    children: list[Front]  # that are here, of a front that is not
    links: list[tuple[Link, Front | int]]  # of a front here, with the child or else its rank


def _halves(run: Run) -> tuple[Run, ...]:
    middle = (run[0] + run[1]) // 2
    return ((run[0], middle), (middle, run[1])) if run[1] - run[0] > 1 else ()


def _runs_over(run: Run, areas: list[int]) -> Iterator[Run]:
    """Those of a subtree that hold any of some ascending areas."""
    if bisect_left(areas, run[0]) < bisect_left(areas, run[1]):
        yield run
        for child in _halves(run):
            yield from _runs_over(child, areas)


def _places(order: Ints) -> Ints:
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    return place


def _analyse_front(
    run: Run, number: Ints, span: Ints, clique_start: Ints, member: Ints
) -> tuple[Front, Outline]:
    """Order and analyse a front. Return also the outline of its Schur complement."""
    inner = (span[:, 0] >= run[0]) & (span[:, 1] < run[1])
    inner_first = np.argsort(~inner, stable=True)
    graph = graph_of_cliques(clique_start, _places(inner_first)[member], len(number))
    order, pattern = analyse(graph, int(inner.sum()))
    order = inner_first[order]
    front = Front(run, pattern, number[order], _places(order))
    boundary, lengths = order[pattern.eliminated :], np.diff(pattern.start[pattern.eliminated :])
    rows = pattern.row[front.boundary_blocks].astype(np.int64) - pattern.eliminated
    columns = np.repeat(np.arange(len(boundary)), lengths)
    return front, Outline(number[boundary], span[boundary], rows, columns)


def _join(run: Run, children: list[Outline]) -> tuple[Front, Outline]:
    numbers = np.concatenate([child.number for child in children])
    if not len(numbers):
        return Front(run, EMPTY_PATTERN, numbers, numbers), children[0]
    number, first, position = np.unique(numbers, return_index=True, return_inverse=True)
    span = np.concatenate([child.span for child in children])[first]
    places = np.split(position, [len(children[0].number)])
    a = np.concatenate([place[child.a] for place, child in zip(places, children, strict=True)])
    b = np.concatenate([place[child.b] for place, child in zip(places, children, strict=True)])
    front, outline = _analyse_front(run, number, span, *pairs_as_cliques(a, b))
    for half, place, child in zip(_halves(run), places, children, strict=True):
        columns = front.column[place]
        a, b = columns[child.a], columns[child.b]
        blocks = find_blocks(front.pattern.start, front.pattern.row, a, b)
        if len(columns):
            front.links.append(Link(half, columns, blocks, a < b))
    return front, outline


class Tree:
    """The fronts that one rank holds. A front lies with its last area, and so with one child."""

    def __init__(
        self,
        world: World,
        rank_of_area: Ints,
        leaf: Callable[[int], tuple[Ints, Ints, Ints, Ints]],
    ) -> None:
        """Collective. `leaf(area)` gives a local area's node numbers and spans, and its cliques."""
        self._world, self._rank_of_area = world, rank_of_area.tolist()
        # All ranks go up level by level, so that none waits for a front that is not yet due.
        mine = np.flatnonzero(rank_of_area == world.rank).tolist()
        runs = sorted(
            _runs_over((0, len(rank_of_area)), mine), key=lambda run: (run[1] - run[0], run)
        )
        self.fronts: list[Front] = []
        outlines: dict[Run, Outline] = {}
        for run in runs:
            for child in _halves(run):
                if self._rank(child) == world.rank != self._rank(run):
                    world.send_item(outlines.pop(child), self._rank(run))
                elif self._rank(run) == world.rank != self._rank(child):
                    outlines[child] = world.receive_item(self._rank(child))
            if self._rank(run) == world.rank:
                children = [outlines.pop(child) for child in _halves(run)]
                front, outlines[run] = (
                    _join(run, children) if children else _analyse_front(run, *leaf(run[0]))
                )
                if len(front.number) or not children:  # a small patch leaves most joins empty
                    self.fronts.append(front)
        self._route = list(self._plan(runs))

    @property
    def leaves(self) -> list[Front]:
        """This rank's areas, in order."""
        return [front for front in self.fronts if not _halves(front.run)]

    def climb(
        self,
        finish: Callable[[Front], np.ndarray],
        absorb: Callable[[Front, Link, np.ndarray], object],
        buffer: Callable[[Link], np.ndarray],
    ) -> None:
        """From the leaves up: a front absorbs its children's messages, then finishes its own."""
        messages: dict[Front, np.ndarray] = {}
        for front, rank, children, links in self._route:
            if front is None:
                self._world.exchange(sends=[(rank, messages.pop(child)) for child in children])
                continue
            with self._world.working_on(front):
                for link, child in links:
                    if isinstance(child, Front):
                        absorb(front, link, messages.pop(child))
                    else:
                        self._world.exchange(receives=[(child, message := buffer(link))])
                        absorb(front, link, message)
                messages[front] = finish(front)

    def descend(
        self,
        boundary: Callable[[Front], np.ndarray],
        finish: Callable[[Front], object],
        extract: Callable[[Front, Link], np.ndarray],
    ) -> None:
        """From the root down: a front gets its boundary, finishes, and extracts its children's."""
        for front, rank, children, links in reversed(self._route):
            if front is None:
                self._world.exchange(receives=[(rank, boundary(child)) for child in children])
                continue
            with self._world.working_on(front):
                finish(front)
                for link, child in reversed(links):
                    if isinstance(child, Front):
                        boundary(child)[:] = extract(front, link)
                    else:
                        self._world.exchange(sends=[(child, extract(front, link))])

    def _plan(self, runs: list[Run]) -> Iterator[_Stop]:
        """The fronts here, and those elsewhere that have a child here with something to send."""
        here = {front.run: front for front in self.fronts}
        senders = {run: f for run, f in here.items() if f.boundary_size}
        for run in runs:
            if front := here.get(run):
                sources = (here.get(link.child, self._rank(link.child)) for link in front.links)
                links = list(zip(front.links, sources, strict=True))
                # On the way up, a child here is absorbed while the other is awaited.
                links.sort(key=lambda pair: not isinstance(pair[1], Front))
                yield _Stop(front, self._rank(run), [], links)
            elif children := [senders[child] for child in _halves(run) if child in senders]:
                yield _Stop(None, self._rank(run), children, [])

    def _rank(self, run: Run) -> int:
        return self._rank_of_area[run[1] - 1]
