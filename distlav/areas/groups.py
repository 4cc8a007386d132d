"""Groups of sites that hang together by shared nodes, across areas and ranks."""

from __future__ import annotations

import numpy as np

from distlav.areas.shard import Shard
from distlav.arrays import Ints
from distlav.kernels import kernel


def group_totals(shard: Shard, members: Ints, amounts: Ints) -> Ints:
    """For each member site, the column sums of `amounts` over its whole group. Collective.

    Groups are found within the rank. Only those that reach a border are then matched up.
    """
    sites = shard.sites.select(members)
    used, local = np.unique(sites.node, return_inverse=True)
    anchor = local[sites.start[:-1]]
    count, label = _components(len(used), np.repeat(anchor, sites.lengths), local)
    totals = np.zeros((count, amounts.shape[1]), np.int64)
    np.add.at(totals, label[anchor], amounts)

    if not shard.has_interface:
        return totals[label[anchor]]
    shared = shard.on_interface[used]
    bordering, piece = np.unique(label[shared], return_inverse=True)
    reports = shard.world.all_gather((shard.nodes.number[used[shared]], piece, totals[bordering]))
    offsets = np.cumsum([0, *(len(report[2]) for report in reports)])
    pieces = np.concatenate([report[1] + offsets[k] for k, report in enumerate(reports)])
    nodes, node = np.unique(np.concatenate([report[0] for report in reports]), return_inverse=True)
    count, whole = _components(offsets[-1] + len(nodes), pieces, offsets[-1] + node)
    merged = np.zeros((count, amounts.shape[1]), np.int64)
    np.add.at(merged, whole[: offsets[-1]], np.concatenate([report[2] for report in reports]))
    totals[bordering] = merged[whole[offsets[shard.world.rank] + np.arange(len(bordering))]]
    return totals[label[anchor]]


@kernel
def _components(size: int, a: Ints, b: Ints) -> tuple[int, Ints]:
    """Union-find. The graphs are tiny, and SciPy's set-up alone would take ten times as long."""
    leader = np.arange(size)
    for k in range(len(a)):
        i, j = a[k], b[k]
        while leader[i] != leader[j]:
            if leader[i] < leader[j]:
                i, j = j, i
            above, leader[i] = leader[i], leader[j]
            i = above
    count = 0
    for i in range(size):
        if leader[i] == i:
            leader[i], count = count, count + 1
        else:
            leader[i] = leader[leader[i]]
    return count, leader
