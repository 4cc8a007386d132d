"""What causes do: to the branches of the grid, and to the meters that they condemn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlav.core.arrays import Columns, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.core.kernels import kernel
from distlav.fit.scores import threshold
from distlav.fit.snapshot import Snapshot
from distlav.grid.admittance import circuits_of, ports_of_branch, series_impedance
from distlav.grid.model import Branches
from distlav.parallel.equipment import Equipment
from distlav.parallel.shard import Shard
from distlav.pockets.faults import TERM, add_fault
from distlav.pockets.groups import at_silent_nodes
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


def angle_slots(snapshot: Snapshot) -> Ints:
    """Those of the live, noisy meters of angles."""
    slots = 2 * snapshot.shard.sites.phasors + 1
    return slots[snapshot.live.ravel()[slots] > snapshot.exact.mask.ravel()[slots]]


def condemned_by(snapshot: Snapshot, causes: Sequence[Cause]) -> Mask:
    """The meters of faulty stations and transducers, and the angles of devices with late clocks."""
    equipment, condemned = equipment_of(snapshot), np.zeros(snapshot.live.shape, bool)
    if not any(cause.of_group or cause.of_transducer for cause in causes):
        return condemned
    for fault in (Fault.FROZEN, Fault.DEAD):
        if stations := [cause.key for cause in causes if cause.fault == fault]:
            members = _is_among(equipment.station.ravel(), np.sort(stations)).reshape(-1, 2)
            if fault == Fault.DEAD:
                rows = snapshot.shard.sites.start, snapshot.shard.sites.node, snapshot.shard.size
                readings = snapshot.value, snapshot.sigma, threshold(snapshot)
                members = at_silent_nodes(members & snapshot.live, *rows, *readings)
            condemned |= members
    if devices := [cause.key for cause in causes if cause.fault == Fault.CLOCK]:
        angles = angle_slots(snapshot)
        condemned.ravel()[angles] |= _is_among(equipment.device.ravel()[angles], np.sort(devices))
    if sites := [cause.key for cause in causes if cause.of_transducer]:
        condemned[find_sites(snapshot.shard, np.array(sites))[0]] = True
    condemned[snapshot.shard.sites.assumptions] = False  # no remote unit sends these
    return condemned & (snapshot.live > snapshot.exact.mask)


@kernel
def _is_among(keys: Ints, chosen: Ints) -> Mask:
    """`chosen` is sorted, and not empty."""
    among, maybe = np.empty(len(keys), np.bool_), np.zeros(4096, np.bool_)
    for key in chosen:
        maybe[key & 4095] = True
    for k, key in enumerate(keys):
        among[k] = maybe[key & 4095] and chosen[np.searchsorted(chosen[:-1], key)] == key
    return among


def branch_terms(filed: Snapshot, sites: Ints) -> np.ndarray:
    """The terms that a fault can change at some sites, which they count from 0."""
    rows, terms = equipment_of(filed).branches, equipment_of(filed).terms
    return _branch_terms(
        sites,
        filed.shard.sites.start,
        (equipment_of(filed).first_term, terms.branch, terms.at_to, terms.near, terms.far),
        (rows.key, rows.transformer),
        circuits_of(rows),
        (rows.closed_from, rows.closed_to, rows.merged),
    )


@kernel
def _branch_terms(
    sites: Ints, start: Ints, held: Columns, kinds: Columns, circuits: Columns, switching: Columns
) -> np.ndarray:
    (first, branch, at_to, near, far), (key, transformer) = held, kinds
    impedance, reverse_impedance, shunt_from, shunt_to, tap = circuits
    closed_from, closed_to, merged = switching
    count = 0
    for s in sites:
        count += first[s + 1] - first[s]
    terms, count = np.empty(count, TERM), 0
    for n, s in enumerate(sites):
        for t in range(first[s], first[s + 1]):
            k, to, term = branch[t], at_to[t], terms[count]
            term["site"], term["key"], term["tap"] = n, key[k], tap[k]
            term["near"], term["far"] = near[t] - np.int64(start[s]), far[t] - np.int64(start[s])
            term["impedance"] = series_impedance(reverse_impedance[k] if to else impedance[k])
            term["shunt"] = shunt_to[k] if to else shunt_from[k]
            ff, ft, tf, tt = ports_of_branch(circuits, switching, k)
            term["own"], term["mutual"] = (tt, tf) if to else (ff, ft)
            term["at_from"], term["transformer"] = not to, transformer[k]
            term["conducting"] = closed_from[k] and closed_to[k]
            count += far[t] >= 0 and not merged[k]
    return terms[:count]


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
