"""Sparse Cholesky factorisation in 2×2 blocks: factor, solve, and the selected inverse.

Each routine stops at the pattern's boundary, which is what lets areas be joined up a tree. A
block is four doubles, row by row. In a factor, the diagonal holds R = L_jj⁻¹ in place of L_jj.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distlav import simd
from distlav.arrays import Floats, Ints, Mask
from distlav.kernels import inlined, kernel

# A pivot that has lost this much of its size to cancellation is rounding error.
_LEAST_PIVOT = 1e-15

Block = Any  # a `simd` vector


def empty_blocks(count: int) -> Floats:
    """Blocks that start on a cache line, so that no load straddles two."""
    spare = np.empty(4 * count + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + 4 * count].reshape(count, 4)


@inlined
def _add_product(total: Block, a: Block, b: Block) -> Block:
    """total + A Bᵀ"""
    total = simd.multiply_add(a, simd.diagonal_twice(b), total)
    return simd.multiply_add(simd.swap_columns(a), simd.off_diagonal_twice(b), total)


@inlined
def _inverse_root(pivot: float, before: float) -> float:
    pivot = max(abs(pivot), _LEAST_PIVOT * before)
    return 1 / np.sqrt(pivot) if pivot > 0 else 0.0


@kernel
def factor(
    eliminated: int,
    start: Ints,
    row: Ints,
    left_start: Ints,
    left_block: Ints,
    left_end: Ints,
    left_run: Ints,
    blocks: Floats,
    work: Floats,
) -> None:
    """Turn the matrix in `blocks` into its factor and Schur complement. `work` is and stays 0."""
    zero = simd.vector(0.0)
    for j in range(len(start) - 1):
        # work[i] = Σ_k L_ik L_jkᵀ
        q, last = np.int64(left_start[j]), np.int64(left_start[j + 1])
        while q < last:
            p, end = np.int64(left_block[q]), np.int64(left_end[q])
            b = simd.load(blocks, p)
            if left_run[q] >= 4:
                p1, p2, p3 = left_block[q + 1], left_block[q + 2], left_block[q + 3]
                b1, b2, b3 = simd.load(blocks, p1), simd.load(blocks, p2), simd.load(blocks, p3)
                for d in range(end - p):
                    i = row[p + d]
                    near = _add_product(simd.load(work, i), simd.load(blocks, p + d), b)
                    far = _add_product(zero, simd.load(blocks, p1 + d), b1)
                    near = _add_product(near, simd.load(blocks, p2 + d), b2)
                    far = _add_product(far, simd.load(blocks, p3 + d), b3)
                    simd.store(work, i, near + far)
                q += 4
            else:
                for below in range(p, end):
                    i = row[below]
                    simd.store(
                        work, i, _add_product(simd.load(work, i), simd.load(blocks, below), b)
                    )
                q += 1

        diagonal = start[j]
        own = simd.load(blocks, diagonal) - simd.load(work, j)
        simd.store(work, j, zero)
        scaling = simd.vector(1.0, 0.0, 0.0, 1.0)
        if j < eliminated:
            r00 = _inverse_root(simd.lane(own, 0), blocks[diagonal, 0])
            l10 = simd.lane(own, 2) * r00
            r11 = _inverse_root(simd.lane(own, 3) - l10 * l10, blocks[diagonal, 3])
            own = scaling = simd.vector(r00, 0.0, -l10 * r00 * r11, r11)
        simd.store(blocks, diagonal, own)
        for below in range(diagonal + 1, start[j + 1]):  # L_ij = (A_ij − work[i]) Rᵀ
            reduced = simd.load(blocks, below) - simd.load(work, row[below])
            simd.store(work, row[below], zero)
            simd.store(blocks, below, _add_product(zero, reduced, scaling))


@kernel
def forward(eliminated: int, start: Ints, row: Ints, blocks: Floats, x: Floats) -> None:
    """x ← L⁻¹ x. What is left at the boundary is the Schur complement's right-hand side."""
    for j in range(eliminated):
        d = start[j]
        a = blocks[d, 0] * x[j, 0]
        b = blocks[d, 2] * x[j, 0] + blocks[d, 3] * x[j, 1]
        x[j, 0], x[j, 1] = a, b
        for p in range(d + 1, start[j + 1]):
            x[row[p], 0] -= blocks[p, 0] * a + blocks[p, 1] * b
            x[row[p], 1] -= blocks[p, 2] * a + blocks[p, 3] * b


