"""Ids of sites and slots that mean the same on every rank: the area, and the place in it."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.parallel.shard import Shard


def site_ids(shard: Shard, sites: Ints) -> Ints:
    k = np.searchsorted(shard.site_start, sites, side="right") - 1
    return np.array(shard.areas, np.int64)[k] << 32 | sites - shard.site_start[k]


def slot_ids(shard: Shard, slots: Ints) -> Ints:
    return 2 * site_ids(shard, slots // 2) + slots % 2


def area_of_slot(slot_id: int) -> int:
    return slot_id >> 33


def find_sites(shard: Shard, ids: Ints) -> tuple[Ints, Mask]:
    """The sites that this rank counts, and which of the ids those are."""
    first = np.full(len(shard.rank_of_area), -1)
    first[shard.areas] = shard.site_start[:-1]
    start = first[ids >> 32]
    return (start + (ids & 2**32 - 1))[start >= 0], start >= 0


def find_slots(shard: Shard, ids: Ints) -> tuple[Ints, Mask]:
    sites, here = find_sites(shard, ids // 2)
    return 2 * sites + ids[here] % 2, here


def joined(parts: list[Ints]) -> tuple[Ints, Ints]:
    """Several lists of ids as one, and the list that each id comes from."""
    source = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return np.concatenate([np.zeros(0, np.int64), *parts]), source
