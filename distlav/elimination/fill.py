"""Where a Cholesky factor has entries, for a given order."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel


def block_updates(start: Ints, eliminated: int) -> Ints:
    """For each column, the products of two blocks that its elimination takes."""
    lengths = np.diff(start[: eliminated + 1]).astype(np.int64)
    return lengths * (lengths - 1) // 2


def with_fill(graph: sp.csr_array, order: Ints, eliminated: int) -> tuple[Ints, Ints, Ints]:
    """An equivalent order, and the start and rows of its factor's columns."""
    indptr, indices = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    order = _postorder(indptr, indices, order.astype(np.int64), eliminated)
    return order, *_fill(indptr, indices, order, eliminated)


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
