"""Groups of sites that hang together by shared nodes, across areas and ranks."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.kernels import kernel
from distlav.core.union_find import unite
from distlav.parallel.shard import Shard


def group_totals(shard: Shard, members: Ints, amounts: Ints) -> Ints:
    """For each member site, the column sums of `amounts` over its whole group. Collective.

    Groups are found within the rank. Only those that reach a border are then matched up.
    """
    sites = shard.sites
    group, label, totals = _local_groups(sites.start, sites.node, members, amounts, shard.size)
    if shard.has_interface:
        shared = shard.interface[label[shard.interface] >= 0]
        rows = np.column_stack([shard.nodes.number[shared], label[shared], totals[label[shared]]])
        reports = shard.world.all_gather_rows(rows)
        totals[label[shared]] = _merge(reports)[shard.world.rank]
    return totals[group]


def _merge(reports: list[Ints]) -> list[Ints]:
    """Each rank reports rows of a node, its group there, and that group's totals. Add them up."""
    rows, ends = np.concatenate(reports), np.cumsum([len(report) for report in reports])
    piece = np.repeat(np.arange(len(reports)), np.diff(ends, prepend=0)) + len(reports) * rows[:, 1]
    by_node, by_piece = np.argsort(rows[:, 0]), np.argsort(piece)
    return np.split(_add_over_groups(rows, piece, by_node, by_piece), ends[:-1])


@kernel
def _local_groups(
    start: Ints, node: Ints, members: Ints, amounts: Ints, size: int
) -> tuple[Ints, Ints, Ints]:
    """The group of each member, that of each node or else −1, and each group's totals."""
    leader, label = np.arange(len(members)), np.full(size, -1)
    for m, s in enumerate(members):
        for k in range(start[s], start[s + 1]):
            if label[node[k]] >= 0:
                unite(leader, m, label[node[k]])
            label[node[k]] = m
    totals = np.zeros_like(amounts)
    for m, s in enumerate(members):
        leader[m] = leader[leader[m]]
        for c in range(amounts.shape[1]):
            totals[leader[m], c] += amounts[m, c]
        for k in range(start[s], start[s + 1]):
            label[node[k]] = leader[m]
    return leader, label, totals


@kernel
def _add_over_groups(rows: Ints, piece: Ints, by_node: Ints, by_piece: Ints) -> Ints:
    leader, repeats = np.arange(len(rows)), np.zeros(len(rows), np.bool_)
    for k in range(1, len(rows)):
        if rows[by_node[k], 0] == rows[by_node[k - 1], 0]:
            unite(leader, by_node[k], by_node[k - 1])
        if piece[by_piece[k]] == piece[by_piece[k - 1]]:
            unite(leader, by_piece[k], by_piece[k - 1])
            repeats[by_piece[k]] = True
    totals = np.zeros((len(rows), rows.shape[1] - 2), np.int64)
    for k in range(len(rows)):
        leader[k] = leader[leader[k]]
        for c in range(0 if repeats[k] else totals.shape[1]):
            totals[leader[k], c] += rows[k, 2 + c]
    for k in range(len(rows)):
        for c in range(totals.shape[1]):
            totals[k, c] = totals[leader[k], c]
    return totals
