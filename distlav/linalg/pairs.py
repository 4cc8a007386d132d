"""Variances of linear functions of two nodes, from the selected inverse of one front."""

from __future__ import annotations

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import inlined, kernel
from distlav.core.lookup import places_among
from distlav.linalg.blocks import Block, add_product
from distlav.linalg.tree import Front


class PairVariances:
    def __init__(self, front: Front, factor: Floats, inverse: Floats, nodes: Ints) -> None:
        """`nodes` are numbers in the whole grid."""
        self._matrices = *front.pattern[:3], factor, inverse
        self._column = places_among(front.number, nodes)
        self._column[self._column == len(front.number)] = -1
        self._work = np.zeros((2, len(front.number), 4))

    def __call__(self, pairs: Ints, gradient: Floats) -> Floats:
        """gᵀ G⁻¹ g for each pair's functions, or NaN where this front alone cannot tell.

        `pairs` are positions among the nodes. `gradient` is (pairs, functions, 4): by the two
        unknowns of the first node, then by those of the second.
        """
        return _variances(*self._matrices, self._column[pairs], gradient, self._work)


@inlined
def _block(start: Ints, row: Ints, inverse: Floats, i: int, j: int) -> Block:
    """Z_ij, or NaN if the pattern lacks it."""
    column, wanted = min(i, j), max(i, j)
    low, high = np.int64(start[column]), np.int64(start[column + 1]) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if row[middle] < wanted else (low, middle)
    if row[low] != wanted:
        return simd.vector(np.nan)
    return simd.load(inverse, low) if i >= j else simd.transpose(simd.load(inverse, low))


@kernel
def _reach(
    eliminated: int,
    start: Ints,
    row: Ints,
    factor: Floats,
    inverse: Floats,
    ends: Ints,
    transposed: Floats,
) -> Block:
    """Z_ab outside the pattern, as Xᵀ Z Y with X and Y first the unit blocks at a and at b.

    Takahashi's Z_ji = −Σ_k U_kᵀ Z_ki holds for every i after j. So whichever of X and Y begins
    earlier moves on to its column's rows, until both lie in one column, whose blocks are all there.
    """
    zero = simd.vector(0.0)
    low, high = np.empty(2, np.int64), np.empty(2, np.int64)  # the rows that each one has
    for side in range(2):
        low[side], high[side] = start[ends[side]], start[ends[side]] + 1
        transposed[side, ends[side], 0] = transposed[side, ends[side], 3] = 1
    while low[0] < high[0] and low[1] < high[1] and row[low[0]] != row[low[1]]:
        side = int(row[low[1]] < row[low[0]])
        j, moving = np.int64(row[low[side]]), transposed[side]
        if j >= eliminated:
            break
        head, r_transposed = simd.load(moving, j), simd.transpose(simd.load(factor, start[j]))
        simd.store(moving, j, zero)
        low[side], high[side] = start[j] + 1, start[j + 1]
        for k in range(low[side], high[side]):
            u = add_product(zero, simd.load(factor, k), r_transposed)
            simd.store(moving, row[k], simd.load(moving, row[k]) - add_product(zero, head, u))
    total = zero
    for i in row[low[0] : high[0]]:
        right = zero
        for j in row[low[1] : high[1]]:
            z = _block(start, row, inverse, np.int64(i), np.int64(j))
            right = add_product(right, simd.load(transposed[1], j), z)
        total = add_product(total, simd.load(transposed[0], i), right)
    for side in range(2):
        for i in row[low[side] : high[side]]:
            simd.store(transposed[side], i, zero)
    return total


@inlined
def _form(z: Block, left: Floats, i: int, right: Floats, j: int) -> float:
    top = simd.lane(z, 0) * right[j] + simd.lane(z, 1) * right[j + 1]
    bottom = simd.lane(z, 2) * right[j] + simd.lane(z, 3) * right[j + 1]
    return left[i] * top + left[i + 1] * bottom


@kernel
def _variances(
    eliminated: int,
    start: Ints,
    row: Ints,
    factor: Floats,
    inverse: Floats,
    column: Ints,
    gradient: Floats,
    work: Floats,
) -> Floats:
    variance = np.full(gradient.shape[:2], np.nan)
    for pair in range(len(column)):
        a, b = column[pair, 0], column[pair, 1]
        if a < 0 or b < 0:
            continue
        first, second = simd.load(inverse, start[a]), simd.load(inverse, start[b])
        across = _block(start, row, inverse, a, b)
        if np.isnan(simd.lane(across, 0)):
            across = _reach(eliminated, start, row, factor, inverse, column[pair], work)
        for k in range(gradient.shape[1]):
            g = gradient[pair, k]
            own = _form(first, g, 0, g, 0) + _form(second, g, 2, g, 2)
            total = own + 2 * _form(across, g, 0, g, 2)
            variance[pair, k] = 0.0 if total < 0 else total
    return variance
