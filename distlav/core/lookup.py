"""Finding whole numbers in a list. A binary search of a long one waits for memory at each turn."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.kernels import inlined, kernel

NOT_FOUND = -2  # not -1, which often means "none"
_SCATTER = 2654435761  # spreads runs of numbers over a hash table


def places_among(number: Ints, wanted: Ints) -> Ints:
    """Where each is in `number`, or else its length."""
    return _places_among(number.astype(np.int64, copy=False), wanted.astype(np.int64, copy=False))


@kernel
def empty_table(keys: int) -> Ints:
    """For the positions of so many."""
    return np.full(2 ** int(np.log2(4 * keys + 1)), NOT_FOUND, np.int32)


@inlined
def slot_for(table: Ints, keys: Ints, key: int) -> int:
    """The one that holds a key, or else is free for it."""
    mask = len(table) - 1
    k = (np.int64(key) ^ np.int64(key) >> 32) * _SCATTER >> 16 & mask
    while table[k] != NOT_FOUND and keys[table[k]] != key:
        k = k + 1 & mask
    return int(k)


@kernel
def index_of(keys: Ints) -> tuple[Ints, Ints]:
    """A table for `look_up`, and for each key the position of the next equal one."""
    table, following = empty_table(len(keys)), np.empty(len(keys), np.int32)
    for place in range(len(keys) - 1, -1, -1):
        k = slot_for(table, keys, keys[place])
        following[place], table[k] = table[k], place
    return table, following


@kernel
def look_up(table: Ints, keys: Ints, wanted: Ints) -> Ints:
    """The first position of each among the keys, or else NOT_FOUND."""
    places = np.empty(len(wanted), np.int32)
    for n, key in enumerate(wanted):
        places[n] = table[slot_for(table, keys, key)]
    return places


@kernel
def _places_among(number: Ints, wanted: Ints) -> Ints:
    places = look_up(index_of(number)[0], number, wanted).astype(np.int64)
    places[places == NOT_FOUND] = len(number)
    return places
