"""Which buses are left in doubt, and on what ground. All functions are collective."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.fit.outcome import Ground, Why
from distlav.fit.scores import Scores, threshold
from distlav.fit.stepper import Stepper
from distlav.linalg.products import along_slots
from distlav.observability.pieces import islands_with
from distlav.parallel.shard import Shard
from distlav.pockets import tuning
from distlav.screening.ids import find_sites, joined
from distlav.trust.reach import NO_GROUND, Push


def doubtful_nodes(
    stepper: Stepper, scores: Scores, grounds: list[Ground]
) -> tuple[Ints, list[Ground]]:
    """For each node, the ground on which it is in doubt, or NO_GROUND; and those that hold."""
    shard = stepper.snapshot.shard
    reason, refuted = _by_forces(stepper, scores, grounds)
    reason = np.append(np.cumsum(~refuted) - 1, NO_GROUND)[reason]
    grounds = list(compress(grounds, ~refuted))
    if not grounds:
        return reason, grounds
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
    return reason, grounds


def _by_forces(stepper: Stepper, scores: Scores, grounds: Sequence[Ground]) -> tuple[Ints, Mask]:
    """The ground that moves each node too far; and the ties that the whole grid refutes.

    Grounds share a solve, and a node goes to the nearest. That is sound only close by, so a batch
    that reaches far is taken apart. A tie that does so was more than its pocket could judge.
    """
    shard, spare = stepper.snapshot.shard, tuning.MOST_TRACES
    batches, grounds = _batches(grounds)
    reason, refuted = np.full(shard.size, NO_GROUND), np.zeros(len(grounds), bool)
    while batches:
        batch = batches.popleft()
        push = Push(stepper, [grounds[k] for k in batch])
        astray = push.astray(scores) & (reason == NO_GROUND)
        if not shard.count(astray):
            continue
        nearest = push.nearest(astray) if len(batch) > 1 else np.zeros(shard.size, int)
        unreached, *reached = _tally(shard, astray, nearest, len(batch))
        # With no solve to spare, only what reaches very far is still traced.
        near = tuning.BALL_SIZES[0 if spare > 0 else 1]
        far = np.array(reached) > near
        unreached *= spare > 0 or unreached > near
        if len(batch) > 1 and (parts := _parts(batch, far, unreached)):
            batches.extendleft(reversed(parts))
            spare -= len(parts)
        elif len(batch) == 1 and far[0] and _is_refuted(stepper, scores, grounds[batch[0]], push):
            refuted[batch] = True
        else:
            reason[astray] = batch[np.maximum(nearest[astray], 0)]
    return reason, refuted


def _tally(shard: Shard, astray: Mask, nearest: Ints, grounds: int) -> list[int]:
    counts = np.bincount(nearest[astray & shard.nodes.owned] + 1, minlength=grounds + 1)
    return shard.world.total(counts).tolist()


def _parts(batch: Ints, far: Mask, unreached: int) -> list[Ints]:
    """Each ground that seems to reach far; and the rest in halves, for their sum may be why."""
    if not (far.any() or unreached):
        return []
    return [part for part in (*batch[far, None], *np.array_split(batch[~far], 2)) if len(part)]


def _is_refuted(stepper: Stepper, scores: Scores, tie: Ground, push: Push) -> bool:
    """Whether a tie's other story strains the undisputed meters by far more than it could save."""
    if tie.why != Why.TIE:
        return False
    snapshot, shard, others = stepper.snapshot, stepper.snapshot.shard, scores.accepted.copy()
    others.ravel()[push.slots] = False
    slots, strain = np.flatnonzero(others), np.zeros(snapshot.live.shape)
    rows = shard.sites.start, shard.sites.node, stepper.gain.jacobian
    strain.put(slots, (along_slots(*rows, push.move, slots) / snapshot.sigma.take(slots)) ** 2)
    prices = 1 + len(tie.meters) + 2 * len(tie.ours)  # in units of T, and each at least its own
    return shard.sum_sites(strain) > tuning.REFUTED * prices * threshold(snapshot)


def _batches(grounds: Sequence[Ground]) -> tuple[deque[Ints], list[Ground]]:
    """Grounds that push one meter could cancel, and rivals about one would add up: they go apart.

    Those that must share the last solve take turns in sign. What they have in common then cancels,
    and the earlier solves have shown that.
    """
    batches: dict[tuple[float, int], tuple[list[int], set[int]]] = {}
    signed, sign = list(grounds), dict[int, int]()
    for k, ground in enumerate(grounds):
        slots = [*ground.meters[:1].tolist(), *ground.slots.tolist()]
        for turn in range(tuning.MOST_SOLVES if len(ground.slots) else 0):
            members, taken = batches.setdefault((ground.least, turn), ([], set()))
            if turn == tuning.MOST_SOLVES - 1:
                sign[slots[0]] = -sign.get(slots[0], -1)
                signed[k] = replace(ground, force=sign[slots[0]] * ground.force)
            elif not taken.isdisjoint(slots):
                continue
            members.append(k)
            taken.update(slots)
            break
    return deque(np.array(members) for members, _ in batches.values()), signed
