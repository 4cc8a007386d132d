"""The factor of a front whose triangle is full, as those at the top of the tree nearly are.

It works on tiles that stay in the registers, and leaves what `cholesky.factor` would.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distlav.core import simd, wide
from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.elimination.fill import block_updates
from distlav.linalg.blocks import Block, add_product
from distlav.linalg.cholesky import invert_root
from distlav.linalg.pattern import Pattern
from distlav.meters.sites import starts_of

_ROWS, _COLUMNS = 6, 4  # blocks in a tile
_LEAST_SIZE = 48  # below which tiles gain nothing
_FULL_ENOUGH = 0.75  # of a full front's work and blocks; tiles are 1.75 times as fast


def is_full(pattern: Pattern) -> bool:
    size = len(pattern.start) - 1
    return size >= _LEAST_SIZE and len(pattern.row) == size * (size + 1) // 2


def is_worth_filling(pattern: Pattern) -> bool:
    lengths = np.arange(len(pattern.start) - 1, 0, -1)
    if len(lengths) < _LEAST_SIZE or len(pattern.row) < _FULL_ENOUGH * lengths.sum():
        return False
    work, most = (block_updates(s, pattern.eliminated) for s in (pattern.start, starts_of(lengths)))
    return work.sum() > _FULL_ENOUGH * most.sum()


@inlined
def _add_column(sums: Any, a: Any, swapped: Any, right: Floats, place: int) -> Any:
    """`add_product` for the three pairs of blocks in one column of a tile."""
    diagonal, off = wide.repeat_pair(right, 2 * place), wide.repeat_pair(right, 2 * place + 1)
    fused = wide.multiply_add
    return (
        fused(swapped[0], off, fused(a[0], diagonal, sums[0])),
        fused(swapped[1], off, fused(a[1], diagonal, sums[1])),
        fused(swapped[2], off, fused(a[2], diagonal, sums[2])),
    )


@lean_kernel
def _tile(left: Floats, origin: Ints, i: int, right: Floats, depth: int, out: Floats) -> None:
    """out[c, i + r] = Σ_k left[origin[k] + i + r] right[k, c]ᵀ, for r < _ROWS and c < _COLUMNS"""
    s0 = s1 = s2 = s3 = (wide.zero(), wide.zero(), wide.zero())
    for k in range(np.uint64(depth)):
        simd.keep_rolled()
        p = origin[k] + i
        a = wide.load(left, p), wide.load(left, p + 2), wide.load(left, p + 4)
        swapped = wide.swap_columns(a[0]), wide.swap_columns(a[1]), wide.swap_columns(a[2])
        s0 = _add_column(s0, a, swapped, right, 4 * np.int64(k))
        s1 = _add_column(s1, a, swapped, right, 4 * np.int64(k) + 1)
        s2 = _add_column(s2, a, swapped, right, 4 * np.int64(k) + 2)
        s3 = _add_column(s3, a, swapped, right, 4 * np.int64(k) + 3)
    _store_column(out, i, s0)
    _store_column(out, out.shape[1] + i, s1)
    _store_column(out, 2 * out.shape[1] + i, s2)
    _store_column(out, 3 * out.shape[1] + i, s3)


@inlined
def _store_column(out: Floats, place: int, sums: Any) -> None:
    wide.store(out, place, sums[0])
    wide.store(out, place + 2, sums[1])
    wide.store(out, place + 4, sums[2])


@inlined
def _pack(right: Floats, place: int, b: Block) -> None:
    """As `add_product` needs B: its diagonal, then its other two entries."""
    simd.store(right, place, simd.top_rows(simd.diagonal_twice(b), simd.off_diagonal_twice(b)))


@kernel
def factor(eliminated: int, start: Ints, blocks: Floats) -> None:
    size = len(start) - 1
    origin = start[:-1] - np.arange(size)  # block (i, j) lies at origin[j] + i
    right, sums = np.zeros((eliminated * _COLUMNS, 4)), np.empty((_COLUMNS, size, 4))
    for first in range(0, size, _COLUMNS):
        depth, width = min(first, eliminated), min(_COLUMNS, size - first)
        for k in range(depth):
            for c in range(width):
                _pack(right, _COLUMNS * k + c, simd.load(blocks, origin[k] + first + c))
        for end in range(size, first, -_ROWS):  # the last tile may reach above the diagonal
            _tile(blocks, origin, max(end - _ROWS, 0), right, depth, sums)
        for j in range(first, first + width):
            _finish_column(eliminated, origin, first, j, sums[j - first], blocks)


@lean_kernel
def _finish_column(
    eliminated: int, origin: Ints, first: int, j: int, sums: Floats, blocks: Floats
) -> None:
    """`sums` has Σ_k L_ik L_jkᵀ over the columns before `first`."""
    for k in range(first, min(j, eliminated)):
        top, b = origin[k], simd.load(blocks, origin[k] + j)
        for i in range(j, len(origin)):
            simd.store(sums, i, add_product(simd.load(sums, i), simd.load(blocks, top + i), b))
    top, scaling = origin[j], simd.vector(1.0, 0.0, 0.0, 1.0)
    own = simd.load(blocks, top + j) - simd.load(sums, j)
    if j < eliminated:
        own = scaling = invert_root(own, simd.load(blocks, top + j))
    simd.store(blocks, top + j, own)
    for i in range(j + 1, len(origin)):  # L_ij = (A_ij − sums[i]) Rᵀ
        reduced = simd.load(blocks, top + i) - simd.load(sums, i)
        simd.store(blocks, top + i, add_product(simd.vector(0.0), reduced, scaling))
