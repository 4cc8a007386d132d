"""Sparse Cholesky factorisation in 2×2 blocks: factor and solve.

Each routine stops at the pattern's boundary, which is what lets areas be joined up a tree. In a
factor, the diagonal holds R = L_jj⁻¹ in place of L_jj.
"""

from __future__ import annotations

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import inlined, lean_kernel
from distlav.linalg.blocks import Block, add_product

# A pivot that has lost this much of its size to cancellation is rounding error.
_LEAST_PIVOT = 1e-15


@inlined
def invert_root(pivot: Block, before: Block) -> Block:
    """R = L⁻¹, where L Lᵀ is a diagonal block that was `before` until its updates.

    The second pivot is det / a. So no root or division has to wait for another.
    """
    a = max(abs(simd.lane(pivot, 0)), _LEAST_PIVOT * simd.lane(before, 0))
    held, a, b = (True, a, simd.lane(pivot, 2)) if a > 0 else (False, 1.0, 0.0)
    det = max(abs(a * simd.lane(pivot, 3) - b * b), _LEAST_PIVOT * simd.lane(before, 3) * a)
    root, over_a = np.sqrt(a), 1 / a
    r11 = root * np.sqrt(det) * (1 / det) if det > 0 else 0.0
    return simd.vector(root * over_a * held, 0.0, -b * over_a * r11, r11)


@inlined
def _add_columns(
    count: int, q: int, left_block: Ints, left_end: Ints, row: Ints, blocks: Floats, work: Floats
) -> int:
    """work[i] += Σ_k L_ik L_jkᵀ over a run of columns k. A constant `count` drops the tests."""
    p, last = np.int64(left_block[np.uint64(q)]), q + count - 1
    gap1 = left_block[np.uint64(min(q + 1, last))] - p
    gap2 = left_block[np.uint64(min(q + 2, last))] - p
    gap3 = left_block[np.uint64(last)] - p
    b, b1 = simd.load(blocks, p), simd.load(blocks, p + gap1)
    b2, b3 = simd.load(blocks, p + gap2), simd.load(blocks, p + gap3)
    for below in range(p, left_end[np.uint64(q)]):
        simd.keep_rolled()
        i, a = row[np.uint64(below)], simd.load(blocks, below)
        straight = simd.multiply_add(a, simd.diagonal_twice(b), simd.load(work, i))
        sums = straight, a * simd.swap_columns(simd.off_diagonal_twice(b))
        if count > 1:
            sums = _add_halves(sums, simd.load(blocks, below + gap1), b1)
        if count > 2:
            sums = _add_halves(sums, simd.load(blocks, below + gap2), b2)
        if count > 3:
            sums = _add_halves(sums, simd.load(blocks, below + gap3), b3)
        simd.store(work, i, sums[0] + simd.swap_columns(sums[1]))
    return q + count


@inlined
def _add_halves(sums: tuple[Block, Block], a: Block, b: Block) -> tuple[Block, Block]:
    """Add A Bᵀ as two terms, the second with its columns swapped, so that A needs no shuffle."""
    crossed = simd.swap_columns(simd.off_diagonal_twice(b))
    fused = simd.multiply_add
    return fused(a, simd.diagonal_twice(b), sums[0]), fused(a, crossed, sums[1])


@inlined
def _solve_pivot(root: Block, x: Floats, j: int) -> Block:
    """x_j ← R x_j. Return −x_j along the rows of a block."""
    a = simd.lane(root, 0) * x[j, 0]
    b = simd.lane(root, 2) * x[j, 0] + simd.lane(root, 3) * x[j, 1]
    x[j, 0], x[j, 1] = a, b
    return simd.vector(-a, -a, -b, -b)


@inlined
def _factor_short(
    short: int, start: Ints, row: Ints, target: Ints, blocks: Floats, before: Floats, x: Floats
) -> None:
    """Right-looking: L_ij = A_ij Rᵀ, and then A_ik −= L_ij L_kjᵀ."""
    zero, pair, one = simd.vector(0.0), np.uint64(0), np.uint64(1)
    for j in range(short):
        diagonal, end = start[j], start[j + 1]
        root = invert_root(simd.load(blocks, diagonal), simd.load(before, j))
        solved = _solve_pivot(root, x, j)
        simd.store(blocks, diagonal, root)
        simd.store(before, j, zero)
        for p in range(diagonal + one, end):
            simd.keep_rolled()
            block = add_product(zero, simd.load(blocks, p), root)
            simd.store(blocks, p, block)
            simd.add_rows_to_pair(x, row[p], simd.transpose(block) * solved)
        for p in range(diagonal + one, end):
            right = zero - simd.load(blocks, p)
            for below in range(p, end):
                simd.keep_rolled()
                place, left = target[pair], simd.load(blocks, below)
                simd.store(blocks, place, add_product(simd.load(blocks, place), left, right))
                pair += one


@lean_kernel
def factor(
    eliminated: int,
    start: Ints,
    row: Ints,
    short: int,
    target: Ints,
    left_start: Ints,
    left_block: Ints,
    left_end: Ints,
    left_run: Ints,
    blocks: Floats,
    work: Floats,
    x: Floats,
) -> None:
    """Turn the matrix in `blocks` into its factor and Schur complement, and do `forward` on x.

    `work` has two blocks for each column. It is and stays 0.
    """
    zero, size = simd.vector(0.0), len(start) - 1
    for j in range(eliminated):
        simd.store(work, size + j, simd.load(blocks, start[j]))
    _factor_short(short, start, row, target, blocks, work[size:], x)
    for j in range(short, size):
        q = np.int64(left_start[j])
        while q < left_start[j + 1]:
            run = left_run[np.uint64(q)]
            if run == 1:
                q = _add_columns(1, q, left_block, left_end, row, blocks, work)
            elif run == 2:
                q = _add_columns(2, q, left_block, left_end, row, blocks, work)
            elif run == 3:
                q = _add_columns(3, q, left_block, left_end, row, blocks, work)
            else:
                q = _add_columns(4, q, left_block, left_end, row, blocks, work)

        diagonal = start[j]
        own = simd.load(blocks, diagonal) - simd.load(work, j)
        simd.store(work, j, zero)
        scaling, solved = simd.vector(1.0, 0.0, 0.0, 1.0), zero
        if j < eliminated:
            own = scaling = invert_root(own, simd.load(work, size + j))
            simd.store(work, size + j, zero)
            solved = _solve_pivot(own, x, j)
        simd.store(blocks, diagonal, own)
        for below in range(diagonal + 1, start[j + 1]):  # L_ij = (A_ij − work[i]) Rᵀ
            simd.keep_rolled()
            i = row[np.uint64(below)]
            reduced = simd.load(blocks, below) - simd.load(work, i)
            simd.store(work, i, zero)
            block = add_product(zero, reduced, scaling)
            simd.store(blocks, below, block)
            simd.add_rows_to_pair(x, i, simd.transpose(block) * solved)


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
