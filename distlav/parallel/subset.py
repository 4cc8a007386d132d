"""A part of a shard, as a shard."""

from __future__ import annotations

import dataclasses

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.grid.columns import take
from distlav.parallel.halo import Halo
from distlav.parallel.shard import Shard


def subset(shard: Shard, kept: Mask) -> tuple[Shard, Ints, Ints]:
    """Keep some nodes, on which all copies agree, and the counted sites that lie within them.

    Return also where the part's nodes and sites are in the whole shard.
    """
    nodes = np.flatnonzero(kept)
    sites = np.flatnonzero(shard.counted > shard.sites.touching(~kept))
    renumbered: Ints = np.empty(len(kept), np.int64)
    renumbered[nodes] = np.arange(len(nodes))
    rows = shard.sites.select(sites)
    mirrored, ghosts = (
        {rank: renumbered[local[kept[local]]] for rank, local in lists.items() if kept[local].any()}
        for lists in (shard.halo.mirrored, shard.halo.ghosts)
    )
    part = dataclasses.replace(
        shard,
        node_start=np.searchsorted(nodes, shard.node_start),
        site_start=np.searchsorted(sites, shard.site_start),
        nodes=take(shard.nodes, nodes),
        sites=dataclasses.replace(rows, node=renumbered[rows.node].astype(np.uint32)),
        counted=shard.counted[sites],
        filled=shard.filled[sites],
        halo=Halo(mirrored, ghosts),
        guests=Halo({}, {}),
        equipment=None,
    )
    return part, nodes, sites
