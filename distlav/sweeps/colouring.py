"""Conflict-free mini-batches: meters of one colour share no node."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel
from distlav.meters.sites import Sites


def colour_meters(sites: Sites, site_of_meter: Ints) -> Ints:
    """Give each meter the first colour that is free at all of its nodes, busy nodes first."""
    size = int(sites.node.max(initial=0)) + 1
    load = sites.add_to_nodes(np.bincount(site_of_meter, minlength=len(sites)), size)
    busiest = sites.largest(load.clip(max=2**15 - 1).astype(np.int16))
    order = np.argsort(-busiest[site_of_meter], stable=True)
    return _first_fit(sites.start, sites.node, site_of_meter, order, size)


@kernel
def _first_fit(start: Ints, node: Ints, site: Ints, waiting: Ints, size: int) -> Ints:
    # Colours are handed out 63 at a time, so that those taken at a node fit in one word.
    colour = np.empty(len(site), np.int64)
    left, base = len(waiting), 0
    while left:
        taken = np.zeros(size, np.int64)
        count, left = left, 0
        for meter in waiting[:count]:
            first, end = start[site[meter]], start[site[meter] + 1]
            blocked = 0
            for k in range(first, end):
                blocked |= taken[node[k]]
            bit = 0
            while blocked >> bit & 1:
                bit += 1
            if bit == 63:
                waiting[left] = meter
                left += 1
                continue
            colour[meter] = base + bit
            for k in range(first, end):
                taken[node[k]] |= 1 << bit
        base += 63
    return colour
