"""Finding whole numbers in a list. A binary search of a long one waits for memory at each turn."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel

_SCATTER = 2654435761  # spreads runs of numbers over a hash table


@kernel
def places_among(number: Ints, wanted: Ints) -> Ints:
    """Where each is in `number`, or else its length."""
    mask = 2 ** int(np.log2(4 * len(number) + 1)) - 1
    table, places = np.full(mask + 1, len(number)), np.empty(len(wanted), np.int64)
    for place, key in enumerate(number):
        k = key * _SCATTER >> 16 & mask
        while table[k] < len(number):
            k = k + 1 & mask
        table[k] = place
    for n, key in enumerate(wanted):
        k = key * _SCATTER >> 16 & mask
        while table[k] < len(number) and number[table[k]] != key:
            k = k + 1 & mask
        places[n] = table[k]
    return places
