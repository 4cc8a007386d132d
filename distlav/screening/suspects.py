"""Rejected meters that may have been right.

A few buses can latch onto a bad meter or a wrong branch, and outvote the good meters. No single
verdict there looks wrong. But the rejected meters then face a lone opponent, or agree with each
other, or lie thicker than chance allows.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammainc

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.scores import UNCHECKED, Scores, threshold
from distlav.fit.stepper import Stepper
from distlav.linalg.products import along_slots
from distlav.meters.sites import POWER, VOLTAGE, Sites, starts_of
from distlav.parallel.shard import Shard
from distlav.pockets import tuning
from distlav.pockets.region import CLUSTERED, OPPOSED, SECONDED
from distlav.screening.corrections import equipment_of


def suspects(stepper: Stepper, scores: Scores, lone: Mask) -> Floats:
    """The merit of each of the `lone` rejected meters, and a fraction to break ties. Collective."""
    snapshot, shard = stepper.snapshot, stepper.snapshot.shard
    slots = np.flatnonzero(lone)
    near = shard.sites.select(slots // 2)
    value, sigma, norm, residual, variance = (
        array.ravel()[slots]
        for array in (
            *(snapshot.value, snapshot.sigma, shard.sites.norm),
            *(stepper.state.residual, scores.variance),
        )
    )
    magnitude = (near.form <= VOLTAGE) & (slots % 2 == 0)
    demand = np.where(near.form == POWER, value / (2 * norm), magnitude * (value - 1))
    feasible = abs(demand) < tuning.FEASIBLE / np.where(slots % 2, 2, 1)

    usual = np.where(near.form == POWER, tuning.ORDINARY * snapshot.typical_power, np.inf)
    # Wild readings mostly agree, or lie thick, by chance.
    is_ordinary = feasible & (abs(value) < usual + 2 * abs(value - residual))
    ordinary = np.flatnonzero(is_ordinary)
    share = np.where(is_ordinary, tuning.LOSSES, tuning.WILD_LOSSES)
    votes = _votes(shard, near, slots, residual, share * abs(residual) + 4 * sigma)

    grounds = OPPOSED * _opposed(stepper, scores, slots, feasible)
    grounds += SECONDED * (votes > (variance < tuning.FEW_OPPONENTS * sigma**2))
    grounds[ordinary] += CLUSTERED * _clustered(
        stepper, scores, slots[ordinary], near.select(ordinary)
    )
    merit = np.zeros(lone.shape)
    merit.ravel()[slots] = (grounds + snapshot.plausibility(slots) / 2) * feasible * (grounds > 0)
    idle, misfit = snapshot.idle_misfits()
    merit.ravel()[idle[misfit > threshold(snapshot)]] = CLUSTERED + SECONDED + OPPOSED
    return merit


def _opposed(stepper: Stepper, scores: Scores, slots: Ints, among: Mask) -> Mask:
    """The rejected meters that would fit if one accepted meter went, however far away it is.

    With whitened rows h and c = h_i G⁻¹ h_jᵀ, dropping j adds c² / redundancy_j to the variance of
    i's estimate. One solve finds the j for which that can matter, and a second one their i.
    """
    snapshot, gain, jacobian = stepper.snapshot, stepper.gain, stepper.gain.jacobian
    shard, sigma, tie = snapshot.shard, snapshot.sigma.ravel(), tuning.TIE * threshold(snapshot)
    misfit = np.minimum(abs(stepper.state.residual.ravel()[slots]) / sigma[slots], tuning.GROSS)
    reach = (scores.variance.ravel()[slots] / sigma[slots] ** 2 + 1) * tie / misfit**2
    weak = np.flatnonzero(scores.accepted & (scores.redundancy < tuning.WEAKLY_CHECKED))
    weak = weak[~snapshot.exact.mask.ravel()[weak]]
    if not shard.count(weak + 1):
        return reach > 1 / 2

    def response(pushed: Ints, push: Floats, at: Ints) -> Floats:
        force = np.zeros(snapshot.live.shape)
        force.ravel()[pushed] = push / sigma[pushed]
        change = gain.solve(jacobian, force)
        return along_slots(shard.sites.start, shard.sites.node, jacobian, change, at) / sigma[at]

    # Irregular shares keep the pulls of two meters from cancelling.
    share = 1 + np.modf(misfit * 997)[0] / 2
    freedom = np.sqrt(np.maximum(scores.redundancy.ravel()[weak], UNCHECKED / 10))
    pulled = response(slots, among * share * np.sqrt(tie) / misfit / np.sqrt(1 + reach), weak)
    opposing = abs(pulled) > freedom / 2
    freed = response(weak[opposing], np.sign(pulled[opposing]) / freedom[opposing], slots)
    return reach + freed**2 * tie / misfit**2 > 1 / 2


def _clustered(stepper: Stepper, scores: Scores, slots: Ints, near: Sites) -> Mask:
    """Those of some rejected slots that have more misfits beside them than chance explains."""
    snapshot, shard = stepper.snapshot, stepper.snapshot.shard
    at_node = np.bincount(near.anchor, minlength=shard.size)
    # For Poisson's law, P(1) / P(0) is the mean. Clusters hardly change that ratio.
    none, one = shard.world.total(np.bincount(at_node[shard.nodes.owned], minlength=2)[:2])
    rate = (one + 1) / (none + 1) * snapshot.node_count / max(snapshot.meter_count, 1)
    rows = shard.sites.start, shard.sites.node, shard.size
    counts = _tally(*rows, snapshot.live, scores.accepted, scores.normalised, slots)
    shard.halo.combine(shard.world, counts, np.add)
    meters, misfits = counts[near.anchor].T
    clustered = misfits > 1
    chance = gammainc(misfits[clustered], (rate + tuning.BY_NOISE) * meters[clustered])
    clustered[clustered] = chance < tuning.CLUSTER_CHANCE
    # A branch that one site alone sees spoils just its P and Q, or only one of them.
    if rate**2 < tuning.CLUSTER_CHANCE:
        spoilt = np.isin(slots ^ 1, slots, assume_unique=True)
        if rate < tuning.CLUSTER_CHANCE:
            spoilt |= scores.normalised.ravel()[slots] ** 2 > 2 * threshold(snapshot)
        equipment = equipment_of(snapshot)
        terms, branches = equipment.terms, len(equipment.branches.key)
        alone = _see_alone(terms.site, terms.branch, branches, scores.accepted, scores.redundancy)
        clustered |= spoilt & alone[slots // 2]
    return clustered


@kernel
def _see_alone(site: Ints, branch: Ints, branches: int, accepted: Mask, redundancy: Floats) -> Mask:
    """The sites with a term of some branch that no well checked P and Q of its area vouch for."""
    vouched, alone = np.zeros(branches, np.bool_), np.zeros(len(accepted), np.bool_)
    for s, k in zip(site, branch):  # noqa: B905
        checked = min(redundancy[s, 0], redundancy[s, 1]) > tuning.WEAKLY_CHECKED
        vouched[k] |= accepted[s, 0] & accepted[s, 1] & checked
    for s, k in zip(site, branch):  # noqa: B905
        alone[s] |= not vouched[k]
    return alone


@kernel
def _tally(
    start: Ints, node: Ints, size: int, live: Mask, accepted: Mask, normalised: Floats, out: Ints
) -> Ints:
    """For each node, the meters that touch it, and those of them that are strained or `out`."""
    counts = np.zeros((size, 2), np.int32)
    for s in range(len(live)):
        meters = misfits = 0
        for c in range(2):
            meters += live[s, c]
            misfits += accepted[s, c] & (abs(normalised[s, c]) > tuning.STRAINED)
        for k in range(start[s], start[s + 1]):
            counts[node[k], 0] += meters
            counts[node[k], 1] += misfits
    for slot in out:
        for k in range(start[slot // 2], start[slot // 2 + 1]):
            counts[node[k], 1] += 1
    return counts


def _votes(shard: Shard, near: Sites, slots: Ints, residual: Floats, tolerance: Floats) -> Ints:
    """For each meter, how many others on a common branch are off by as much, in any area."""
    bordering = near.touching(shard.on_interface)
    number = 2 * shard.nodes.number[near.node] + np.repeat(slots % 2, near.lengths)
    mine = number, near.lengths, abs(residual)
    shared = number[np.repeat(bordering, near.lengths)], *(part[bordering] for part in mine[1:])
    reports = shard.world.all_gather(shared)
    del reports[shard.world.rank]
    number, lengths, size = (np.concatenate(parts) for parts in zip(mine, *reports, strict=True))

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
