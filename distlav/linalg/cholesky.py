"""Sparse Cholesky factorisation in 2×2 blocks: factor and solve.

Each routine stops at the pattern's boundary, which is what lets areas be joined up a tree. In a
factor, the diagonal holds R = L_jj⁻¹ in place of L_jj.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.linalg import tiles
from distlav.linalg.blocks import Block, add_product, look_ahead

# A pivot that has lost this much of its size to cancellation is rounding error.
_LEAST_PIVOT = 1e-15


class Scratch(NamedTuple):
    """What `factor` works in."""

    before: Floats  # the matrix's diagonal
    right: Floats
    sums: Floats


@kernel
def make_scratch(columns: int, longest: int) -> Scratch:
    """For so many columns, of which those in wide panels have at most `longest` blocks."""
    right, sums = np.zeros((longest * tiles.COLUMNS, 4)), np.zeros((tiles.COLUMNS, longest, 4))
    return Scratch(np.empty((columns, 2)), right, sums)


@inlined
def _invert_root(pivot: Block, before: tuple[float, float]) -> Block:
    """R = L⁻¹, where L Lᵀ is a block whose diagonal was `before` until its updates.

    The second pivot is det / a. So no root or division has to wait for another.
    """
    a = max(abs(simd.lane(pivot, 0)), _LEAST_PIVOT * before[0])
    held, a, b = (True, a, simd.lane(pivot, 2)) if a > 0 else (False, 1.0, 0.0)
    det = max(abs(a * simd.lane(pivot, 3) - b * b), _LEAST_PIVOT * before[1] * a)
    root, over_a = np.sqrt(a), 1 / a
    r11 = root * np.sqrt(det) * (1 / det) if det > 0 else 0.0
    return simd.vector(root * over_a * held, 0.0, -b * over_a * r11, r11)


@inlined
def _solve_pivot(root: Block, x: Floats, j: int) -> Block:
    """x_j ← R x_j. Return −x_j along the rows of a block."""
    a = simd.lane(root, 0) * x[j, 0]
    b = simd.lane(root, 2) * x[j, 0] + simd.lane(root, 3) * x[j, 1]
    x[j, 0], x[j, 1] = a, b
    return simd.vector(-a, -a, -b, -b)


@inlined
def _finish_column(
    j: int, start: Ints, row: Ints, blocks: Floats, before: Floats, x: Floats
) -> None:
    """L_ij = A_ij Rᵀ, once the column has had all its updates."""
    root = _invert_root(simd.load(blocks, start[j]), (before[j, 0], before[j, 1]))
    solved = _solve_pivot(root, x, j)
    simd.store(blocks, start[j], root)
    for p in range(start[j] + np.uint64(1), start[j + 1]):
        simd.keep_rolled()
        block = add_product(simd.vector(0.0), simd.load(blocks, p), root)
        simd.store(blocks, p, block)
        simd.add_rows_to_pair(x, row[p], simd.transpose(block) * solved)


@inlined
def _update_from_column(j: int, start: Ints, target: Ints, pair: Any, blocks: Floats) -> int:
    """A_ik −= L_ij L_kjᵀ. Return the next pair."""
    end, one = start[j + 1], np.uint64(1)
    for p in range(start[j] + one, end):
        right = simd.vector(0.0) - simd.load(blocks, p)
        for below in range(p, end):
            simd.keep_rolled()
            look_ahead(blocks, target, np.int64(pair))
            place, left = target[pair], simd.load(blocks, below)
            simd.store(blocks, place, add_product(simd.load(blocks, place), left, right))
            pair += one
    return pair


@inlined
def _multiply(
    top: int, size: int, first: int, count: int, depth: int, blocks: Floats, scratch: Scratch
) -> None:
    """sums[c, i] = Σ_k L_ik L_jkᵀ with j = first + c ≤ i and k < depth, in a panel's numbering."""
    place = top + first
    for k in range(depth):
        for c in range(count):
            simd.keep_rolled()
            tiles.pack(scratch.right, k, c, simd.load(blocks, place + c))
        place += size - k - 1
    for end in range(size, first, -tiles.ROWS):  # the last tile may reach above the diagonal
        i = max(end - tiles.ROWS, 0)
        tiles.multiply(blocks, (top + i, size - 1, 1), scratch.right, depth, scratch.sums, i)


