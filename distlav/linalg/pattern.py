"""Symbolic analysis of a Cholesky factor that stops early."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel
from distlav.elimination.cliques import graph_of_cliques, pairs_as_cliques
from distlav.elimination.fill import with_fill
from distlav.elimination.ordering import minimum_fill
from distlav.linalg import tiles
from distlav.meters.sites import ranges, starts_of


class Pattern(NamedTuple):
    """The blocks of a lower triangle, by column, diagonal first, rows ascending.

    The first `eliminated` columns hold the factor, and the rest its Schur complement.
    """

    eliminated: int
    start: Ints  # of each column
    row: Ints  # of each block
    # A panel is a run of eliminated columns, each of which has just the later rows of the last.
    panel: Ints  # the first column of each, and then `eliminated`
    target: Ints  # for each panel, the block that each pair of the rows below it updates

    @property
    def updates(self) -> tuple[Ints, Ints, Ints]:
        """All that the selected inverse needs."""
        return self.start, self.panel, self.target


_SHORT = 16  # blocks in a column; a longer one is faster in a panel with its neighbours
_WINDOW = 512  # columns that are sorted together, and whose blocks stay in the cache
_FULL_ENOUGH = 0.8  # the share of its parent's rows with which a column is padded to join it

_NONE, _ZERO = np.zeros(0, np.uint32), np.zeros(1, np.uint32)
EMPTY_PATTERN = Pattern(0, _ZERO, _NONE, _ZERO, _NONE)


def analyse(graph: sp.csr_array, eliminated: int) -> tuple[Ints, Pattern]:
    """Order the first `eliminated` nodes of a symmetric graph for low fill; the rest stay last."""
    order, start, row = with_fill(graph, minimum_fill(graph, eliminated), eliminated)
    short, shuffle = _short_columns_first(start, row, eliminated)
    order, (start, row) = order[shuffle], _shuffled(start, row, shuffle)
    panel, start, row = _join_panels(start, row, short, eliminated)
    if eliminated < len(order):
        start, row = _add_schur_blocks(start, row, eliminated)
    start, row, panel = (column.astype(np.uint32) for column in (start, row, panel))
    return order, Pattern(eliminated, start, row, panel, find_targets(start, row, panel))


def _short_columns_first(start: Ints, row: Ints, eliminated: int) -> tuple[int, Ints]:
    """How many have only short ones below them in the tree, and an order with the same fill.

    They go by height and length. Neighbours then do not wait for each other, and their loops end
    where the processor expects.
    """
    rank = _ranks(start, row, eliminated)
    short = np.flatnonzero(rank >= 0)
    short = short[np.lexsort((rank[short], short // _WINDOW))]
    return len(short), np.append(short, np.flatnonzero(rank < 0))


@kernel
def _ranks(start: Ints, row: Ints, eliminated: int) -> Ints:
    rank, height = np.full(len(start) - 1, -1), np.zeros(len(start) - 1)
    for j in range(eliminated):
        length = start[j + 1] - start[j]
        height[j] = height[j] if length <= _SHORT else np.inf
        rank[j] = int(height[j]) * _SHORT + length if height[j] < np.inf else -1
        if length > 1:
            parent = row[start[j] + 1]
            height[parent] = max(height[parent], height[j] + 1)
    return rank


@kernel
def _shuffled(start: Ints, row: Ints, shuffle: Ints) -> tuple[Ints, Ints]:
    """A column's rows are its ancestors, which keep their order."""
    place, new_start, new_row = np.empty_like(shuffle), np.zeros_like(start), np.empty_like(row)
    for k, j in enumerate(shuffle):
        place[j] = k
    for k, j in enumerate(shuffle):
        new_start[k + 1] = new_start[k] + start[j + 1] - start[j]
        for p in range(start[j + 1] - start[j]):
            new_row[new_start[k] + p] = place[row[start[j] + p]]
    return new_start, new_row


@kernel
def _join_panels(start: Ints, row: Ints, short: int, eliminated: int) -> tuple[Ints, Ints, Ints]:
    """The panels, and the start and rows of the columns once those are padded with zeros."""
    lengths, joins = start[1:] - start[:-1], np.zeros(len(start), np.bool_)
    for j in range(eliminated - 2, short - 1, -1):
        is_child = lengths[j] > 1 and row[start[j] + 1] == j + 1
        joins[j + 1] = is_child and lengths[j] > _FULL_ENOUGH * lengths[j + 1]
        lengths[j] = lengths[j + 1] + 1 if joins[j + 1] else lengths[j]
    new_start, tall = np.zeros_like(start), False
    for j in range(len(lengths)):
        new_start[j + 1] = new_start[j] + lengths[j]
    new_row = np.empty(new_start[-1], row.dtype)
    for j in range(len(lengths) - 1, -1, -1):
        source, first = (new_row, new_start[j + 1]) if joins[j + 1] else (row, start[j] + 1)
        new_row[new_start[j]] = j
        for k in range(lengths[j] - 1):
            new_row[new_start[j] + 1 + k] = source[first + k]
    for j in range(eliminated):
        tall = tall if joins[j] else lengths[j] >= tiles.MOST_ROWS
        joins[j] &= tall
    return np.flatnonzero(~joins[: eliminated + 1]), new_start, new_row


@kernel
def find_targets(start: Ints, row: Ints, panel: Ints) -> Ints:
    count = 0
    for end in panel[1:]:
        length = start[end] - np.int64(start[end - 1])
        count += length * (length - 1) // 2
    target, count = np.empty(count, np.uint32), 0
    for end in panel[1:]:
        for p in range(start[end - 1] + 1, start[end]):
            block = np.int64(start[row[p]])
            for below in range(p, start[end]):
                while row[block] != row[below]:
                    block += 1
                target[count], count = block, count + 1
    return target


def _add_schur_blocks(start: Ints, row: Ints, eliminated: int) -> tuple[Ints, Ints]:
    """The boundary rows of each root of the elimination forest become a clique."""
    lengths, kept, size = np.diff(start), start[eliminated], len(start) - 1 - eliminated
    below = np.flatnonzero(lengths[:eliminated] > 1)
    roots = below[row[start[below] + 1] >= eliminated]
    of_roots = row[ranges(start[roots] + 1, lengths[roots] - 1)] - eliminated
    ends = np.repeat(np.arange(size), lengths[eliminated:]), row[kept:] - eliminated
    pair_start, of_pairs = pairs_as_cliques(*ends)
    clique_start = np.concatenate([starts_of(lengths[roots] - 1), len(of_roots) + pair_start[1:]])
    schur = graph_of_cliques(clique_start, np.concatenate([of_roots, of_pairs]), size)
    column = np.repeat(np.arange(size), np.diff(schur.indptr))
    lower = schur.indices >= column
    lengths[eliminated:] = np.bincount(column[lower], minlength=size)
    return starts_of(lengths), np.concatenate([row[:kept], eliminated + schur.indices[lower]])


@kernel
def find_blocks(start: Ints, row: Ints, a: Ints, b: Ints) -> Ints:
    """Where the blocks (a[k], b[k]), or their mirror images, are stored."""
    found = np.empty(len(a), np.uint32)
    for k in range(len(a)):
        column, wanted = min(a[k], b[k]), max(a[k], b[k])
        low, high = np.int64(start[column]), np.int64(start[column + 1]) - 1
        while row[low] < wanted:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if row[middle] <= wanted else (low, middle - 1)
        found[k] = low
    return found
