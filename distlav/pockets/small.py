"""The gain matrix of a few hundred nodes at most, analysed in one compiled call."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import kernel, lean_kernel
from distlav.linalg import cholesky, products
from distlav.linalg.inverse import find_offsets, invert
from distlav.linalg.pattern import Pattern, blocks_by_row, find_blocks
from distlav.linalg.stencil import Stencil, sort_and_pair
from distlav.pockets import tuning


class SmallGain(NamedTuple):
    """A node's number is its column."""

    pattern: Pattern
    stencil: Stencil
    offsets: Ints
    matrix: Floats
    inverse: Floats
    work: Floats


@kernel
def _eliminate(start: Ints, node: Ints, size: int) -> tuple[Ints, Ints, Ints]:
    """Each node's column by minimum degree, and the factor's column starts and rows."""
    linked, degree = np.zeros((size, size), np.bool_), np.zeros(size, np.int64)
    for s in range(len(start) - 1):
        for a in node[start[s] : start[s + 1]]:
            for b in node[start[s] : start[s + 1]]:
                degree[a] += not linked[a, b] and a != b
                linked[a, b] = a != b
    column, near, first = np.full(size, -1), np.empty(size, np.int64), np.zeros(size + 1, np.uint32)
    pivots = np.empty(size, np.int64)
    for j in range(size):
        pivot, count = np.argmin(degree), 0
        column[pivot], pivots[j], degree[pivot] = j, pivot, 2 * size
        for a in range(size):
            near[count] = a
            count += linked[pivot, a]
        for a in near[:count]:
            linked[a, pivot], gained = False, -1
            for b in near[:count]:
                gained += not linked[a, b] and a != b
                linked[a, b] = a != b
            degree[a] += gained
        first[j + 1] = first[j] + 1 + count
    row = np.empty(first[size], np.uint32)
    for j in range(size):
        row[first[j]], count = j, first[j] + 1
        for i in range(j + 1, size):
            if linked[pivots[j], pivots[i]]:
                row[count], count = i, count + 1
    return column, first, row


@kernel
def analyse_small(start: Ints, node: Ints, size: int) -> tuple[Ints, Ints, SmallGain]:
    """The column of each node, that of each entry, and room for the matrix."""
    column, first, row = _eliminate(start, node, size)
    left_start, left_block, left_end, left_run = blocks_by_row(first, row, 0, size)
    pattern = Pattern(size, first, row, 0, row[:0], left_start, left_block, left_end, left_run)
    of_entry = np.empty(len(node), np.uint32)
    for k in range(len(node)):
        of_entry[k] = column[node[k]]
    ascending = of_entry.copy()
    entry, a, b = sort_and_pair(start, ascending)
    stencil = Stencil(0, start, entry, ascending, find_blocks(first, row, a, b))

    longest = 0
    for j in range(size):
        longest = max(longest, first[j + 1] - np.int64(first[j]))
    offsets = np.empty(find_offsets(size, first, row, longest, np.empty(0, np.uint16)), np.uint16)
    for k in range(longest):
        offsets[k] = k + 1
    find_offsets(size, first, row, longest, offsets)
    blocks = np.empty((len(row), 4)), np.empty((len(row), 4)), np.zeros((2 * size, 4))
    return column, of_entry, SmallGain(pattern, stencil, offsets, *blocks)


@kernel
def factor_and_solve_small(
    gain: SmallGain, jacobian: Floats, weight: Floats, force: Floats, springs: Floats
) -> Floats:
    """G⁻¹ Jᵀ force, with a new factor. `springs` is added to each node's two diagonal entries."""
    pattern, matrix, x = gain.pattern, gain.matrix, np.zeros(springs.shape)
    matrix.fill(0)
    products.assemble(*gain.stencil[:5], jacobian, weight, force, matrix, x)
    for j in range(len(springs)):
        for c in range(2):
            diagonal = matrix[pattern.start[j], 3 * c]
            held = diagonal * tuning.RIDGE + tuning.DAMPING + springs[j, c]
            matrix[pattern.start[j], 3 * c] = diagonal + held
    cholesky.factor(*pattern[:9], matrix, gain.work, x)
    cholesky.backward(*pattern[:3], matrix, x)
    return x


@kernel
def solve_small(gain: SmallGain, jacobian: Floats, force: Floats) -> Floats:
    """G⁻¹ Jᵀ force"""
    x = np.zeros((gain.pattern.eliminated, 2))
    products.project(*gain.stencil[:4], jacobian, force, x)
    substitute(gain, x)
    return x


@lean_kernel
def substitute(gain: SmallGain, x: Floats) -> None:
    """x ← G⁻¹ x"""
    cholesky.forward(*gain.pattern[:3], gain.matrix, x)
    cholesky.backward(*gain.pattern[:3], gain.matrix, x)


@lean_kernel
def small_variances(gain: SmallGain, jacobian: Floats, variance: Floats) -> None:
    """The diagonal of J G⁻¹ Jᵀ."""
    invert(*gain.pattern[:3], gain.offsets, gain.matrix, gain.inverse)
    products.propagate(*gain.stencil[:5], jacobian, gain.inverse, variance)