@lean_kernel
def _factor_panel(
    begin: int, end: int, start: Ints, row: Ints, blocks: Floats, scratch: Scratch, x: Floats
) -> None:
    """Left-looking: tiles bring a few columns up to date, which then finish each other."""
    top, size = np.int64(start[begin]), start[begin + 1] - np.int64(start[begin])
    for first in range(begin, end, tiles.COLUMNS):
        depth, count = first - begin, min(tiles.COLUMNS, end - first)
        _multiply(top, size, depth, count, depth, blocks, scratch)
        for j in range(first, first + count):
            sums, length = (j - first) * scratch.sums.shape[1] + j - begin, size - (j - begin)
            for k in range(first, j):
                left = start[k] + j - k
                right = simd.load(blocks, left)
                for i in range(length):
                    simd.keep_rolled()
                    total = simd.load(scratch.sums, sums + i)
                    total = add_product(total, simd.load(blocks, left + i), right)
                    simd.store(scratch.sums, sums + i, total)
            for i in range(length):
                simd.keep_rolled()
                place = start[j] + i
                simd.store(
                    blocks, place, simd.load(blocks, place) - simd.load(scratch.sums, sums + i)
                )
            _finish_column(j, start, row, blocks, scratch.before, x)


@lean_kernel
def _update_from_panel(
    begin: int, end: int, start: Ints, target: Ints, pair: Any, blocks: Floats, scratch: Scratch
) -> int:
    """A_ik −= Σ_j L_ij L_kjᵀ. Return the next pair."""
    top, size = np.int64(start[begin]), start[begin + 1] - np.int64(start[begin])
    for first in range(end - begin, size, tiles.COLUMNS):
        count = min(tiles.COLUMNS, size - first)
        _multiply(top, size, first, count, end - begin, blocks, scratch)
        for c in range(count):
            for i in range(first + c, size):
                simd.keep_rolled()
                look_ahead(blocks, target, np.int64(pair))
                place, total = target[pair], simd.load(scratch.sums, c * scratch.sums.shape[1] + i)
                simd.store(blocks, place, simd.load(blocks, place) - total)
                pair += np.uint64(1)
    return pair


@lean_kernel
def factor(
    eliminated: int,
    start: Ints,
    row: Ints,
    panel: Ints,
    target: Ints,
    blocks: Floats,
    before: Floats,
    right: Floats,
    sums: Floats,
    x: Floats,
) -> None:
    """Turn the matrix in `blocks` into its factor and Schur complement, and do `forward` on x.

    It takes a `Pattern`, and a `Scratch`.
    """
    scratch, pair = Scratch(before, right, sums), np.uint64(0)
    for j in range(eliminated):
        before[j, 0], before[j, 1] = blocks[start[j], 0], blocks[start[j], 3]
    for k in range(len(panel) - 1):
        begin, end = np.int64(panel[k]), np.int64(panel[k + 1])
        if end == begin + 1:
            _finish_column(begin, start, row, blocks, before, x)
            pair = _update_from_column(begin, start, target, pair, blocks)
        else:
            _factor_panel(begin, end, start, row, blocks, scratch, x)
            pair = _update_from_panel(begin, end, start, target, pair, blocks, scratch)


@lean_kernel
def forward(eliminated: int, start: Ints, row: Ints, blocks: Floats, x: Floats) -> None:
    """x ← L⁻¹ x. What is left at the boundary is the Schur complement's right-hand side."""
    for j in range(eliminated):
        if (x[j, 0] == 0) & (x[j, 1] == 0):  # a local force reaches few columns
            continue
        d = start[j]
        solved = _solve_pivot(simd.load(blocks, d), x, j)
        for p in range(d + 1, start[j + 1]):
            simd.keep_rolled()
            simd.add_rows_to_pair(
                x, row[np.uint64(p)], simd.transpose(simd.load(blocks, p)) * solved
            )


@lean_kernel
def backward(eliminated: int, start: Ints, row: Ints, blocks: Floats, x: Floats) -> None:
    """x ← L⁻ᵀ x, given the solution at the boundary."""
    for j in range(eliminated - 1, -1, -1):
        d = start[j]
        known = simd.vector(0.0)
        for p in range(start[j + 1] - 1, np.int64(d), -1):  # the latest solution is needed last
            simd.keep_rolled()
            i = row[np.uint64(p)]
            known = known + simd.load(blocks, p) * simd.top_row_doubled(simd.load_pairs(x, i, i))
        a = x[j, 0] - simd.lane(known, 0) - simd.lane(known, 2)
        b = x[j, 1] - simd.lane(known, 1) - simd.lane(known, 3)
        x[j, 0], x[j, 1] = blocks[d, 0] * a + blocks[d, 2] * b, blocks[d, 3] * b
