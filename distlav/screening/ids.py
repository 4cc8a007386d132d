"""Ids of sites and slots that mean the same on every rank: the area, and the place in it."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.kernels import kernel
from distlav.parallel.shard import Shard


def site_ids(shard: Shard, sites: Ints) -> Ints:
    return _ids(shard.area_numbers, shard.site_start, sites, 0)


def slot_ids(shard: Shard, slots: Ints) -> Ints:
    return _ids(shard.area_numbers, shard.site_start, slots, 1)


def area_of_slot(slot_id: int) -> int:
    return slot_id >> 33


def find_sites(shard: Shard, ids: Ints) -> tuple[Ints, Mask]:
    """The sites that this rank counts, and which of the ids those are."""
    return _find(shard.area_numbers, shard.site_start, ids, 0)


def find_slots(shard: Shard, ids: Ints) -> tuple[Ints, Mask]:
    return _find(shard.area_numbers, shard.site_start, ids, 1)


def joined(parts: list[Ints]) -> tuple[Ints, Ints]:
    """Several lists of ids as one, and the list that each id comes from."""
    source = np.arange(len(parts)).repeat([len(part) for part in parts])
    return np.concatenate([source[:0], *parts]), source


@kernel
def _ids(areas: Ints, site_start: Ints, places: Ints, slot_bits: int) -> Ints:
    ids = np.empty(len(places), np.int64)
    for n, place in enumerate(places):
        k = np.searchsorted(site_start, place >> slot_bits, side="right") - 1
        ids[n] = ((areas[k] << 32) - site_start[k] << slot_bits) + place
    return ids


@kernel
def _find(areas: Ints, site_start: Ints, ids: Ints, slot_bits: int) -> tuple[Ints, Mask]:
    places, here, count = np.empty(len(ids), np.int64), np.zeros(len(ids), np.bool_), 0
    for n, one in enumerate(ids):
        k = np.searchsorted(areas, one >> 32 + slot_bits)
        if k < len(areas) and areas[k] == one >> 32 + slot_bits:
            places[count] = one - ((areas[k] << 32) - site_start[k] << slot_bits)
            here[n], count = True, count + 1
    return places[:count], here
