"""Which buses are left in doubt, and why.

Each ground for doubt is a force on some meters. A solve with the last factor shows how far the
forces would move every bus, however far from the meter it lies. Doubt is about the grid's shape,
not its frame: the move of the median bus is taken off, so a bridge marks its smaller side.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.outcome import Ground, Why
from distlav.fit.scores import Scores, threshold
from distlav.fit.stepper import Stepper
from distlav.linalg.products import along_slots
from distlav.observability.pieces import islands_with
from distlav.parallel.shard import Shard
from distlav.parallel.subset import subset
from distlav.pockets import tuning
from distlav.screening.ids import find_sites, find_slots, joined

NO_GROUND = -1
_STRETCH = 16.0  # radians, a quarter of which is more than any median turn


def doubtful_nodes(
    stepper: Stepper, scores: Scores, grounds: list[Ground]
) -> tuple[Ints, list[Ground]]:
    """For each node, the ground on which it is in doubt, or NO_GROUND. Collective.

    Return also the grounds that hold. A tie that reaches far was more than its pocket could judge.
    """
    shard, tested = stepper.snapshot.shard, set[Ground]()
    while True:
        reason = _reasons(stepper, scores, grounds)
        marked = np.bincount(reason[shard.nodes.owned] + 1, minlength=len(grounds) + 1)[1:]
        wide = (
            grounds[k] for k in np.flatnonzero(shard.world.total(marked) > tuning.BALL_SIZES[0])
        )
        ties = [ground for ground in wide if ground.why == Why.TIE and ground not in tested]
        if not (refuted := [tie for tie in ties if _is_refuted(stepper, scores, tie)]):
            return reason, grounds
        grounds, tested = [ground for ground in grounds if ground not in refuted], {*tested, *ties}


def _is_refuted(stepper: Stepper, scores: Scores, tie: Ground) -> bool:
    """Whether the other story strains the undisputed meters by far more than it could save."""
    snapshot, shard, jacobian = stepper.snapshot, stepper.snapshot.shard, stepper.gain.jacobian
    slots, here = find_slots(shard, tie.slots)
    force, others = np.zeros(snapshot.live.shape), scores.accepted.copy()
    force.ravel()[slots], others.ravel()[slots] = tie.force[here], False
    slots, strain = np.flatnonzero(others), np.zeros(snapshot.live.shape)
    moves = along_slots(
        shard.sites.start, shard.sites.node, jacobian, stepper.gain.solve(jacobian, force), slots
    )
    strain.put(slots, (moves / snapshot.sigma.take(slots)) ** 2)
    prices = 1 + len(tie.meters) + 2 * len(tie.ours)  # in units of T, and each at least its own
    return shard.sum_sites(strain) > tuning.REFUTED * prices * threshold(snapshot)


def _reasons(stepper: Stepper, scores: Scores, grounds: Sequence[Ground]) -> Ints:
    shard = stepper.snapshot.shard
    reason = np.full(shard.size, NO_GROUND)
    if not grounds:
        return reason
    for batch in _batches(grounds):
        ids, source = joined([grounds[k].slots for k in batch])
        slots, here = find_slots(shard, ids)
        force = np.zeros(stepper.snapshot.live.shape)
        force.ravel()[slots] = np.concatenate([grounds[k].force for k in batch])[here]
        move = stepper.gain.solve(stepper.gain.jacobian, force)
        shard.refresh(move)
        astray = _astray(
            move,
            _median_turns(shard, move) * ~stepper.snapshot.observation.has_frame,
            *(scores.node_variance, stepper.state.voltage, float(grounds[batch[0]].least)),
        )
        shard.refresh(astray)
        astray &= reason == NO_GROUND
        if shard.count(astray):
            nearest = _nearest(shard, astray, slots // 2, batch[source[here]])
            reason[astray] = np.where(nearest == NO_GROUND, batch[0], nearest)[astray]
    for_certain, source = joined([ground.sites for ground in grounds])
    if len(for_certain):
        sites, here = find_sites(shard, for_certain)
        marked = shard.largest_at_nodes(shard.sites.anchor[sites], source[here] + 1.0) - 1
        reason = np.where(marked == NO_GROUND, reason, marked.astype(int))
    for k, ground in enumerate(grounds):
        if ground.why == Why.FRAME:
            at = np.zeros(len(shard.sites), bool)
            at[find_sites(shard, ground.sites)[0]] = True
            reason[islands_with(shard, at)] = k
    return reason


def _batches(grounds: Sequence[Ground]) -> list[Ints]:
    """Grounds that push one meter could cancel, so they go into different solves."""
    batches: dict[tuple[float, int], tuple[list[int], set[int]]] = {}
    for k, ground in enumerate(grounds):
        slots = ground.slots.tolist()
        for turn in range(tuning.MOST_SOLVES if slots else 0):
            members, taken = batches.setdefault((ground.least, turn), ([], set()))
            if taken.isdisjoint(slots) or turn == tuning.MOST_SOLVES - 1:
                members.append(k)
                taken.update(slots)
                break
    return [np.array(members) for members, _ in batches.values()]


@kernel
def _astray(
    move: Floats, frame: Floats, variance: Floats, voltage: Complexes, least: float
) -> Mask:
    """Whether |move|² exceeds (ASTRAY σ)² + least², in magnitude or in angle."""
    astray = np.empty(len(move), np.bool_)
    for k in range(len(move)):
        growth = move[k, 0] ** 2 - tuning.ASTRAY**2 * variance[k, 0]
        turn = (move[k, 1] - frame[k]) ** 2 - tuning.ASTRAY**2 * variance[k, 1]
        astray[k] = max(growth, turn) * (voltage[k].real ** 2 + voltage[k].imag ** 2) > least**2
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
