"""The gain matrix of a few hundred nodes at most, analysed in one compiled call."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import kernel, lean_kernel
from distlav.linalg import cholesky, products
from distlav.linalg.inverse import invert
from distlav.linalg.pattern import Pattern, find_blocks, find_targets
from distlav.linalg.stencil import Stencil, sort_and_pair
from distlav.pockets import tuning


class SmallGain(NamedTuple):
    """A node's number is its column."""

    pattern: Pattern
    stencil: Stencil
    matrix: Floats
    inverse: Floats
    scratch: cholesky.Scratch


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
    panel = np.arange(size + 1).astype(np.uint32)
    pattern = Pattern(size, first, row, panel, find_targets(first, row, panel))
    of_entry = np.empty(len(node), np.uint32)
    for k in range(len(node)):
        of_entry[k] = column[node[k]]
    ascending = of_entry.copy()
    entry, a, b = sort_and_pair(start, ascending)
    stencil = Stencil(0, start, entry, ascending, find_blocks(first, row, a, b))
    blocks = np.empty((len(row), 4)), np.empty((len(row), 4))
    return column, of_entry, SmallGain(pattern, stencil, *blocks, cholesky.make_scratch(size, 0))


@lean_kernel
def factor_and_solve_small(
    gain: SmallGain, jacobian: Floats, weight: Floats, force: Floats, springs: Floats, x: Floats
) -> None:
    """x = G⁻¹ Jᵀ force, with a new factor. `springs` is added to each node's diagonal entries."""
    pattern, matrix = gain.pattern, gain.matrix
    matrix.fill(0)
    x.fill(0)
    products.assemble(*gain.stencil[:5], jacobian, weight, force, matrix, x)
    for j in range(len(springs)):
        for c in range(2):
            diagonal = matrix[pattern.start[j], 3 * c]
            held = diagonal * tuning.RIDGE + tuning.DAMPING + springs[j, c]
            matrix[pattern.start[j], 3 * c] = diagonal + held
    cholesky.factor(*pattern[:5], matrix, *gain.scratch[:3], x)
    cholesky.backward(*pattern[:3], matrix, x)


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
def log_determinant(gain: SmallGain) -> float:
    """Of G. The factor's diagonal holds the inverses of the pivots' roots."""
    total = 0.0
    for place in gain.pattern.start[:-1]:
        total -= 2 * np.log(gain.matrix[place, 0] * gain.matrix[place, 3])
    return total


@lean_kernel
def small_variances(gain: SmallGain, jacobian: Floats, variance: Floats) -> None:
    """The diagonal of J G⁻¹ Jᵀ."""
    pattern = gain.pattern
    invert(pattern.start, pattern.panel, pattern.target, gain.matrix, gain.inverse)
    products.propagate(*gain.stencil[:5], jacobian, gain.inverse, variance)
