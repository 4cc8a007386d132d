"""How far some grounds for doubt reach. All functions are collective.

Each ground is a force on some meters. A solve with the last factor shows how far the forces would
move every bus, however far from the meter it lies. Doubt is about the grid's shape, not its frame:
the move of the median bus is taken off, so a bridge marks its smaller side.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.outcome import Ground
from distlav.fit.scores import Scores
from distlav.fit.stepper import Stepper
from distlav.parallel.shard import Shard
from distlav.parallel.subset import subset
from distlav.pockets import tuning
from distlav.screening.ids import find_slots, joined

NO_GROUND = -1
_STRETCH = 16.0  # radians, a quarter of which is more than any median turn


class Push:
    """Some grounds at once. They push different meters, and have the same `least`."""

    def __init__(self, stepper: Stepper, grounds: Sequence[Ground]) -> None:
        self._stepper, self._least = stepper, float(grounds[0].least)
        ids, source = joined([ground.slots for ground in grounds])
        self.slots, here = find_slots(stepper.snapshot.shard, ids)
        self._source = source[here]
        force = np.zeros(stepper.snapshot.live.shape)
        force.ravel()[self.slots] = np.concatenate([ground.force for ground in grounds])[here]
        self.move = stepper.gain.solve(stepper.gain.jacobian, force)
        stepper.snapshot.shard.refresh(self.move)

    def astray(self, scores: Scores) -> Mask:
        """The nodes that it moves too far."""
        snapshot, voltage = self._stepper.snapshot, self._stepper.state.voltage
        usual = snapshot.shard.nodes.no_load_phasor
        frame = _median_turns(snapshot.shard, self.move) * ~snapshot.observation.has_frame
        astray = _astray(self.move, frame, scores.node_variance, voltage, usual, self._least)
        # An angle that is held has no variance to go by.
        held = np.flatnonzero(astray & self._stepper.gain.pinned[:, 1])
        rest = [a[held] for a in (self.move, frame, scores.node_variance, voltage, usual)]
        astray[held] = _astray(*rest, max(self._least, tuning.MATERIAL))
        snapshot.shard.refresh(astray)
        return astray

    def nearest(self, astray: Mask) -> Ints:
        """For each of those nodes, the first ground to get there through others, or NO_GROUND."""
        return _nearest(self._stepper.snapshot.shard, astray, self.slots // 2, self._source)


@kernel
def _astray(
    move: Floats,
    frame: Floats,
    variance: Floats,
    voltage: Complexes,
    usual: Complexes,
    least: float,
) -> Mask:
    """Whether |move|² exceeds (ASTRAY σ)² + least², in magnitude or in angle.

    A move is a share of the voltage, or of the usual one where that has collapsed.
    """
    astray = np.empty(len(move), np.bool_)
    for k in range(len(move)):
        growth = move[k, 0] ** 2 - tuning.ASTRAY**2 * variance[k, 0]
        turn = (move[k, 1] - frame[k]) ** 2 - tuning.ASTRAY**2 * variance[k, 1]
        size = max(
            voltage[k].real ** 2 + voltage[k].imag ** 2, usual[k].real ** 2 + usual[k].imag ** 2
        )
        astray[k] = max(growth, turn) * size > least**2
    return astray


def _median_turns(shard: Shard, move: Floats) -> Floats:
    """Of each node's island. One sort serves all, with each island's turns in a stretch."""
    keys = _stretched(shard.nodes.island, shard.node_sample, move)
    return _medians(np.sort(shard.world.all_gather_columns(keys)[0]), shard.nodes.island)


@kernel
def _stretched(island: Ints, sample: Ints, move: Floats) -> Floats:
    keys = np.empty(len(sample))
    for k, node in enumerate(sample):
        keys[k] = _STRETCH * island[node] + min(max(move[node, 1], -_STRETCH / 4), _STRETCH / 4)
    return keys


@kernel
def _medians(keys: Floats, island: Ints) -> Floats:
    medians, median = np.empty(len(island)), 0.0
    for k in range(len(island)):
        if k == 0 or island[k] != island[k - 1]:
            middle = _STRETCH * island[k]
            first = np.searchsorted(keys, middle - _STRETCH / 2)
            end = np.searchsorted(keys, middle + _STRETCH / 2)
            median = keys[(first + end) // 2] - middle if end > first else 0.0
        medians[k] = median
    return medians


def _nearest(shard: Shard, astray: Mask, sites: Ints, ground: Ints) -> Ints:
    """Spread each ground from its sites through the nodes that are astray."""
    pushed = shard.sites.select(sites)
    label = shard.largest_at_nodes(pushed.node, np.repeat(ground + 1.0, pushed.lengths))
    if not shard.count(astray & (label == 0)):
        return label.astype(int) - 1
    part, nodes, _ = subset(shard, astray)
    rows, known = part.sites, label[nodes]
    while part.count(known == 0):
        offered = np.repeat(rows.largest(known), rows.lengths) if len(rows) else known[:0]
        reached = np.where(known > 0, known, part.largest_at_nodes(rows.node, offered))
        if not part.count(reached != known):
            break
        known = reached
    label[nodes] = known
    return label.astype(int) - 1
