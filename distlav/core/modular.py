"""Arithmetic modulo a prime, for kernels to inline."""

from __future__ import annotations

import numpy as np

from distlav.core import simd
from distlav.core.kernels import inlined

PRIME = 2**61 - 1


@inlined
def add(a: int, b: int) -> int:
    return a + b - PRIME if a + b >= PRIME else a + b


@inlined
def times(a: int, b: int) -> int:
    high, low = simd.wide_product(a, b)  # 2⁶¹ ≡ 1
    return add(np.int64(high << 3 | low >> 61), np.int64(low) & PRIME)


@inlined
def reciprocals(a: int, b: int) -> tuple[int, int]:
    """Two for the price of one, from (a b)^(p − 2) by Fermat's little theorem. Zero for zero."""
    product = times(max(a, 1), max(b, 1))
    power = product
    for bit in range(59, -1, -1):
        power = times(power, power)
        if bit != 1:
            power = times(power, product)
    return times(power, max(b, 1)) * (a != 0), times(power, max(a, 1)) * (b != 0)


@inlined
def scramble(a: int, b: int) -> int:
    """A fixed pseudo-random residue, not zero, for two numbers below 2³²."""
    x = np.uint64(a << 32 | b) + np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)):
        x = (x ^ x >> np.uint64(30)) * multiplier
    return np.int64((x ^ x >> np.uint64(31)) >> np.uint64(4)) + 1  # type: ignore[return-value]
