"""Which conductors are live or float, and what may be assumed of sources, neutrals and zones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from distlav.core.arrays import Complexes, Ints, Mask
from distlav.grid.admittance import bus_admittance, switches
from distlav.grid.columns import stack
from distlav.grid.model import Grid
from distlav.grid.phases import Assumed, Assumptions
from distlav.grid.topology import undirected_graph

# Of a source's negative and zero sequence voltages, per unit. See docs/feeders.md.
SOURCE_UNBALANCE = 1e-5
_LOOSE, _ANY_CURRENT = 0.1, 100.0  # sigmas, per unit: any meter that sees the quantity decides
# The most that a zone's largest admittance times the sigma of its neutral point may be. Beyond it,
# the rounding of that branch's rows would drown the little that holds the point.
_LARGEST_SWING = 500.0
_UNGROUNDED = 1e-2  # a zone's admittance to ground, as a share of its transformers'


def _groups(size: int, a: Ints, b: Ints) -> Ints:
    return connected_components(undirected_graph(size, a, b), directed=False)[1]


def live_conductors(grid: Grid, sources: Ints) -> Mask:
    """Those with a closed path from a source, and the neutrals of their buses."""
    buses, branches = grid.buses, grid.branches
    f, t, bus = branches.from_bus, branches.to_bus, buses.first_conductor
    onward = bus[f] != bus[t]

    def reached(closed: Mask) -> tuple[Ints, Mask]:
        wire = _groups(len(buses), f[closed], t[closed])
        return wire, np.isin(wire, wire[sources])

    wire, fed = reached(onward & grid.conducting)
    _, phase = reached(onward)
    # A wire that no switching would energise is a neutral, unless it just dangles.
    legs, wound = stack([grid.loads, grid.generators]), branches.transformer
    back = buses.conductor(legs.bus, legs.return_phase)
    used = np.r_[f[wound], t[wound], legs.bus, back[back >= 0], np.flatnonzero(buses.internal)]
    tied = np.r_[f[~onward], t[~onward], used[buses.phase[used] > 3], np.flatnonzero(buses.shunt)]
    neutral = ~phase & np.isin(wire, wire[tied]) & np.isin(wire, wire[np.isin(bus, bus[fed])])
    return buses.in_service & (fed | neutral)


def ungrounded_zones(grid: Grid, sources: Ints) -> Ints:
    """For each conductor a label of its zone if that floats, else −1.

    Transformers bound a zone. It floats if hardly a current flows when all of it rises together.
    """
    buses, branches = grid.buses, grid.branches
    f, t, bus = branches.from_bus, branches.to_bus, buses.first_conductor
    wired, wound = grid.conducting & ~branches.transformer, grid.conducting & branches.transformer
    zone = _groups(len(buses), bus[f[wired]], bus[t[wired]])[bus]
    y = bus_admittance(grid).tocoo()
    inside = zone[y.row] == zone[y.col]
    leak, feed = np.zeros(len(buses), complex), np.zeros(len(buses))
    np.add.at(leak, zone[y.row[inside]], y.data[inside])
    for end in (f, t):
        np.add.at(feed, zone[end[wound]], 1 / abs(branches.impedance[wound]))
    floats = (abs(leak) < _UNGROUNDED * feed)[zone] & ~np.isin(zone, zone[sources])
    return np.where(floats & buses.in_service & ~buses.internal, zone, -1)


def common_modes(grid: Grid, zone: Ints) -> list[Assumptions]:
    """In each floating zone, the voltages of one bus add up to about zero."""
    bus, branches, sums = grid.buses.first_conductor, grid.branches, []
    wired = grid.conducting & ~branches.transformer & ~switches(branches)
    largest = np.zeros(len(bus) + 1)
    np.maximum.at(largest, zone[branches.from_bus[wired]], 1 / abs(branches.impedance[wired]))
    for label in np.unique(zone[zone >= 0]):
        inside = (zone == label) & (grid.buses.phase <= 3)
        inside = inside if inside.any() else zone == label
        at = np.flatnonzero(inside & (bus == np.bincount(bus[inside]).argmax()))
        sigma = _LOOSE / np.clip(_LOOSE * largest[label] / _LARGEST_SWING, 1, 10)
        sums.append(Assumptions.build(Assumed.COMMON_MODE, at, of_voltage=1 / len(at), sigma=sigma))
    return sums


def centred(grid: Grid) -> Assumptions:
    """Centre each common mode where the stored voltages have it."""
    terms, voltage = grid.assumptions, grid.buses.stored_voltage[grid.assumptions.bus]
    total = np.zeros(len(terms), complex)
    np.add.at(total, terms.number, terms.of_voltage * voltage)
    moved, of_voltage = terms.leads & (terms.kind == Assumed.COMMON_MODE), terms.of_voltage.copy()
    of_voltage[moved] -= total[terms.number[moved]] / voltage[moved]
    return replace(terms, of_voltage=of_voltage)


def balanced_source(
    grid: Grid, at: Ints, voltage: Complexes, impedance: Complexes
) -> list[Assumptions]:
    """v + Z i is a multiple of the given voltages: one sum for each conductor."""
    # The injection i is not the source's alone if a load shares its bus.
    beside = sum(
        abs(t.power[np.isin(t.bus, at) & t.in_service]).sum() for t in (grid.loads, grid.generators)
    )
    sigma = np.hypot(SOURCE_UNBALANCE, beside / len(at) * abs(impedance).max())
    along = voltage.conj() / np.vdot(voltage, voltage)
    held = Assumptions.build(
        Assumed.SOURCE_VOLTAGE, at, of_voltage=along, of_injection=along @ impedance
    )
    return [held] + [
        Assumptions.build(
            Assumed.BALANCED_SOURCE,
            np.roll(at, -k),
            of_voltage=np.roll(row, -k),
            of_injection=np.roll(row @ impedance, -k),
            tells=True,
            sigma=each,
        )
        for each in (
            sigma,
            _LOOSE,
        )  # if readings overturn the first, the second keeps the phases tied
        for k, row in enumerate(null_space(voltage[None]).T / np.sqrt(len(at)), 1)
    ]


def return_currents(grid: Grid) -> list[Assumptions]:
    """Loads with no leg to the ground send back what they draw, by a neutral or another phase.

    A neutral that this does not determine is taken to stay near 0 V.
    """
    buses, legs = grid.buses, stack([grid.loads, grid.generators])
    back = buses.conductor(legs.bus, legs.return_phase)
    pairs = np.unique(np.sort(np.column_stack([legs.bus, back])[back >= 0]), axis=0)
    group, degree = _groups(len(buses), *pairs.T), np.bincount(pairs.ravel(), minlength=len(buses))
    earthed = np.isin(group, group[legs.bus[back < 0]]) | buses.internal
    bus, neutral, sums = buses.first_conductor, buses.neutral, []
    for k in np.flatnonzero(neutral | ((degree > 0) & ~earthed & buses.in_service)):
        beside = np.arange(bus[k], np.searchsorted(bus, bus[k], side="right"))
        beside = beside[buses.in_service[beside]]
        at = beside[group[beside] == group[k]]
        hub = at[
            np.lexsort((degree[at], neutral[at]))[-1]
        ]  # where the legs' own meters do not tell
        # A sum is held as a power, and zero power at a conductor near 0 V would hold nothing.
        leader = beside[neutral[beside].argmin()]
        if neutral[k] and (earthed[k] or k != hub):
            sigma = _ANY_CURRENT if buses.internal[k] else _LOOSE
            terms = {"of_voltage": [0, 1], "tells": True, "sigma": sigma}
            sums.append(Assumptions.build(Assumed.COMMON_MODE, [leader, k], **terms))  # type: ignore[arg-type]
        elif neutral[k]:
            at, factor = np.r_[leader, at], np.r_[0, np.ones(len(at))]
            sums.append(
                Assumptions.build(Assumed.RETURN_CURRENT, at, of_injection=factor, tells=at == k)
            )
        elif k == hub:
            at, is_open = np.r_[k, at[at != k]], degree[at].min() == 1
            sums.append(
                Assumptions.build(Assumed.DELTA_LOAD, at, of_injection=1, tells=is_open & (at == k))
            )
    return sums
