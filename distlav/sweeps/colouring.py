"""Conflict-free mini-batches: meters of one colour share no node."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel
from distlav.core.simd import lowest_bit
from distlav.meters.sites import Sites


def colour_meters(sites: Sites, site_of_meter: Ints) -> Ints:
    """Give each meter the first colour that is free at all of its nodes, busy nodes first."""
    site, size = site_of_meter.astype(np.uint32, copy=False), int(sites.node.max(initial=0)) + 1
    order, colour = np.empty(len(site), np.uint32), np.empty(len(site), np.int32)
    _busiest_first(sites.start, sites.node, site, size, colour, order)
    _first_fit(sites.start, sites.node, site, order, size, colour)
    return colour


@kernel
def _busiest_first(
    start: Ints, node: Ints, site: Ints, size: int, busiest: Ints, order: Ints
) -> None:
    """Sort the meters by counting, by the most meters that touch one of their nodes."""
    load = np.zeros(size, np.int32)
    for s in site:
        for k in range(start[s], start[s + 1]):
            load[node[k]] += 1
    free = np.zeros(load.max() + 2, np.int64)
    for meter, s in enumerate(site):
        most = 0
        for k in range(start[s], start[s + 1]):
            most = max(most, load[node[k]])
        busiest[meter] = most
        free[most - 1] += 1
    for most in range(len(free) - 3, -1, -1):
        free[most] += free[most + 1]
    for meter, most in enumerate(busiest):
        order[free[most]] = meter
        free[most] += 1


@kernel
def _first_fit(start: Ints, node: Ints, site: Ints, waiting: Ints, size: int, colour: Ints) -> None:
    # Colours are handed out 63 at a time, so that those taken at a node fit in one word.
    left, base = len(waiting), 0
    while left:
        taken = np.zeros(size, np.int64)
        count, left = left, 0
        for meter in waiting[:count]:
            first, end = start[site[meter]], start[site[meter] + 1]
            blocked = 0
            for k in range(first, end):
                blocked |= taken[node[k]]
            bit = lowest_bit(~blocked)
            if bit == 63:
                waiting[left] = meter
                left += 1
                continue
            colour[meter] = base + bit
            for k in range(first, end):
                taken[node[k]] |= 1 << bit
        base += 63