@kernel
def backward(eliminated: int, start: Ints, row: Ints, blocks: Floats, x: Floats) -> None:
    """x ← L⁻ᵀ x, given the solution at the boundary."""
    for j in range(eliminated - 1, -1, -1):
        d = start[j]
        known = simd.vector(0.0)
        for p in range(d + 1, start[j + 1]):
            solved = simd.top_row_doubled(simd.load_pairs(x, row[p], row[p]))
            known = simd.multiply_add(simd.load(blocks, p), solved, known)
        a = x[j, 0] - simd.lane(known, 0) - simd.lane(known, 2)
        b = x[j, 1] - simd.lane(known, 1) - simd.lane(known, 3)
        x[j, 0], x[j, 1] = blocks[d, 0] * a + blocks[d, 2] * b, blocks[d, 3] * b


def inverse_offsets(eliminated: int, start: Ints, row: Ints) -> Ints:
    """Where `invert` finds a column's later rows among those of the column of each of its rows.

    Nothing is kept for a column that has just those rows, as the dense ones at the top have.
    """
    kind = np.min_scalar_type(max(int(np.diff(start).max(initial=0)), 2**8))
    offsets = np.empty(_find_offsets(eliminated, start, row, np.empty(0, kind)), kind)
    _find_offsets(eliminated, start, row, offsets)
    return offsets


@kernel
def _find_offsets(eliminated: int, start: Ints, row: Ints, offsets: Ints) -> int:
    """With no room in `offsets`, only count them."""
    pair = 0
    for j in range(eliminated - 1, -1, -1):
        for k in range(start[j] + 1, start[j + 1]):
            top, later = start[row[k]], start[j + 1] - np.int64(k) - 1
            if start[row[k] + 1] - np.int64(top) == later + 1:
                continue
            offset = np.uint64(0)
            for i in range(later if len(offsets) else 0):
                offset += np.uint64(1)
                while row[top + offset] != row[k + 1 + i]:
                    offset += np.uint64(1)
                offsets[pair + i] = offset
            pair += later
    return pair


@inlined
def _both_ways(
    z: Block, u: Block, i: int, u_transposed: Floats, sums: Floats, across: Block
) -> Block:
    """Only Z_ik is stored, and it serves as Z_ki too."""
    simd.store(sums, i, _add_product(simd.load(sums, i), z, u))
    return across + _add_product(simd.vector(0.0), simd.load(u_transposed, i), simd.transpose(z))


@kernel
def invert(
    eliminated: int, start: Ints, row: Ints, offsets: Ints, blocks: Floats, inverse: Floats
) -> None:
    """Fill `inverse` with the blocks of Z = A⁻¹ in the pattern, given those at the boundary.

    Takahashi's recurrence, with U_k = L_kj R:  Z_ij = −Σ_k Z_ik U_k,  Z_jj = RᵀR − Σ_k Z_kjᵀ U_k.
    """
    zero = simd.vector(0.0)
    longest, pair = len(start) - 1, np.uint64(0)
    u_transposed, sums = np.empty((longest, 4)), np.empty((longest, 4))
    for j in range(eliminated - 1, -1, -1):
        first, count = start[j] + 1, np.int64(start[j + 1]) - np.int64(start[j]) - 1
        r_transposed = simd.transpose(simd.load(blocks, start[j]))
        for k in range(count):
            simd.store(
                u_transposed, k, _add_product(zero, r_transposed, simd.load(blocks, first + k))
            )
            simd.store(sums, k, zero)
        own = _add_product(zero, r_transposed, r_transposed)
        for k in range(count):
            p, u = start[row[first + k]], simd.load(u_transposed, k)
            across = zero  # Σ_i U_iᵀ Z_ik
            if start[row[first + k] + 1] - np.int64(p) == count - k:
                for i in range(k + 1, count):
                    across = _both_ways(
                        simd.load(inverse, p + i - k), u, i, u_transposed, sums, across
                    )
            else:
                for i in range(k + 1, count):
                    z = simd.load(inverse, p + offsets[pair])
                    across = _both_ways(z, u, i, u_transposed, sums, across)
                    pair += np.uint64(1)
            own_row = simd.load(inverse, p)
            total = _add_product(simd.load(sums, k), own_row, u) + simd.transpose(across)
            simd.store(inverse, first + k, zero - total)
            own = _add_product(own, simd.transpose(total), u)
        # Rounding leaves Z_jj a little asymmetric, and that part would grow down the tree.
        simd.store(inverse, start[j], (own + simd.transpose(own)) * simd.vector(0.5))


@kernel
def add_blocks(target: Floats, places: Ints, mirrored: Mask, source: Floats) -> None:
    """target[places] += source, transposing the blocks that land across the diagonal."""
    for k in range(len(places)):
        block = simd.load(source, k)
        block = simd.transpose(block) if mirrored[k] else block
        simd.store(target, places[k], simd.load(target, places[k]) + block)


@kernel
def take_blocks(source: Floats, places: Ints, mirrored: Mask) -> Floats:
    """The reverse of `add_blocks`."""
    taken = np.empty((len(places), 4))
    for k in range(len(places)):
        block = simd.load(source, places[k])
        simd.store(taken, k, simd.transpose(block) if mirrored[k] else block)
    return taken
