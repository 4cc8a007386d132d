"""The pattern of a sum of dense blocks, such as JᵀJ."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel


def graph_of_cliques(start: Ints, member: Ints, size: int) -> sp.csr_array:
    """Link each node to itself and to all that share a clique with it. Rows come out sorted.

    Clique c has the nodes member[start[c] : start[c + 1]]. SciPy's product would do, but takes a
    millisecond to set up, and a solve has many small patches.
    """
    indptr, indices = _link(start.astype(np.int64), member.astype(np.int32), size)
    return sp.csr_array((np.ones(len(indices), bool), indices, indptr), shape=(size, size))


def pairs_as_cliques(a: Ints, b: Ints) -> tuple[Ints, Ints]:
    return np.arange(0, 2 * len(a) + 1, 2), np.column_stack([a, b]).ravel()


@kernel
def _link(start: Ints, member: Ints, size: int) -> tuple[Ints, Ints]:
    first, clique = _cliques_of_nodes(start, member, size)
    indptr, indices = np.zeros(size + 1, np.int32), np.empty(0, np.int32)
    end = np.zeros(size, np.int32)
    for writing in range(2):  # count, then write
        linked = np.full(size, -1, np.int32)
        for i in range(size):
            if writing:
                indices[end[i]] = i
            linked[i], end[i] = i, end[i] + 1
            for q in range(first[i], first[i + 1]):
                for k in range(start[clique[q]], start[clique[q] + 1]):
                    j = member[k]
                    if linked[j] != i:
                        if writing:
                            indices[end[j]] = i
                        linked[j], end[j] = i, end[j] + 1
        if not writing:
            for i in range(size):
                indptr[i + 1], end[i] = indptr[i] + end[i], indptr[i]
            indices = np.empty(indptr[size], np.int32)
    return indptr, indices


@kernel
def _cliques_of_nodes(start: Ints, member: Ints, size: int) -> tuple[Ints, Ints]:
    first = np.zeros(size + 1, np.int64)
    for i in member:
        first[i] += 1
    for i in range(size):
        first[i + 1] += first[i]
    clique = np.empty(len(member), np.int32)
    for c in range(len(start) - 1):
        for k in range(start[c], start[c + 1]):
            first[member[k]] -= 1
            clique[first[member[k]]] = c
    return first, clique
