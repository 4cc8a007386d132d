"""Switches whose status is reported, and which may so open or close in any snapshot.

Merged into one node, a coupler's two bars could not be parted without a new set-up, and no meter
could show that it is really open. So it gets the least impedance there is. That leaves its flow
to the meters, which need not tell it; a *joint*, a reading of zero with a sigma beyond any real
flow, then still ties the two voltages together.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from distlav.core.arrays import Complexes, Mask
from distlav.grid.admittance import SWITCH_IMPEDANCE, closed_switches, like_switches, switches
from distlav.grid.flows import switches_in_loops
from distlav.grid.model import Grid
from distlav.grid.topology import undirected_graph
from distlav.meters.readings import AT_BUS, Kind, Measurements
from distlav.meters.settings import Setting, Settings

JOINT_SIGMA = 30.0  # per unit, which is 3e-5 of voltage across a coupler


def couplers(grid: Grid, settings: Settings | None) -> Mask:
    """The switches with a status among the settings, whether merged or apart."""
    found = like_switches(grid.branches)
    if settings is None or not found.any():
        return np.zeros_like(found)
    ids = grid.branches.id
    reported = set(ids[settings.branch[settings.kind == Setting.STATUS]].tolist())
    found[found] = [name in reported for name in ids[found].tolist()]
    return found


def with_couplers_closed(grid: Grid, settings: Settings | None) -> Grid:
    """The grid to cut into areas, so that no border runs through a coupler at any time."""
    found, branches = couplers(grid, settings), grid.branches
    if not found.any():
        return grid
    closed_from, closed_to = branches.closed_from | found, branches.closed_to | found
    return replace(grid, branches=replace(branches, closed_from=closed_from, closed_to=closed_to))


def with_couplers_apart(grid: Grid, readings: Measurements) -> Grid:
    """Those stay merged whose share of a loop's flow would matter, since no model gives it."""
    apart, branches = couplers(grid, readings.settings), grid.branches
    if grid.multiphase or not apart.any():
        return grid
    closed = closed_switches(grid)
    metered = readings.branch[readings.branch != AT_BUS]
    if closed[metered].any() and (looped := switches_in_loops(grid))[metered].any():
        apart &= ~looped
    f, t, merged = branches.from_bus, branches.to_bus, closed & ~apart
    graph = undirected_graph(len(grid.buses), f[merged], t[merged])
    node = csgraph.connected_components(graph, directed=False)[1]
    return with_least_impedance(grid, apart & (node[f] != node[t]))


def with_least_impedance(grid: Grid, which: Mask) -> Grid:
    """Some switches as branches, whose buses are nodes of their own."""
    branches = grid.branches
    if not which.any():
        return grid
    forward, backward = (
        np.where(which, 1j * SWITCH_IMPEDANCE, z)
        for z in (branches.impedance, branches.reverse_impedance)
    )
    return replace(grid, branches=replace(branches, impedance=forward, reverse_impedance=backward))


def levelled(grid: Grid, voltage: Complexes) -> Complexes:
    """A start in which closed couplers have no voltage across them: it would drive a vast flow."""
    branches = grid.branches
    closed = np.flatnonzero(grid.conducting & like_switches(branches) & ~switches(branches))
    if not len(closed):
        return voltage
    graph = undirected_graph(len(voltage), branches.from_bus[closed], branches.to_bus[closed])
    count, group = csgraph.connected_components(graph, directed=False)
    known = np.isfinite(voltage)
    total = np.zeros(count, complex)
    np.add.at(total, group[known], voltage[known])
    members = np.bincount(group[known], minlength=count)
    return (total / np.where(members > 0, members, np.nan))[group]


def joints(grid: Grid, readings: Measurements, own: Mask, zero_injections: bool) -> Measurements:
    """The P and Q of each joint. Then, as exact zeros, those of the bars with nothing on them."""
    buses, branches = grid.buses, grid.branches
    apart = np.flatnonzero(couplers(grid, readings.settings) & ~switches(branches))
    bars = np.unique(np.r_[branches.from_bus[apart], branches.to_bus[apart]])
    bars = bars[(own & buses.passive & ~buses.internal)[bars] & (not zero_injections)]
    if len(bars):
        injecting = (readings.branch == AT_BUS) & (readings.kind >= Kind.P)
        bars = np.setdiff1d(bars, readings.bus[injecting])
    apart = apart[own[branches.from_bus[apart]]]
    bus = np.r_[branches.from_bus[apart], bars].repeat(2).astype(np.int32)
    branch = np.r_[apart, np.full(len(bars), AT_BUS)].repeat(2).astype(np.int32)
    kind, sigma = (
        np.resize(np.array([Kind.P, Kind.Q], np.int8), len(bus)),
        JOINT_SIGMA * (branch != AT_BUS),
    )
    return Measurements(kind, bus, branch, np.zeros(len(bus)), sigma, np.ones(len(bus)))
