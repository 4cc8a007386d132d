"""What a set of meters determines."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from distlav.areas.shard import Shard
from distlav.arrays import Ints, Mask
from distlav.linalg.gain import Gain
from distlav.linalg.nullspace import null_vector
from distlav.meters.sites import CURRENT, VOLTAGE

UNKNOWN = -1  # in `Observation.piece`

# The piece that holds the frame gives way to one that is this many times larger.
_OUTWEIGHED = 10


@dataclass(frozen=True, eq=False)
class Observation:
    """A *piece*, or observable island, is a set of nodes whose voltages are known up to a turn.

    In each electrical island one piece is *placed*: its angles count as known.
    """

    usable: Mask  # (sites, 2): the meters that lie within one piece
    piece: Ints  # a label for each node; UNKNOWN where its magnitude is not determined
    placed: Mask  # of each node
    pinned: Mask  # (nodes, 2): the unknowns to hold fixed, so that the rest are determined
    has_frame: Mask  # of each node: its island has a voltage angle among its meters


def islands_with(shard: Shard, marked_sites: Mask) -> Mask:
    """For each node, whether its electrical island holds a marked site. Collective."""
    here = np.unique(shard.nodes.island[shard.sites.anchor[marked_sites & shard.counted]])
    return np.isin(shard.nodes.island, np.concatenate(shard.world.all_gather(here)))


def observe(shard: Shard, gain: Gain, usable: Mask, prune: bool = True) -> Observation:
    """Find the pieces. With `prune`, drop the meters that reach across them. Collective."""
    sites, nodes = shard.sites, shard.nodes
    while True:
        # Half of a current phasor has two solutions, so it never counts on its own.
        half_phasor = (sites.form == CURRENT) & (usable[:, 0] != usable[:, 1])
        has_frame = islands_with(shard, (sites.form == VOLTAGE) & usable[:, 1])
        pinned = np.column_stack([np.zeros(shard.size, bool), nodes.is_reference & ~has_frame])
        change, free = null_vector(shard, gain, usable & ~half_phasor[:, None], pinned)
        piece = np.where(change[:, 0] == 0, change[:, 1], UNKNOWN)
        if not shard.count((piece != 0) & ~nodes.is_switch):
            return Observation(usable, piece, ~nodes.is_switch, pinned | free, has_frame)
        loose = usable & reaching_out(shard, piece)[:, None]
        if not (prune and shard.count(loose)):
            return Observation(usable, piece, _placed(shard, piece), pinned | free, has_frame)
        usable = usable & ~loose


def reaching_out(shard: Shard, piece: Ints) -> Mask:
    """The sites that do not lie within one piece."""
    sites = shard.sites
    home = piece[sites.anchor]
    foreign = (piece[sites.node] != np.repeat(home, sites.lengths)) & ~shard.nodes.is_switch[
        sites.node
    ]
    return (home == UNKNOWN) | np.logical_or.reduceat(foreign, sites.start[:-1])


def _placed(shard: Shard, piece: Ints) -> Mask:
    nodes = shard.nodes
    known = (piece != UNKNOWN) & ~nodes.is_switch
    pairs = np.column_stack([nodes.island, piece])[known & nodes.owned]
    sizes: Counter[tuple[int, int]] = Counter()
    for labels, counts in shard.world.all_gather(np.unique(pairs, axis=0, return_counts=True)):
        sizes.update(dict(zip(map(tuple, labels.tolist()), counts.tolist(), strict=True)))
    chosen = np.zeros(nodes.island.max(initial=0) + 1, np.int64)  # piece 0 holds the frame
    for (island, label), size in sorted(sizes.items(), key=lambda item: (item[1], item[0])):
        framed = sizes[island, 0]
        if island < len(chosen) and size > max(1, _OUTWEIGHED * framed * (framed > 1)):
            chosen[island] = label
    return known & (piece == chosen[nodes.island])
