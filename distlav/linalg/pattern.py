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
from distlav.meters.sites import ranges, starts_of


class Pattern(NamedTuple):
    """The blocks of a lower triangle, by column, diagonal first, rows ascending.

    The first `eliminated` columns hold the factor, and the rest its Schur complement.
    """

    eliminated: int
    start: Ints  # of each column
    row: Ints  # of each block
    # By row, the blocks left of the diagonal in eliminated columns, and where those columns end.
    left_start: Ints
    left_block: Ints
    left_end: Ints
    left_run: Ints  # how many columns, from this one on, have the same rows from here down


_NONE, _ZERO = np.zeros(0, np.uint32), np.zeros(1, np.uint32)
EMPTY_PATTERN = Pattern(0, _ZERO, _NONE, _ZERO, _NONE, _NONE, _NONE.astype(np.uint8))


def analyse(graph: sp.csr_array, eliminated: int) -> tuple[Ints, Pattern]:
    """Order the first `eliminated` nodes of a symmetric graph for low fill; the rest stay last."""
    order, start, row = with_fill(graph, minimum_fill(graph, eliminated), eliminated)
    if eliminated < len(order):
        start, row = _add_schur_blocks(start, row, eliminated)
    start, row = start.astype(np.uint32), row.astype(np.uint32)
    return order, Pattern(eliminated, start, row, *blocks_by_row(start, row, eliminated))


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
def blocks_by_row(start: Ints, row: Ints, eliminated: int) -> tuple[Ints, Ints, Ints, Ints]:
    left_start = np.zeros(len(start), np.uint32)
    for j in range(eliminated):
        for p in range(start[j] + 1, start[j + 1]):
            left_start[row[p] + 1] += 1
    for i in range(len(start) - 1):
        left_start[i + 1] += left_start[i]
    block, end = np.empty(left_start[-1], np.uint32), np.empty(left_start[-1], np.uint32)
    run, free = np.ones(left_start[-1], np.uint8), left_start[1:].copy()
    for j in range(eliminated - 1, -1, -1):
        # A parent has all of its child's later rows, so as many rows means the same rows.
        below_parent = j + 1 < eliminated and row[start[j] + 1] == j + 1
        for p in range(start[j] + 1, start[j + 1]):
            free[row[p]] -= 1
            q = free[row[p]]
            block[q], end[q] = p, start[j + 1]
            if below_parent and row[p] > j + 1 and end[q] - p == end[q + 1] - block[q + 1]:
                run[q] = min(run[q + 1] + 1, 4)
    return left_start, block, end, run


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
