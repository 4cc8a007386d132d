"""Causes that show in one site's residuals alone, and so need no search. All are collective."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.scores import Scores
from distlav.meters.sites import POWER, Role, ranges
from distlav.pockets import tuning
from distlav.screening.corrections import equipment_of
from distlav.screening.ids import site_ids
from distlav.screening.inquiry import Inquiry


def dead_stations(inquiry: Inquiry) -> list[Cause]:
    """Stations in a live island where a voltmeter and all other meters read zero."""
    snapshot, shard = inquiry.problem.snapshot, inquiry.problem.shard
    station, sites = equipment_of(snapshot).station, shard.sites.voltages
    zero = snapshot.value[sites, 0] ** 2 < inquiry.limit * snapshot.sigma[sites, 0] ** 2
    sites = sites[zero & snapshot.live[sites, 0] & (snapshot.sigma[sites, 0] < tuning.FEASIBLE / 6)]
    found = np.column_stack([station[sites, 0], site_ids(shard, sites)])
    found = np.concatenate(shard.world.all_gather_rows(found))
    if not len(found):
        return []
    found = found[np.argsort(found[:, 1])]
    keys, first = np.unique(found[:, 0], return_index=True)
    meters = snapshot.live & ~snapshot.exact.mask & np.isin(station, keys)
    alive = snapshot.value[meters] ** 2 > inquiry.limit * snapshot.sigma[meters] ** 2
    counts = np.bincount(
        2 * np.searchsorted(keys, station[meters]) + alive, minlength=2 * len(keys)
    )
    silent, others = shard.world.total(counts).reshape(-1, 2).T
    price = tuning.PRICES[Fault.DEAD] * inquiry.limit
    dead = found[first[(silent > 1) & (others == 0)]].tolist()
    return [Cause(Fault.DEAD, key, site, price=price) for key, site in dead]


def faulty_transducers(inquiry: Inquiry, scores: Scores, lone: Mask) -> list[Cause]:
    """A wrong polarity or ratio multiplies P and Q by one factor k, and each must speak for it."""
    snapshot, shard = inquiry.problem.snapshot, inquiry.problem.shard
    sites = np.unique(np.flatnonzero(lone) // 2)
    noisy = (snapshot.live[sites] & ~snapshot.exact.mask[sites]).all(axis=1)
    sites = sites[noisy & (shard.sites.form[sites] == POWER)]
    value, own, accepted = snapshot.value[sites], snapshot.sigma[sites] ** 2, scores.accepted[sites]
    # What the other meters say of each: the fit without it.
    share = np.where(accepted, scores.redundancy[sites].clip(1e-6), 1)
    estimate = value - inquiry.problem.residual[sites] / share
    variance = scores.variance[sites] / share

    def misfits(factor: Floats | float) -> Floats:
        return (value - factor * estimate) ** 2 / (own + factor**2 * variance)

    weighted = estimate / (own + variance)
    precision = (weighted * estimate).sum(axis=1, keepdims=True)
    factor = (weighted * value).sum(axis=1, keepdims=True) / precision
    reversed_ = misfits(-1).sum(axis=1) < tuning.TIE * inquiry.limit
    factor[reversed_] = -1
    gain = misfits(1) - misfits(factor)
    plausible = abs(np.log(abs(factor[:, 0]))) < np.log(tuning.LARGEST_FACTOR)
    fits = misfits(factor).sum(axis=1) < tuning.TIE * inquiry.limit
    found = np.flatnonzero(plausible & fits & (gain.min(axis=1) > tuning.TIE * inquiry.limit))
    faults = np.where(reversed_, Fault.REVERSED, Fault.SCALED)
    sigma = np.where(reversed_, np.nan, precision[:, 0] ** -0.5)
    return of_all_ranks(inquiry, sites[found], faults[found], factor[found, 0], sigma[found])


def switched_shunts(
    inquiry: Inquiry, scores: Scores, lone: Mask
) -> tuple[list[Cause], list[Cause]]:
    """Shunts that are likely off, and those that are possibly in another step.

    Either looks just like a bad meter of the bus's Q, so it is named only where bad meters are so
    rare that none would be expected to look so.
    """
    snapshot, shard = inquiry.problem.snapshot, inquiry.problem.shard
    reactive = (shard.sites.role == Role.INJECTION) & (shard.sites.form == POWER)
    reactive &= snapshot.live[:, 1] & ~snapshot.exact.mask[:, 1]
    if not shard.count(reactive & lone[:, 1]):
        return [], []

    def plain_shunts(sites: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        squared = abs(inquiry.problem.voltage[shard.sites.anchor[sites]]) ** 2
        spread = np.sqrt(snapshot.sigma[sites, 1] ** 2 + scores.variance[sites, 1]) / squared
        filed = _filed_shunts(inquiry, sites)
        plain = filed**2 > 2 * inquiry.limit * spread**2
        return sites[plain], filed[plain], spread[plain], squared[plain]

    sites, filed, spread, squared = plain_shunts(
        np.flatnonzero(reactive & lone[:, 1] & ~lone[:, 0])
    )
    # Q = −b |v|² is part of the grid, so a change of b leaves the residual −Δb |v|².
    change = -inquiry.problem.residual[sites, 1] / squared
    off = (change + filed) ** 2 < tuning.TIE * inquiry.limit * spread**2
    stepped = ~off & (abs(change) < 2 * abs(filed)) & ((change + filed) * filed > 0)
    if not shard.count(off | stepped):
        return [], []
    rate = (shard.count(lone) - shard.count(off | stepped)) / snapshot.meter_count
    by_chance = rate * shard.count(plain_shunts(np.flatnonzero(reactive))[1])
    off &= by_chance * tuning.COINCIDENCE < tuning.RARE
    stepped &= by_chance < tuning.RARE
    fault = np.full(len(sites), Fault.SHUNT)
    return (
        of_all_ranks(inquiry, sites[off], fault[off], -filed[off], spread[off]),
        of_all_ranks(inquiry, sites[stepped], fault[stepped], change[stepped], spread[stepped]),
    )


def _filed_shunts(inquiry: Inquiry, sites: Ints) -> Floats:
    """At the sites of injections: the susceptance in each row that is no branch's."""
    shard, equipment = inquiry.filed.shard, equipment_of(inquiry.filed)
    terms, ports, rows = equipment.terms, equipment.branches.ports, shard.sites.select(sites)
    first, end = np.searchsorted(terms.site, [sites, sites + 1])
    which, site = ranges(first, end - first), np.repeat(np.arange(len(sites)), end - first)
    branch = terms.branch[which]
    of_branches = np.where(terms.at_to[which], ports.tt[branch], ports.ff[branch]).imag
    own = rows.coefficient[rows.start[:-1]].imag - np.bincount(site, of_branches, len(sites))
    return own * ~rows.touching(shard.nodes.is_switch | shard.nodes.is_conductor)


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
