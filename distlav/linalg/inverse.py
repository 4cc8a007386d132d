"""The selected inverse: the blocks of Z = A⁻¹ that lie in the pattern of A's Cholesky factor."""

from __future__ import annotations

from typing import Any

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import inlined, kernel
from distlav.linalg.blocks import Block, add_product


def inverse_offsets(eliminated: int, start: Ints, row: Ints) -> Ints:
    """Where `invert` finds a column's later rows among those of the column of each of its rows.

    They begin with 1, 2, 3 …, which serves every column that has just those rows, as the dense
    ones at the top have. A column with just its parent's rows shares that one's offsets.
    """
    longest = int(np.diff(start).max(initial=0))
    kind = np.min_scalar_type(max(longest, 2**8))
    offsets = np.empty(find_offsets(eliminated, start, row, longest, np.empty(0, kind)), kind)
    offsets[:longest] = np.arange(1, longest + 1)
    find_offsets(eliminated, start, row, longest, offsets)
    return offsets


@inlined
def _repeats_parent(eliminated: int, start: Ints, row: Ints, j: int) -> bool:
    """Whether column j has, below its diagonal, the very rows of the next one."""
    if j + 1 == eliminated:
        return False
    below = start[j + 1] - np.int64(start[j]) - 1
    return below == start[j + 2] - np.int64(start[j + 1]) and row[start[j] + 1] == j + 1


@kernel
def find_offsets(eliminated: int, start: Ints, row: Ints, pair: int, offsets: Ints) -> int:
    """With no room in `offsets`, only count them."""
    for j in range(eliminated - 1, -1, -1):
        if _repeats_parent(eliminated, start, row, j):
            continue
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
def _locate(start: Ints, column: int, later: int, pair: int) -> tuple[Any, Any, Any]:
    """A column's first block, its first offset, and the next offset that is unused."""
    top = np.int64(start[column])
    has_more_rows = start[column + 1] - top != later + 1
    return top, pair * has_more_rows, pair + later * has_more_rows


@inlined
def _finish(total: Block, diagonal: Block, u: Block, left: Block, right: Block) -> Block:
    """Add Z_kk U_k, and Σ_i Z_ikᵀ U_i, whose columns are the sums of the rows of the last two."""
    across = simd.top_rows(left, right) + simd.bottom_rows(left, right)
    return add_product(total, diagonal, u) + simd.transpose(across)


@kernel
def invert(
    eliminated: int, start: Ints, row: Ints, offsets: Ints, blocks: Floats, inverse: Floats
) -> None:
    """Fill `inverse` from the factor in `blocks`, given its own blocks at the boundary.

    Takahashi's recurrence, with U_k = L_kj R:  Z_ij = −Σ_k Z_ik U_k,  Z_jj = RᵀR − Σ_k Z_kjᵀ U_k.
    Only Z_ik with i ≥ k is stored, and it serves as Z_ki too. Two k, named a and b, go together.
    """
    zero, fused, pair = simd.vector(0.0), simd.multiply_add, 0
    for j in range(len(start) - 1):
        pair = max(pair, start[j + 1] - np.int64(start[j]))
    u_transposed, sums, u_left, u_right = np.empty((4, pair, 4))
    of_parent = pair
    for j in range(eliminated - 1, -1, -1):
        pair = of_parent = of_parent if _repeats_parent(eliminated, start, row, j) else pair
        first, count = np.int64(start[j]) + 1, start[j + 1] - np.int64(start[j]) - 1
        r_transposed = simd.transpose(simd.load(blocks, start[j]))
        for k in range(count):
            simd.keep_rolled()
            u = add_product(zero, r_transposed, simd.load(blocks, first + k))
            simd.store(u_transposed, k, u)
            simd.store(u_left, k, simd.top_row_doubled(u))
            simd.store(u_right, k, simd.bottom_row_doubled(u))
            simd.store(sums, k, zero)
        own = add_product(zero, r_transposed, r_transposed)
        for k in range(0, count - 1, 2):
            a, a_offset, pair = _locate(start, row[np.uint64(first + k)], count - k - 1, pair)
            b, b_offset, pair = _locate(start, row[np.uint64(first + k + 1)], count - k - 2, pair)
            ua, ub = simd.load(u_transposed, k), simd.load(u_transposed, k + 1)
            za = simd.load(inverse, a + offsets[np.uint64(a_offset)])
            b_sum = add_product(simd.load(sums, k + 1), za, ua)
            a_left, a_right = za * simd.load(u_left, k + 1), za * simd.load(u_right, k + 1)
            b_left = b_right = zero
            for d in range(count - k - 2):
                simd.keep_rolled()
                i = k + 2 + d
                za = simd.load(inverse, a + offsets[np.uint64(a_offset + d + 1)])
                zb = simd.load(inverse, b + offsets[np.uint64(b_offset + d)])
                simd.store(sums, i, add_product(add_product(simd.load(sums, i), za, ua), zb, ub))
                left, right = simd.load(u_left, i), simd.load(u_right, i)
                a_left, a_right = fused(za, left, a_left), fused(za, right, a_right)
                b_left, b_right = fused(zb, left, b_left), fused(zb, right, b_right)
            za = _finish(simd.load(sums, k), simd.load(inverse, a), ua, a_left, a_right)
            zb = _finish(b_sum, simd.load(inverse, b), ub, b_left, b_right)
            simd.store(inverse, first + k, zero - za)
            simd.store(inverse, first + k + 1, zero - zb)
            own = own + add_product(
                add_product(zero, simd.transpose(za), ua), simd.transpose(zb), ub
            )
        if count % 2:
            k, ua = count - 1, simd.load(u_transposed, count - 1)
            diagonal = simd.load(inverse, start[row[np.uint64(first + k)]])
            za = add_product(simd.load(sums, k), diagonal, ua)
            simd.store(inverse, first + k, zero - za)
            own = add_product(own, simd.transpose(za), ua)
        # Rounding leaves Z_jj a little asymmetric, and that part would grow down the tree.
        simd.store(inverse, start[j], (own + simd.transpose(own)) * simd.vector(0.5))
