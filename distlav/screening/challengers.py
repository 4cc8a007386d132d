"""Rejected meters that may have been right.

A *pocket* is a few buses that have latched onto one or two bad meters, and outvoted the good
ones. No single verdict there looks wrong. But the rejected meters have little against them, and
either agree with each other or face a meter that nothing checks.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.scores import Scores
from distlav.fit.stepper import Stepper
from distlav.meters.sites import POWER, VOLTAGE, Sites, starts_of
from distlav.parallel.shard import Shard

# With k equal meters on a quantity, its estimate has the variance σ² / k and each has the
# redundancy 1 − 1 / k. Under heavy flows the other power lends a hand, so the bounds are generous.
_TWO_OPPONENTS, _ONE_OPPONENT, _NO_OPPONENT = 0.22, 0.8, 2
_ONE_WITNESS, _NO_WITNESS = 0.65, 0.15
# The most that a true P asks of a branch's angle, or a magnitude of a voltage. Half for Q.
_FEASIBLE = 0.6
_LOSSES = 0.05  # how far two meters on one flow may differ in a residual, as a share of it


def weakly_checked(stepper: Stepper, scores: Scores) -> Mask:
    return scores.accepted & (scores.redundancy < _ONE_WITNESS) & ~stepper.snapshot.exact.mask


def challengers(stepper: Stepper, scores: Scores) -> Floats:
    """Each meter's merit: the number of its grounds for a rival of its own, and a tie-breaker.

    Collective.
    """
    shard = stepper.snapshot.shard
    slots = np.flatnonzero(stepper.snapshot.live & ~scores.accepted)
    leverage = scores.variance.ravel()[slots] / stepper.snapshot.sigma.ravel()[slots] ** 2
    unchecked = scores.accepted & (scores.redundancy < _NO_WITNESS) & ~stepper.snapshot.exact.mask
    beside = shard.nodes_of(np.flatnonzero(unchecked) // 2)
    # Beside a lone but precise opponent the estimate is tight, yet blunter meters may be right.
    opposed_by_few = (leverage > _TWO_OPPONENTS) | beside[shard.sites.anchor[slots // 2]]
    slots, leverage = slots[opposed_by_few], leverage[opposed_by_few]
    near = shard.sites.select(slots // 2)
    votes = _votes(
        shard,
        near,
        slots,
        stepper.state.residual.ravel()[slots],
        stepper.snapshot.sigma.ravel()[slots],
    )

    # An injection sums many flows, so its variance alone does not show a lone opponent.
    lone = beside[near.anchor] & ((leverage > _ONE_OPPONENT) | (near.form <= VOLTAGE))
    lone |= (near.lengths <= 2) & (leverage > _NO_OPPONENT)
    # A wrong P also gets good Q meters rejected, and they may be the ones that agree.
    agree = (votes > 0) & (near.lengths <= 2)
    by_p, by_q = (shard.nodes_of(slots[agree & (slots % 2 == k)] // 2)[near.anchor] for k in (0, 1))
    seconded = np.where(slots % 2, by_p, by_q) & (near.form == POWER)
    grounds = votes + lone + seconded

    value, norm = stepper.snapshot.value.ravel()[slots], shard.sites.norm.ravel()[slots]
    magnitude = (near.form <= VOLTAGE) & (slots % 2 == 0)
    demand = np.where(near.form == POWER, value / (2 * norm), magnitude * (value - 1))
    feasible = abs(demand) < np.where(slots % 2 == 1, _FEASIBLE / 2, _FEASIBLE)
    merit = np.zeros(stepper.snapshot.live.shape)
    merit.ravel()[slots] = (
        (grounds + stepper.snapshot.plausibility(slots) / 2) * feasible * (grounds > 0)
    )
    return merit


def _votes(shard: Shard, near: Sites, slots: Ints, residual: Floats, sigma: Floats) -> Ints:
    """For each meter, how many others on a common branch are off by as much, in any area."""
    bordering = near.touching(shard.on_interface)
    number = 2 * shard.nodes.number[near.node] + np.repeat(slots % 2, near.lengths)
    mine = number, near.lengths, abs(residual)
    shared = number[np.repeat(bordering, near.lengths)], *(part[bordering] for part in mine[1:])
    reports = shard.world.all_gather(shared)
    del reports[shard.world.rank]
    number, lengths, size = (np.concatenate(parts) for parts in zip(mine, *reports, strict=True))

    tolerance = _LOSSES * abs(residual) + 4 * sigma
    return _count_votes(starts_of(lengths), number, size, tolerance)


@kernel
def _count_votes(start: Ints, node: Ints, size: Floats, tolerance: Floats) -> Ints:
    # A list for each node, in a table that several nodes may share a place of.
    mask = 2 ** int(np.log2(4 * len(node) + 1)) - 1
    latest, earlier = np.full(mask + 1, -1), np.empty(len(node), np.int64)
    meter = np.empty(len(node), np.int64)
    for m in range(len(size)):
        for k in range(start[m], start[m + 1]):
            meter[k], earlier[k], latest[node[k] & mask] = m, latest[node[k] & mask], k
    votes = np.zeros(len(tolerance), np.int64)
    met_once, met_twice = np.full(len(size), -1), np.full(len(size), -1)
    for m in range(len(votes)):
        for k in range(start[m], start[m + 1]):
            entry = latest[node[k] & mask]
            while entry >= 0:
                other, here, entry = meter[entry], node[entry] == node[k], earlier[entry]
                if here and other != m and abs(size[other] - size[m]) < tolerance[m]:
                    if met_once[other] == m and met_twice[other] != m:
                        met_twice[other] = m
                        votes[m] += 1
                    met_once[other] = m
    return votes
