"""Rejected meters that have more misfits beside them than chance explains."""

from __future__ import annotations

import numpy as np
from scipy.special import gammainc

from distlav.core.arrays import Floats, Ints, Mask, flat
from distlav.core.kernels import kernel
from distlav.fit.scores import Scores, threshold
from distlav.fit.snapshot import Snapshot
from distlav.pockets import tuning
from distlav.screening.corrections import equipment_of


def share_bad_by_chance(snapshot: Snapshot, slots: Ints) -> float:
    """Of all meters, going by some rejected slots. Collective."""
    shard, anchor = snapshot.shard, snapshot.shard.sites.anchor[slots // 2]
    # For Poisson's law, P(1) / P(0) is the mean. Clusters hardly change that ratio.
    none, one = shard.world.total(_with_none_and_one(anchor, shard.nodes.owned)).tolist()
    return (one + 1) / (none + 1) * snapshot.node_count / max(snapshot.meter_count, 1)


def rarity_by_role(snapshot: Snapshot, slots: Ints) -> Floats:
    """For each `Role`, −2 log of its share of bad meters over that of all. Collective.

    Voltmeters, flows and loads come from different systems, which fail at different rates. Adding
    one to the rejected `slots` and to those expected keeps a few failures from saying much.
    """
    shard, meters = snapshot.shard, snapshot.meters_by_role
    bad = shard.world.total(np.bincount(shard.sites.role[slots // 2], minlength=len(meters)))
    expected = meters * (bad.sum() + 1) / (meters.sum() + 1)
    return 2 * np.log((expected + 1) / (bad + 1))


def clustered(snapshot: Snapshot, scores: Scores, slots: Ints, rate: float) -> Mask:
    """Of some rejected slots, in rising order, if chance spoils the share `rate`. Collective."""
    shard, anchor = snapshot.shard, snapshot.shard.sites.anchor[slots // 2]
    rows = shard.sites.start, shard.sites.node, shard.size
    counts = _misfits_at_nodes(*rows, *flat(scores.accepted, scores.normalised), slots)
    shard.halo.combine(shard.world, counts, np.add)
    meters, misfits = snapshot.meters_at_nodes.take(anchor), counts.take(anchor)
    found = misfits > 1
    chance = gammainc(misfits[found], (rate + tuning.BY_NOISE) * meters[found])
    found[found] = chance < tuning.CLUSTER_CHANCE
    # A branch that one site alone sees spoils just its P and Q, or only one of them.
    if rate**2 < tuning.CLUSTER_CHANCE:
        enough_alone = tuning.PLAIN if rate < tuning.CLUSTER_CHANCE else np.inf
        spoilt = _spoilt(slots, scores.normalised.ravel(), enough_alone * threshold(snapshot))
        if len(spoilt):
            equipment = equipment_of(snapshot)
            terms = equipment.first_term, equipment.terms.branch, *equipment.sites_of_branches
            found[spoilt] |= _see_alone(*terms, scores.accepted, scores.redundancy, slots[spoilt])
    return found


@kernel
def _with_none_and_one(anchor: Ints, owned: Mask) -> Ints:
    at_node, counts = np.zeros(len(owned), np.uint8), np.zeros(3, np.int64)
    counts[0] = owned.sum()
    for node in anchor:
        counts[at_node[node]] -= 1
        at_node[node] = min(at_node[node] + 1, 2)
        counts[at_node[node]] += 1
    return counts[:2]


@kernel
def _misfits_at_nodes(
    start: Ints, node: Ints, size: int, accepted: Mask, normalised: Floats, out: Ints
) -> Ints:
    """For each node, the meters that touch it and are strained or `out`."""
    counts = np.zeros(size, np.int32)
    for slot in range(len(accepted)):
        if accepted[slot] & (abs(normalised[slot]) > tuning.STRAINED):
            for k in range(start[slot // 2], start[slot // 2 + 1]):
                counts[node[k]] += 1
    for slot in out:
        for k in range(start[slot // 2], start[slot // 2 + 1]):
            counts[node[k]] += 1
    return counts


@kernel
def _spoilt(slots: Ints, normalised: Floats, enough_alone: float) -> Ints:
    """Where in `slots` are those whose partners are there too, or that misfit enough alone."""
    spoilt, count = np.empty(len(slots), np.int64), 0
    for k, m in enumerate(slots):
        partner = min(max(k + 1 - 2 * (m % 2), 0), len(slots) - 1)
        spoilt[count] = k
        count += slots[partner] == m ^ 1 or normalised[m] ** 2 > enough_alone
    return spoilt[:count]


@kernel
def _see_alone(
    first_term: Ints,
    branch: Ints,
    first_site: Ints,
    site: Ints,
    accepted: Mask,
    redundancy: Floats,
    slots: Ints,
) -> Mask:
    """Whether each has a term of a branch that no well checked P and Q of its area vouch for."""
    alone = np.zeros(len(slots), np.bool_)
    for k, m in enumerate(slots):
        for b in branch[first_term[m // 2] : first_term[m // 2 + 1]]:
            vouched = False
            for s in site[first_site[b] : first_site[b + 1]]:
                checked = min(redundancy[s, 0], redundancy[s, 1]) > tuning.WEAKLY_CHECKED
                vouched |= accepted[s, 0] & accepted[s, 1] & checked
            alone[k] |= not vouched
    return alone
