"""The selected inverse: the blocks of Z = A⁻¹ that lie in the pattern of A's Cholesky factor.

Takahashi's recurrence, with U_k = L_kj R:  Z_ij = −Σ_k Z_ik U_k,  Z_jj = RᵀR − Σ_k Z_kjᵀ U_k.
Only Z_ik with i ≥ k is stored, and it serves as Z_ki too.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.linalg import tiles
from distlav.linalg.blocks import Block, add_product, look_ahead


@kernel
def invert(start: Ints, panel: Ints, target: Ints, blocks: Floats, inverse: Floats) -> None:
    """Fill `inverse` from the factor in `blocks`, given its own blocks at the boundary."""
    longest = size = 0
    for k in range(len(panel) - 1):
        length = start[panel[k] + 1] - np.int64(start[panel[k]])
        longest, size = max(longest, length), max(size, length * (panel[k + 1] > panel[k] + 1))
    size += tiles.ROWS * (size > 0)
    u, sums = np.empty((2, tiles.COLUMNS, max(longest, size), 4))
    right, square = np.zeros((size * tiles.COLUMNS, 4)), np.zeros((size * size, 4))
    pair = len(target)
    for k in range(len(panel) - 2, -1, -1):
        begin, end = np.int64(panel[k]), np.int64(panel[k + 1])
        below = start[end] - np.int64(start[end - 1]) - 1
        pair -= below * (below + 1) // 2
        if end == begin + 1:
            _invert_column(np.int64(start[begin]), below, target, pair, blocks, inverse, u, sums)
        else:
            _spread(end - begin, end - begin + below, target, pair, inverse, square)
            _invert_panel(begin, end, start, blocks, inverse, square, u, right, sums)


@inlined
def _symmetric(own: Block) -> Block:
    """Rounding leaves Z_jj a little asymmetric, and that part would grow down the tree."""
    return (own + simd.transpose(own)) * simd.vector(0.5)


@inlined
def _invert_column(
    top: int,
    count: int,
    target: Ints,
    first_pair: int,
    blocks: Floats,
    inverse: Floats,
    u: Floats,
    sums: Floats,
) -> None:
    """`u` gets each U_kᵀ, and the rows of that with their entries doubled."""
    zero, fused, pair = simd.vector(0.0), simd.multiply_add, np.uint64(first_pair)
    r_transposed = simd.transpose(simd.load(blocks, top))
    for k in range(count):
        simd.keep_rolled()
        own = add_product(zero, r_transposed, simd.load(blocks, top + 1 + k))
        simd.store(u, 3 * k, own)
        simd.store(u, 3 * k + 1, simd.top_row_doubled(own))
        simd.store(u, 3 * k + 2, simd.bottom_row_doubled(own))
        simd.store(sums, k, zero)
    diagonal = add_product(zero, r_transposed, r_transposed)
    for k in range(count):
        own, left, right = simd.load(u, 3 * k), zero, zero
        total = add_product(simd.load(sums, k), simd.load(inverse, target[pair]), own)
        pair += np.uint64(1)
        for i in range(k + 1, count):
            simd.keep_rolled()
            z = simd.load(inverse, target[pair])
            simd.store(sums, i, add_product(simd.load(sums, i), z, own))
            left = fused(z, simd.load(u, 3 * i + 1), left)
            right = fused(z, simd.load(u, 3 * i + 2), right)
            pair += np.uint64(1)
        # The columns of Σ_i Z_ikᵀ U_i are the sums of the rows of `left` and of `right`.
        total = total + simd.transpose(simd.top_rows(left, right) + simd.bottom_rows(left, right))
        simd.store(inverse, top + 1 + k, zero - total)
        diagonal = add_product(diagonal, simd.transpose(total), own)
    simd.store(inverse, top, _symmetric(diagonal))


@inlined
def _place(size: int, i: int, k: int) -> Any:
    """A square is kept in strips of a tile's height."""
    strip, r = divmod(np.uint32(i), np.uint32(tiles.ROWS))
    return (np.int64(strip) * size + k) * tiles.ROWS + np.int64(r)


@inlined
def _set_both(square: Floats, size: int, i: int, k: int, z: Block) -> None:
    simd.store(square, _place(size, i, k), z)
    simd.store(square, _place(size, k, i), simd.transpose(z))


@lean_kernel
def _spread(
    width: int, size: int, target: Ints, first_pair: int, inverse: Floats, square: Floats
) -> None:
    """Fill both halves of a square with Z between the rows below a panel."""
    pair = np.uint64(first_pair)
    for k in range(width, size):
        for i in range(k, size):
            simd.keep_rolled()
            look_ahead(inverse, target, np.int64(pair))
            _set_both(square, size, i, k, simd.load(inverse, target[pair]))
            pair += np.uint64(1)


@lean_kernel
def _invert_panel(
    begin: int,
    end: int,
    start: Ints,
    blocks: Floats,
    inverse: Floats,
    square: Floats,
    u: Floats,
    right: Floats,
    sums: Floats,
) -> None:
    """A few columns at a time, from the last. Tiles sum over the rows `later` than all of them."""
    zero, size, stride = simd.vector(0.0), start[begin + 1] - np.int64(start[begin]), u.shape[1]
    for later in range(end - begin, 0, -tiles.COLUMNS):
        first = max(later - tiles.COLUMNS, 0)
        for j in range(first, later):
            top = start[begin + j] - j
            r_transposed = simd.transpose(simd.load(blocks, top + j))
            for k in range(j + 1, size):
                simd.keep_rolled()
                own = add_product(zero, r_transposed, simd.load(blocks, top + k))
                simd.store(u, (j - first) * stride + k, own)
                if k >= later:
                    tiles.pack(right, k - later, j - first, own)
        for i in range(later - later % tiles.ROWS, size, tiles.ROWS):
            layout = _place(size, i, later), tiles.ROWS, 0
            tiles.multiply(square, layout, right, size - later, sums, i)
        for j in range(later - 1, first - 1, -1):
            top, of_j = start[begin + j] - j, (j - first) * stride
            r_transposed = simd.transpose(simd.load(blocks, top + j))
            diagonal = add_product(zero, r_transposed, r_transposed)
            for i in range(j + 1, size):
                total = simd.load(sums, of_j + i) if i >= later else zero
                for k in range(j + 1, later if i >= later else size):
                    simd.keep_rolled()
                    z = simd.load(square, _place(size, i, k))
                    total = total + add_product(zero, z, simd.load(u, of_j + k))
                _set_both(square, size, i, j, zero - total)
                simd.store(inverse, top + i, zero - total)
                own = simd.load(u, of_j + i)
                diagonal = diagonal + add_product(zero, simd.transpose(total), own)
            simd.store(square, _place(size, j, j), _symmetric(diagonal))
            simd.store(inverse, top + j, _symmetric(diagonal))
