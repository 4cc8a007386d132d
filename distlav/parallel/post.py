"""Letters between areas, for set-up."""

from __future__ import annotations

import pickle
from collections import defaultdict
from typing import TypeVar

import numpy as np

from distlav.core.arrays import Ints
from distlav.parallel.world import World

T = TypeVar("T")


def deliver(
    world: World, rank_of_area: Ints, letters: dict[tuple[int, int], T]
) -> dict[tuple[int, int], T]:
    """Send letters, each under (sender, addressee). Return those for this rank, in that order.

    Only the addressee's rank sees a letter. Collective.
    """
    bags: dict[int, dict[tuple[int, int], T]] = defaultdict(dict)
    for (sender, addressee), letter in letters.items():
        bags[int(rank_of_area[addressee])][sender, addressee] = letter
    arrived = bags.pop(world.rank, {})
    sends = [(rank, np.frombuffer(pickle.dumps(bag), np.uint8)) for rank, bag in bags.items()]
    sizes = world.all_gather({rank: len(bag) for rank, bag in sends})
    receives = [
        (rank, np.empty(size[world.rank], np.uint8))
        for rank, size in enumerate(sizes)
        if world.rank in size
    ]
    world.exchange(sends, receives)
    for _, bag in receives:
        arrived |= pickle.loads(bag.data)
    return {ends: arrived[ends] for ends in sorted(arrived)}
