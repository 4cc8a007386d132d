"""Causes that show in one site's residuals alone, and so need no search. All are collective."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Columns, Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.core.kernels import kernel
from distlav.fit.scores import Scores
from distlav.meters.sites import POWER
from distlav.pockets import tuning
from distlav.screening.corrections import equipment_of
from distlav.screening.ids import site_ids
from distlav.screening.inquiry import Inquiry


def dead_stations(inquiry: Inquiry) -> list[Cause]:
    """Stations in a live island where a voltmeter and all others of its device or bus read zero."""
    snapshot, shard = inquiry.problem.snapshot, inquiry.problem.shard
    equipment, sites = equipment_of(snapshot), shard.sites.voltages
    zero = snapshot.value[sites, 0] ** 2 < inquiry.limit * snapshot.sigma[sites, 0] ** 2
    sites = sites[zero & snapshot.live[sites, 0] & (snapshot.sigma[sites, 0] < tuning.FEASIBLE / 6)]
    if not shard.world.count(len(sites)):
        return []
    mine = site_ids(shard, sites), equipment.device[sites, 0], equipment.station[sites, 0]
    ids, device, station = shard.world.all_gather_columns(*mine)
    keys = np.unique(device)
    meters = snapshot.live & ~snapshot.exact.mask & np.isin(equipment.device, keys)
    alive = snapshot.value[meters] ** 2 > inquiry.limit * snapshot.sigma[meters] ** 2
    place = 2 * np.searchsorted(keys, equipment.device[meters]) + alive
    silent, others = shard.world.total(np.bincount(place, minlength=2 * len(keys))).reshape(-1, 2).T
    dead = np.isin(device, keys[(silent > 1) & (others == 0)])
    found = np.unique(np.column_stack([station, ids])[dead], axis=0)
    first = found[np.unique(found[:, 0], return_index=True)[1]].tolist()  # of each station
    price = tuning.PRICES[Fault.DEAD] * inquiry.limit
    return [Cause(Fault.DEAD, key, site, price=price) for key, site in first]


def faulty_transducers(inquiry: Inquiry, scores: Scores, lone: Mask) -> list[Cause]:
    """A wrong polarity or ratio multiplies P and Q by one factor k, and each must speak for it.

    Two lone bad meters may meet at a site and look the same. Few of those named may be such pairs.
    """
    snapshot, count = inquiry.problem.snapshot, inquiry.problem.shard.world.count
    slots = np.flatnonzero(lone)
    sites, factor, sigma, chance = _common_factors(
        slots,
        (snapshot.live > snapshot.exact.mask) & snapshot.is_power,
        (snapshot.value, snapshot.sigma, inquiry.problem.residual),
        (scores.accepted, scores.redundancy, scores.variance),
        tuning.TIE * inquiry.limit,
    )
    if not (found := count(len(sites))):
        return []
    singles = count(np.count_nonzero(~lone.take(slots ^ 1)))
    pairs_by_chance = singles**2 / (2 * snapshot.meter_count)
    telling = chance * pairs_by_chance < tuning.RARE * found
    faults = np.where(np.isnan(sigma), Fault.REVERSED, Fault.SCALED)
    return of_all_ranks(inquiry, *(column[telling] for column in (sites, faults, factor, sigma)))


@kernel
def _common_factors(
    slots: Ints, powers: Mask, readings: Columns, scores: Columns, tie: float
) -> tuple[Ints, Floats, Floats, Floats]:
    """The sites that have one; k; its standard deviation, which is NaN where k = −1; and the
    chance that an error of that size, in any direction, would fit some k."""
    (value, sigma, residual), (accepted, redundancy, variance) = readings, scores
    sites, count = np.empty_like(slots), 0
    factors, spreads, chances = np.empty((3, len(slots)))
    estimate, loose = np.empty(2), np.empty(2)  # what the other meters say: the fit without it
    for k, slot in enumerate(slots):
        s = slot // 2
        if not (powers[s, 0] and powers[s, 1]) or (k and slots[k - 1] // 2 == s):
            continue
        precision = product = if_reversed = 0.0
        for c in range(2):
            share = max(redundancy[s, c], 1e-6) if accepted[s, c] else 1.0
            estimate[c], loose[c] = value[s, c] - residual[s, c] / share, variance[s, c] / share
            weight = 1 / (sigma[s, c] ** 2 + loose[c])
            precision += weight * estimate[c] ** 2
            product += weight * estimate[c] * value[s, c]
            if_reversed += weight * (value[s, c] + estimate[c]) ** 2
        factor = -1.0 if if_reversed < tie else product / precision
        left, gains, error = 0.0, True, 0.0
        for c in range(2):
            own = sigma[s, c] ** 2
            misfit = (value[s, c] - factor * estimate[c]) ** 2 / (own + factor**2 * loose[c])
            gains &= (value[s, c] - estimate[c]) ** 2 / (own + loose[c]) - misfit > tie
            left += misfit
            error += (value[s, c] - estimate[c]) ** 2 / (own + factor**2 * loose[c])
        sites[count], factors[count] = s, factor
        spreads[count] = np.nan if if_reversed < tie else precision**-0.5
        chances[count] = 0.0 if if_reversed < tie else 2 / np.pi * np.sqrt(tie / error)
        count += (
            gains and left < tie and 1 / tuning.LARGEST_FACTOR < abs(factor) < tuning.LARGEST_FACTOR
        )
    return sites[:count], factors[:count], spreads[:count], chances[:count]


def switched_shunts(
    inquiry: Inquiry, scores: Scores, lone: Mask
) -> tuple[list[Cause], list[Cause]]:
    """Shunts that are likely off, and those that are possibly in another step.

    Either looks just like a bad meter of the bus's Q, so it is named only where bad meters are so
    rare that none would be expected to look so.
    """
    snapshot, shard = inquiry.problem.snapshot, inquiry.problem.shard
    reactive = shard.sites.is_injection & (shard.sites.form == POWER)
    reactive &= snapshot.live[:, 1] > snapshot.exact.mask[:, 1]
    if not shard.count(reactive & lone[:, 1]):
        return [], []

    def plain_shunts(sites: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        filed = _filed_shunts(inquiry, sites)
        sites, filed = sites[filed != 0], filed[filed != 0]
        squared = abs(inquiry.problem.voltage[shard.sites.anchor[sites]]) ** 2
        spread = np.sqrt(snapshot.sigma[sites, 1] ** 2 + scores.variance[sites, 1]) / squared
        plain = filed**2 > tuning.PLAIN * inquiry.limit * spread**2
        return sites[plain], filed[plain], spread[plain], squared[plain]

    sites, filed, spread, squared = plain_shunts(
        np.flatnonzero(reactive & (lone[:, 1] > lone[:, 0]))
    )
    # Q = −b |v|² is part of the grid, so a change of b leaves the residual −Δb |v|².
    change = -inquiry.problem.residual[sites, 1] / squared
    off = (change + filed) ** 2 < tuning.TIE * inquiry.limit * spread**2
    stepped = ~off & (abs(change) < 2 * abs(filed)) & ((change + filed) * filed > 0)
    if not (alike := shard.count(off | stepped)):
        return [], []
    rate = (shard.count(lone) - alike) / snapshot.meter_count
    if not shard.count(off) and rate * shard.world.count(len(sites)) >= tuning.RARE:
        return [], []  # these few are already too many
    by_chance = rate * shard.count(plain_shunts(np.flatnonzero(reactive))[1])
    off &= by_chance * tuning.COINCIDENCE < tuning.RARE
    stepped &= by_chance < tuning.RARE
    if not shard.count(off | stepped):
        return [], []
    fault = np.full(len(sites), Fault.SHUNT)
    return (
        of_all_ranks(inquiry, sites[off], fault[off], -filed[off], spread[off]),
        of_all_ranks(inquiry, sites[stepped], fault[stepped], change[stepped], spread[stepped]),
    )


def _filed_shunts(inquiry: Inquiry, sites: Ints) -> Floats:
    """At the sites of injections: the susceptance in each row that is no branch's."""
    shard, equipment = inquiry.filed.shard, equipment_of(inquiry.filed)
    terms, rows = equipment.terms, shard.sites
    return _own_susceptances(
        sites,
        (rows.start, rows.node, rows.coefficient),
        (equipment.first_term, terms.branch, terms.at_to, equipment.branches.own_susceptances),
        shard.nodes.is_switch | shard.nodes.is_conductor,
    )


@kernel
def _own_susceptances(sites: Ints, rows: Columns, terms: Columns, unlike_a_bus: Mask) -> Floats:
    (start, node, coefficient), (first, branch, at_to, of_ends) = rows, terms
    own = np.empty(len(sites))
    for n, s in enumerate(sites):
        own[n] = coefficient[start[s]].imag
        for t in range(first[s], first[s + 1]):
            own[n] -= of_ends[branch[t], int(at_to[t])]
        for k in range(start[s], start[s + 1]):
            own[n] *= not unlike_a_bus[node[k]]
    return own


def of_all_ranks(
    inquiry: Inquiry, sites: Ints, faults: Ints, sizes: Floats, sigmas: Floats
) -> list[Cause]:
    shard = inquiry.problem.shard
    columns = (column.tolist() for column in (site_ids(shard, sites), faults, sizes, sigmas))
    mine = [
        Cause(Fault(fault), site, site, size, sigma)
        for site, fault, size, sigma in zip(*columns, strict=True)
    ]
    return sorted((c for part in shard.world.all_gather(mine) for c in part), key=lambda c: c.site)
