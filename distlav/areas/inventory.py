"""Listing the equipment behind a rank's rows."""

from __future__ import annotations

import numpy as np

from distlav.areas.area import Area
from distlav.areas.keys import station_keys
from distlav.areas.territory import Territory
from distlav.core.arrays import Ints, Mask
from distlav.core.kernels import kernel
from distlav.grid.admittance import closed_switches, like_switches
from distlav.grid.columns import stack
from distlav.grid.model import Branches, Buses, Grid
from distlav.grid.phases import first_of_run
from distlav.meters.sites import Role
from distlav.meters.wiring import ZERO_INJECTION, Wiring
from distlav.parallel.equipment import NO_ENTRY, NO_KEY, BranchRows, Equipment, Terms
from distlav.parallel.shard import Shard


def list_equipment(
    territory: Territory,
    wirings: list[Wiring],
    shard: Shard,
    meter: Ints,
    site_bus: Ints,
    device_of_meter: Ints | None,
) -> Equipment:
    """`meter` and `site_bus` are positions in the territory, negative at guests. Collective."""
    bus, station = (
        np.append(keys, NO_KEY).astype(np.int32)[site_bus]
        for keys in (territory.bus_key, station_keys(territory))
    )
    device, station = (np.broadcast_to(keys[:, None], meter.shape) for keys in (bus, station))
    if device_of_meter is not None:
        held = np.where(meter >= 0, meter, meter[:, ::-1]).clip(-1)
        sender = np.append(device_of_meter, np.int32(NO_KEY))[held]
        named = sender >= territory.bus_keys
        device, station = np.where(named, sender, device), np.where(named, sender, station)
    terms = [
        _terms(area, wiring, first_site, shard.sites.start[first_site], branches.start)
        for area, wiring, first_site, branches in zip(
            territory.areas, wirings, shard.site_start, territory.branches, strict=False
        )
    ]
    none = np.zeros(0, np.int32)
    return Equipment(
        branches=branch_rows(territory),
        terms=stack(terms or [Terms(none, none, none > 0, none, none)]),
        bus=bus,
        device=device,
        station=station,
        conductors=_conductors(territory, wirings, shard),
        zero_injection=(meter[:, 0] == ZERO_INJECTION) & (shard.sites.role != Role.ASSUMPTION),
    )


def branch_rows(territory: Territory) -> BranchRows:
    """The rows of the territory's branches, as its areas' grids now have them."""
    parts = [
        _rows(area.grid, territory.bus_key[buses], territory.branch_key[branches])
        for area, buses, branches in zip(
            territory.areas, territory.buses, territory.branches, strict=True
        )
    ]
    if not parts:
        nothing = Grid("", 1, Buses.build([]), Branches.build([], [], [], []))
        return _rows(nothing, territory.bus_key, territory.branch_key)
    return parts[0] if len(parts) == 1 else stack(parts)


def _rows(grid: Grid, bus_key: Ints, key: Ints) -> BranchRows:
    branches = grid.branches
    return BranchRows(
        key=key,
        from_bus=bus_key[branches.from_bus],
        to_bus=bus_key[branches.to_bus],
        impedance=branches.impedance,
        reverse_impedance=branches.reverse_impedance,
        shunt_from=branches.shunt_from,
        shunt_to=branches.shunt_to,
        tap=branches.tap,
        closed_from=grid.closed_ends[0],
        closed_to=grid.closed_ends[1],
        transformer=branches.transformer,
        switch=like_switches(branches),
        merged=closed_switches(grid),
    )


def _conductors(territory: Territory, wirings: list[Wiring], shard: Shard) -> Ints:
    """Sites share a place if they differ in their phase alone."""
    table = np.zeros((len(shard.sites) * int(shard.nodes.is_conductor.any()), 2), np.int64)
    for area, wiring, first in zip(territory.areas, wirings, shard.site_start, strict=False):
        if (places := wiring.plan.places) is not None and len(places.bus):
            buses, element = area.grid.buses, np.append(first_of_run(area.grid.branches.id), -1)
            where = buses.first_conductor[places.bus] + 1j * element[places.branch]
            rows = table[first : first + len(where)]
            rows[:, 0] = first + np.unique(where, return_inverse=True)[1]
            rows[:, 1] = buses.phase[places.bus] * (places.across == 0)
    return table


def _plain_regulators(grid: Grid, wiring: Wiring) -> Mask:
    """With phases, the branches that a cause may change: their terms alone hold their currents."""
    branches, sites, first = grid.branches, wiring.sites, grid.buses.first_conductor
    plain = np.isin(np.arange(len(branches)), grid.tap_steps.branch)
    plain[grid.couplings.port // 2] = False
    combined = (sites.role == Role.ASSUMPTION) | ((sites.terms > 0) & (sites.role != Role.VOLTAGE))
    beside = np.isin(first, first[wiring.plan.bus[combined]])
    return plain & ~beside[branches.from_bus] & ~beside[branches.to_bus]


def _terms(area: Area, wiring: Wiring, first_site: int, first_entry: int, first_row: int) -> Terms:
    branches, sites = area.grid.branches, wiring.sites
    site, branch, at_to = wiring.plan.branch_ends(area.grid)
    if area.grid.multiphase:
        kept = _plain_regulators(area.grid, wiring)[branch]
        site, branch, at_to = site[kept], branch[kept], at_to[kept]
    far_bus = np.where(at_to, branches.from_bus[branch], branches.to_bus[branch])
    far = _entries(sites.start, sites.node, site, wiring.plan.node[far_bus].astype(np.int64))
    return Terms(
        site=(first_site + site).astype(np.int32),
        branch=(first_row + branch).astype(np.int32),
        at_to=at_to,
        near=(first_entry + sites.start[site]).astype(np.int32),
        far=np.where(far == NO_ENTRY, NO_ENTRY, first_entry + far).astype(np.int32),
    )


@kernel
def _entries(start: Ints, node: Ints, site: Ints, wanted: Ints) -> Ints:
    found = np.full(len(site), NO_ENTRY)
    for term, s in enumerate(site):
        for k in range(start[s], start[s + 1]):
            if node[k] == wanted[term]:
                found[term] = k
    return found
