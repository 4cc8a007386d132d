"""What a set of meters determines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.linalg.gain import Gain
from distlav.meters.sites import CURRENT, VOLTAGE
from distlav.observability.nullspace import null_vector
from distlav.parallel.shard import Shard

UNKNOWN = -1  # in `Observation.piece`

# The piece that holds the frame gives way to one that is this many times larger.
_OUTWEIGHED = 10
_DEAD_VOLTAGE = 0.1  # per unit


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


def in_dead_island(shard: Shard, value: Floats, reporting: Mask) -> Mask:
    """The sites of the islands in which over two thirds of the voltage meters read about zero.

    Such an island is switched off. It has no angles, and a solve would never settle. Collective.
    """
    sites = shard.sites
    dead = abs(value[sites.voltages, 0]) < _DEAD_VOLTAGE
    if not shard.count(dead):
        return np.zeros(len(sites), bool)
    voting = reporting[sites.voltages, 0] & shard.counted[sites.voltages]
    island, dead = shard.nodes.island[sites.anchor[sites.voltages[voting]]], dead[voting]
    suspects = np.unique(np.concatenate(shard.world.all_gather_rows(np.unique(island[dead]))))
    if len(suspects):
        votes = np.bincount(island, np.where(dead, 1, -2), suspects[-1] + 1)[suspects]
        suspects = suspects[shard.world.total(votes) > 0]
    if not len(suspects):
        return np.zeros(len(sites), bool)
    return np.isin(shard.nodes.island[sites.anchor], suspects)


def telling(shard: Shard, usable: Mask) -> tuple[Mask, Mask, Mask]:
    """The meters that count here, the references that are held, and `has_frame`. Collective."""
    form = shard.sites.form
    has_frame = islands_with(shard, (form == VOLTAGE) & usable[:, 1])
    # Half of a current phasor has two solutions, as has a whole one with no voltage angle to
    # compare it with. Neither counts on its own.
    ambiguous = form == CURRENT
    ambiguous[ambiguous] = ~(
        usable[ambiguous].all(axis=1) & has_frame[shard.sites.anchor[ambiguous]]
    )
    pinned = np.column_stack([np.zeros(shard.size, bool), shard.nodes.is_reference & ~has_frame])
    return usable & ~ambiguous[:, None], pinned, has_frame


def observe(shard: Shard, gain: Gain, usable: Mask, prune: bool = True) -> Observation:
    """Find the pieces. With `prune`, drop the meters that reach across them. Collective."""
    sites, nodes = shard.sites, shard.nodes
    while True:
        counting, pinned, has_frame = telling(shard, usable)
        change, free = null_vector(shard, gain, counting, pinned)
        piece = np.where(change[:, 0] == 0, change[:, 1], UNKNOWN)
        if not shard.count(piece != 0):
            return Observation(usable, piece, ~nodes.is_switch, pinned | free, has_frame)
        loose = usable & reaching_out(shard, piece)[:, None]
        # The other pieces are held at arbitrary angles, which a current's angle would contradict.
        loose[:, 1] |= usable[:, 1] & (sites.form == CURRENT) & (piece[sites.anchor] != 0)
        # So would an ammeter on a switch whose flow is held for want of other meters.
        held = sites.touching(nodes.is_switch & (piece != 0))
        loose |= usable & ~counting & held[:, None]
        if not (prune and shard.count(loose)):
            return Observation(usable, piece, _placed(shard, piece), pinned | free, has_frame)
        usable = usable & ~loose


def reaching_out(shard: Shard, piece: Ints) -> Mask:
    """The sites that do not lie within one piece."""
    sites = shard.sites
    home = piece[sites.anchor]
    foreign = piece[sites.node] != np.repeat(home, sites.lengths)
    foreign &= sites.linked & ~shard.nodes.is_switch[sites.node]
    return (home == UNKNOWN) | np.logical_or.reduceat(foreign, sites.start[:-1])


def _placed(shard: Shard, piece: Ints) -> Mask:
    """In each island the frame's piece, or else the largest; of equals, that of the first bus."""
    nodes = shard.nodes
    known = (piece != UNKNOWN) & ~nodes.is_switch
    own = known & nodes.owned
    mine = _tally(
        np.column_stack([nodes.island, piece, np.ones_like(piece), nodes.precedence])[own]
    )
    island, label, size, first = _tally(np.concatenate(shard.world.all_gather_rows(mine))).T
    claim = np.where(label == 0, np.where(size > 1, _OUTWEIGHED * size, 1), size)
    order = np.lexsort((first, label != 0, -claim))
    order = order[((label == 0) | (size > 1))[order]]
    winners = order[np.unique(island[order], return_index=True)[1]]
    chosen = np.zeros(max(nodes.island.max(initial=0), island.max(initial=0)) + 1, np.int64)
    chosen[island[winners]] = label[winners]
    return known & (piece == chosen[nodes.island])


def _tally(rows: Ints) -> Ints:
    """Merge the rows (island, label, size, precedence) that speak of one piece."""
    rows = rows[np.lexsort((rows[:, 3], rows[:, 1], rows[:, 0]))]
    starts = np.flatnonzero(np.diff(rows[:, :2], axis=0, prepend=-1).any(axis=1))
    merged = rows[starts]
    merged[:, 2] = np.add.reduceat(rows[:, 2], starts)
    return merged
