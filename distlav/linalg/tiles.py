"""Dense products of blocks, in tiles that stay in the registers.

A tile's height suits the processor, and has no effect on the result.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distlav.core import simd, wide
from distlav.core.arrays import Floats
from distlav.core.kernels import inlined, lean_kernel
from distlav.linalg.blocks import Block

MOST_ROWS, COLUMNS = 6, 4  # blocks in a tile
ROWS = MOST_ROWS if wide.is_native() else 2


@inlined
def pack(right: Floats, k: int, c: int, b: Block) -> None:
    """Set right[k, c] as `add_product` needs it: its diagonal, then its other two entries."""
    packed = simd.top_rows(simd.diagonal_twice(b), simd.off_diagonal_twice(b))
    simd.store(right, COLUMNS * k + c, packed)


@lean_kernel
def multiply(
    left: Floats, layout: tuple[int, int, int], right: Floats, depth: int, out: Floats, i: int
) -> None:
    """out[c, i + r] = Σ_k left[r, k] right[k, c]ᵀ, for r < ROWS and c < COLUMNS.

    `layout` has the place of left[0, 0], the stride to its next column, and how that tapers.
    """
    place, stride, taper = layout
    s0 = s1 = s2 = s3 = (wide.zero(), wide.zero(), wide.zero())
    for k in range(np.uint64(depth)):
        simd.keep_rolled()
        a = wide.load(left, place), _lower(left, place, 2), _lower(left, place, 4)
        swapped = wide.swap_columns(a[0]), wide.swap_columns(a[1]), wide.swap_columns(a[2])
        s0 = _add_column(s0, a, swapped, right, COLUMNS * np.int64(k))
        s1 = _add_column(s1, a, swapped, right, COLUMNS * np.int64(k) + 1)
        s2 = _add_column(s2, a, swapped, right, COLUMNS * np.int64(k) + 2)
        s3 = _add_column(s3, a, swapped, right, COLUMNS * np.int64(k) + 3)
        place, stride = place + stride, stride - taper
    _store_column(out, i, s0)
    _store_column(out, out.shape[1] + i, s1)
    _store_column(out, 2 * out.shape[1] + i, s2)
    _store_column(out, 3 * out.shape[1] + i, s3)


@inlined
def _lower(left: Floats, place: int, r: int) -> Any:
    return wide.load(left, place + r) if r < ROWS else wide.zero()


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


@inlined
def _store_column(out: Floats, place: int, sums: Any) -> None:
    """What is not stored, the compiler does not compute."""
    wide.store(out, place, sums[0])
    if ROWS > 2:
        wide.store(out, place + 2, sums[1])
        wide.store(out, place + 4, sums[2])
