"""What causes do: to the branches of the grid, and to the meters that they condemn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.snapshot import Snapshot
from distlav.grid.admittance import SWITCH_IMPEDANCE
from distlav.grid.model import Branches
from distlav.meters.sites import POWER, Role, ranges
from distlav.parallel.equipment import Equipment
from distlav.parallel.shard import Shard
from distlav.pockets.faults import TERM, add_fault
from distlav.screening.ids import find_sites


def corrected(branches: Branches, key: Ints, causes: Sequence[Cause]) -> Branches:
    """A table of branches, with a key for each row, as the causes say that it really is."""
    names = "impedance", "reverse_impedance", "tap", "closed_from", "closed_to"
    columns = {name: getattr(branches, name).copy() for name in names}
    of_branch = {cause.key: cause for cause in causes if cause.of_branch}
    for row in np.flatnonzero(np.isin(key, list(of_branch))).tolist():
        fault, size = of_branch[key[row]].fault, of_branch[key[row]].size
        if fault in (Fault.OPEN, Fault.CLOSED):
            columns["closed_from"][row] = columns["closed_to"][row] = fault == Fault.CLOSED
        elif fault == Fault.REACTANCE:
            columns["impedance"].imag[row] *= np.exp(size)
            columns["reverse_impedance"].imag[row] *= np.exp(size)
        else:
            columns["tap"][row] *= np.exp(size if fault == Fault.TAP else 1j * size)
    return replace(branches, **columns)


def equipment_of(snapshot: Snapshot) -> Equipment:
    assert snapshot.shard.equipment is not None, "a patch is not screened"
    return snapshot.shard.equipment


def angle_slots(snapshot: Snapshot) -> Mask:
    angles = np.zeros_like(snapshot.live)
    angles[:, 1] = snapshot.live[:, 1] & (snapshot.shard.sites.form != POWER)
    return angles & ~snapshot.exact.mask


def condemned_by(snapshot: Snapshot, causes: Sequence[Cause]) -> Mask:
    """The meters of faulty stations and transducers, and the angles of devices with late clocks."""
    equipment, condemned = equipment_of(snapshot), np.zeros_like(snapshot.live)
    if stations := [cause.key for cause in causes if cause.of_station]:
        condemned |= np.isin(equipment.station, stations)
    if devices := [cause.key for cause in causes if cause.fault == Fault.CLOCK]:
        condemned |= np.isin(equipment.device, devices) & angle_slots(snapshot)
    if sites := [cause.key for cause in causes if cause.of_transducer]:
        condemned[find_sites(snapshot.shard, np.array(sites))[0]] = True
    condemned[snapshot.shard.sites.role == Role.ASSUMPTION] = False  # no remote unit sends these
    return condemned & snapshot.live & ~snapshot.exact.mask


def branch_terms(filed: Snapshot, sites: Ints) -> np.ndarray:
    """The terms that a fault can change at some sites, which they count from 0."""
    equipment = equipment_of(filed)
    branches, all_terms = equipment.branches, equipment.terms
    first, end = np.searchsorted(all_terms.site, [sites, sites + 1])
    which, site = ranges(first, end - first), np.repeat(np.arange(len(sites)), end - first)
    changeable = (all_terms.far[which] >= 0) & ~branches.merged[all_terms.branch[which]]
    which, site = which[changeable], site[changeable]
    row, at_to = all_terms.branch[which], all_terms.at_to[which]
    entry, ports = filed.shard.sites.start[sites[site]], branches.ports
    impedance = np.where(at_to, branches.reverse_impedance[row], branches.impedance[row])
    terms = np.empty(len(which), TERM)
    for name, column in {
        "site": site,
        "key": branches.key[row],
        "near": all_terms.near[which] - entry,
        "far": all_terms.far[which] - entry,
        "impedance": np.where(abs(impedance) < SWITCH_IMPEDANCE, 1j * SWITCH_IMPEDANCE, impedance),
        "shunt": np.where(at_to, branches.shunt_to[row], branches.shunt_from[row]),
        "tap": branches.tap[row],
        "own": np.where(at_to, ports.tt[row], ports.ff[row]),
        "mutual": np.where(at_to, ports.tf[row], ports.ft[row]),
        "at_from": ~at_to,
        "conducting": branches.closed_from[row] & branches.closed_to[row],
        "transformer": branches.transformer[row],
    }.items():
        terms[name] = column
    return terms


def terms_of(filed: Snapshot, causes: Sequence[Cause]) -> tuple[Ints, list[np.ndarray]]:
    """This rank's sites that some branches' faults touch, and each fault's terms among those."""
    equipment = equipment_of(filed)
    concerned = np.isin(equipment.branches.key, [cause.key for cause in causes], kind="sort")
    sites = np.unique(equipment.terms.site[concerned[equipment.terms.branch]])
    terms = branch_terms(filed, sites)
    terms = terms[np.argsort(terms["key"], stable=True)]
    keys = np.array([cause.key for cause in causes], np.int64)
    first, end = np.searchsorted(terms["key"], [keys, keys + 1])
    return sites, [terms[a:b] for a, b in zip(first, end, strict=True)]


def corrected_shard(filed: Snapshot, causes: Sequence[Cause]) -> Shard:
    """The same pattern, with the coefficients that some branches' faults give it. Collective."""
    rows, (sites, terms) = filed.shard.sites, terms_of(filed, causes)
    coefficient, start = rows.coefficient.copy(), rows.start[sites]
    for cause, own in zip(causes, terms, strict=True):
        add_fault(own, int(cause.fault), cause.size, start, coefficient)
    return filed.shard.with_coefficients(coefficient)
