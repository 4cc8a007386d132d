"""Arrays of 2×2 blocks. A block is four doubles, row by row."""

from __future__ import annotations

from typing import Any

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import inlined, kernel, lean_kernel

Block = Any  # a `simd` vector

_AHEAD, _CACHED = 48, 2**18  # blocks: that are fetched early, and that the caches hold


def empty_blocks(count: int) -> Floats:
    """Blocks that start on a cache line, so that no load straddles two."""
    spare = np.empty(4 * count + 8)
    skip = -spare.__array_interface__["data"][0] % 64 // 8
    return spare[skip : skip + 4 * count].reshape(count, 4)


def clear(array: Floats) -> None:
    """Filling with bytes is twice as fast."""
    array.view(np.uint8).fill(0)


@inlined
def add_product(total: Block, a: Block, b: Block) -> Block:
    """total + A Bᵀ"""
    total = simd.multiply_add(a, simd.diagonal_twice(b), total)
    return simd.multiply_add(simd.swap_columns(a), simd.off_diagonal_twice(b), total)


@inlined
def look_ahead(matrix: Floats, places: Ints, k: int) -> None:
    """Fetch a block some `places` after the kth. In a large matrix, each would else be a wait."""
    if len(matrix) > _CACHED and k + _AHEAD < len(places):
        simd.prefetch(matrix, places[np.uint64(k + _AHEAD)])


@lean_kernel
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
