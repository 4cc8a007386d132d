"""The size and work of each area."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Ints
from distlav.parallel.shard import Shard


@dataclass(frozen=True)
class AreaStatistics:
    buses: int  # that it owns; buses joined by a closed switch count once
    ghosts: int
    interface_buses: int  # of its own, that another area's meters touch
    meters: int  # that it holds, its neighbours' at the border included
    row_entries: int  # of those meters: the work of a sweep
    colours: int


def area_statistics(shard: Shard, colours: Ints) -> list[AreaStatistics]:
    """For this rank's areas."""
    nodes, meters = shard.nodes, shard.filled.sum(axis=1)
    own, shared = nodes.owned & ~nodes.is_switch, shard.on_interface
    entries = meters * shard.sites.lengths
    return [
        AreaStatistics(
            buses=int(own[local].sum()),
            ghosts=int(np.count_nonzero(~nodes.owned[local])),
            interface_buses=int((own & shared)[local].sum()),
            meters=int(meters[held].sum()),
            row_entries=int(entries[held].sum()),
            colours=int(count),
        )
        for local, held, count in zip(shard.node_slices, shard.site_slices, colours, strict=True)
    ]
