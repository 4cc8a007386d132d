"""Ordering and symbolic analysis of a Cholesky factor that stops early."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pymetis
import qdldl
import scipy.sparse as sp

from distlav.arrays import Ints
from distlav.kernels import kernel

_SMALL = 200  # nodes, which come numbered along the grid, and are not worth ordering
# Nested dissection takes longer to find, and pays only with this many nodes and updates a node.
_LARGE, _COSTLY = 10_000, 400
_BOUNDARY_LINKS = 100  # enough to make a boundary node look as costly to the ordering as it is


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
    order, start, row = _with_fill(graph, _minimum_degree(graph, eliminated), eliminated)
    if eliminated > _LARGE and block_updates(start, eliminated) > _COSTLY * eliminated:
        dissected = _with_fill(graph, _nested_dissection(graph, eliminated), eliminated)
        if block_updates(dissected[1], eliminated) < block_updates(start, eliminated):
            order, start, row = dissected
    if eliminated < len(order):
        start, row = _add_schur_blocks(start, row, eliminated)
    start, row = start.astype(np.uint32), row.astype(np.uint32)
    return order, Pattern(eliminated, start, row, *_by_row(start, row, eliminated))


def block_updates(start: Ints, eliminated: int) -> int:
    """The products of two blocks that a factorisation takes."""
    lengths = np.diff(start[: eliminated + 1]).astype(np.int64)
    return int(lengths @ (lengths - 1)) // 2


def _with_fill(graph: sp.csr_array, order: Ints, eliminated: int) -> tuple[Ints, Ints, Ints]:
    indptr, indices = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    order = _postorder(indptr, indices, order.astype(np.int64), eliminated)
    return order, *_fill(indptr, indices, order, eliminated)


def _nested_dissection(graph: sp.csr_array, eliminated: int) -> Ints:
    upper, index = sp.triu(graph[:eliminated, :eliminated], 1), pymetis.zero_copy_dtype()
    inner = (upper + upper.T).tocsr()
    adjacency = pymetis.CSRAdjacency(inner.indptr.astype(index), inner.indices.astype(index))
    order, _ = pymetis.nested_dissection(adjacency=adjacency)
    return np.r_[np.asarray(order), np.arange(eliminated, graph.shape[0])]


def _minimum_degree(graph: sp.csr_array, eliminated: int) -> Ints:
    size = graph.shape[0]
    if eliminated < _SMALL or graph.nnz > size * size // 2:
        return np.arange(size)
    # qdldl gives its AMD ordering only along with a factor, so it gets a matrix that has one.
    boundary = np.arange(eliminated, size)
    a = np.repeat(boundary, _BOUNDARY_LINKS)
    b = a + np.tile(np.arange(1, _BOUNDARY_LINKS + 1), len(boundary))
    upper = sp.triu(graph, 1, "coo")
    each = np.arange(size)
    rows, columns = np.r_[each, upper.row, a[b < size]], np.r_[each, upper.col, b[b < size]]
    entries = np.where(rows == columns, 4.0 * size, 1.0)
    matrix = sp.csc_matrix((entries, (rows, columns)), shape=(size, size))
    order = qdldl.Solver(matrix, upper=True).factors()[2]
    return np.r_[order[order < eliminated], boundary]


@kernel
def _postorder(indptr: Ints, indices: Ints, order: Ints, eliminated: int) -> Ints:
    """Reorder so that each subtree of the elimination tree is contiguous. The fill is the same."""
    place = np.empty(len(order), np.int64)
    for k in range(len(order)):
        place[order[k]] = k
    parent, ancestor = np.full(eliminated, eliminated), np.full(eliminated, eliminated)
    for j in range(eliminated):
        for p in range(indptr[order[j]], indptr[order[j] + 1]):
            i = place[indices[p]]
            while i < j:
                above, ancestor[i] = ancestor[i], j
                if above == eliminated:
                    parent[i] = j
                i = above
    weight = np.ones(eliminated + 1, np.int64)
    for j in range(eliminated):
        weight[parent[j]] += weight[j]
    free_end = np.full(eliminated + 1, eliminated)
    result = order.copy()
    for j in range(eliminated - 1, -1, -1):
        free_end[j] = free_end[parent[j]] - 1
        free_end[parent[j]] -= weight[j]
        result[free_end[j]] = order[j]
    return result


@kernel
def _fill(indptr: Ints, indices: Ints, order: Ints, eliminated: int) -> tuple[Ints, Ints]:
    """Row i has a block in every column on the way up the tree from its own entries."""
    size = len(order)
    place = np.empty(size, np.int64)
    for k in range(size):
        place[order[k]] = k
    start, row = np.zeros(size + 1, np.int64), np.empty(0, np.int32)
    parent, end = np.full(size, size), np.zeros(size, np.int64)
    for writing in range(2):  # count, then write
        seen = np.full(size, -1)
        for i in range(size):
            if writing:
                row[end[i]] = i
            end[i] += 1
            for p in range(indptr[order[i]], indptr[order[i] + 1]):
                j = place[indices[p]]
                while j < i and seen[j] != i:
                    seen[j] = i
                    if writing:
                        row[end[j]] = i
                    end[j] += 1
                    if i < eliminated:
                        parent[j] = min(parent[j], i)
                    j = parent[j]
        if not writing:
            for j in range(size):
                start[j + 1] = start[j] + end[j]
                end[j] = start[j]
            row = np.empty(start[size], np.int32)
    return start, row


def _add_schur_blocks(start: Ints, row: Ints, eliminated: int) -> tuple[Ints, Ints]:
    """The boundary rows of each root of the elimination forest become a clique."""
    size = len(start) - 1
    blocks = sp.csc_array((np.ones(len(row), bool), row, start), shape=(size, size))
    below = np.flatnonzero(np.diff(start[: eliminated + 1]) > 1)
    roots = blocks[:, below[row[start[below] + 1] >= eliminated]][eliminated:]
    schur = sp.tril(roots @ roots.T + blocks[:, eliminated:][eliminated:], format="csc")
    schur.sort_indices()
    kept = start[eliminated]
    start = np.r_[start[:eliminated], kept + schur.indptr]
    return start, np.r_[row[:kept], eliminated + schur.indices]


@kernel
def _by_row(start: Ints, row: Ints, eliminated: int) -> tuple[Ints, Ints, Ints, Ints]:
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
