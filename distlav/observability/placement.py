"""What a set of meters can see, which of them it cannot spare, and where to add more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.areas.territory import Territory
from distlav.core.arrays import Ints, Mask, texts
from distlav.core.kernels import kernel
from distlav.core.union_find import unite
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE
from distlav.linalg.gain import Gain
from distlav.meters.readings import AT_BUS, SWITCHED_OFF, Element, Kind, Measurements, default_scale
from distlav.meters.sites import CURRENT, POWER, VOLTAGE, Sites
from distlav.meters.units import as_injections
from distlav.observability.nullspace import null_vector
from distlav.observability.pieces import (
    UNKNOWN,
    Observation,
    in_dead_island,
    observe,
    telling,
)
from distlav.observability.redundancy import critical_rows
from distlav.parallel.shard import Shard
from distlav.parallel.world import World
from distlav.partition.model import Partition


@dataclass(frozen=True, eq=False)
class Coverage:
    """What good readings from a set of meters would determine."""

    piece: Ints  # of each bus: its observable island, numbered from 0 by falling size; or UNKNOWN
    observable: Mask  # of each bus
    dead: Mask  # of each bus: its island's voltage meters read zero
    used: Mask  # of each meter
    critical: Mask  # of each meter
    additions: Measurements  # meters, without values, that make every live bus observable


def coverage(grid: Grid, readings: Measurements, zero_injections: bool = False) -> Coverage:
    """Analyse the meters as an estimate would, but in one process and without solving."""
    partition = Partition(np.zeros(len(grid.buses), int), texts([grid.name]))
    territory = Territory(World(), [Area.whole(grid, readings, partition)])
    holding = Holding(territory, zero_injections)
    shard, gain = holding.shard, Gain(holding.shard)

    summed = as_injections(grid, readings)
    value, sigma = holding.in_slots(summed.value, summed.sigma)
    reporting = ~np.isnan(value) & (sigma < SWITCHED_OFF)
    reporting[shard.sites.idle] = False
    dead_sites = in_dead_island(shard, value, reporting)
    dead = np.isin(shard.nodes.island, shard.nodes.island[shard.sites.anchor[dead_sites]])
    reporting[dead_sites] = False
    seen = observe(shard, gain, reporting)

    def of_buses(of_nodes: np.ndarray, if_isolated: int) -> np.ndarray:
        return np.append(of_nodes, if_isolated)[holding.node_of_bus]

    def of_meters(slots: Mask) -> Mask:
        return holding.of_meters(slots, False)

    of_unit = readings.elements() != Element.NONE
    reports = np.isfinite(readings.value + readings.sigma) & (
        holding.node_of_bus[readings.bus] >= 0
    )
    return Coverage(
        piece=_numbered(of_buses(shard.nodes.island, NO_NODE), of_buses(seen.piece, UNKNOWN)),
        observable=of_buses(seen.placed, False),
        dead=of_buses(dead, False),
        used=np.where(of_unit, reports, of_meters(seen.usable)),
        critical=of_meters(_critical(shard, gain, seen)),
        additions=_additions(grid, holding.node_of_bus, shard, gain, reporting, dead),
    )


def _numbered(island: Ints, label: Ints) -> Ints:
    known = np.flatnonzero(label != UNKNOWN)
    pairs = island[known] * len(label) + np.unique(label[known], return_inverse=True)[1]
    _, first, piece, size = np.unique(pairs, True, True, True)
    number = np.full(len(label), UNKNOWN)
    number[known] = np.argsort(np.lexsort((first, -size)))[piece]
    return number


def _critical(shard: Shard, gain: Gain, seen: Observation) -> Mask:
    sites = shard.sites
    critical = critical_rows(shard, gain, *telling(shard, seen.usable)[:2])
    phasors = sites.form == CURRENT  # one half says nothing without the other
    critical[phasors] = critical[phasors].any(axis=1, keepdims=True)
    # Without its only angle meter, an island falls back on its reference bus, which may serve.
    angles = np.flatnonzero((sites.form == VOLTAGE) & seen.usable[:, 1])
    island = shard.nodes.island[sites.anchor[angles]]
    alone = np.bincount(island)[island] == 1
    if alone.any():
        without = seen.usable.copy()
        without[angles[alone], 1] = False
        lost = seen.placed & ~observe(shard, gain, without).placed
        critical[angles[alone], 1] = np.isin(island[alone], shard.nodes.island[lost])
    return critical


def _additions(
    grid: Grid,
    node: Ints,
    shard: Shard,
    gain: Gain,
    reporting: Mask,
    dead: Mask,
) -> Measurements:
    """Active flows that tie all angles together, and a voltage for each magnitude left adrift."""
    sites, branches = shard.sites, grid.branches
    change, _ = null_vector(shard, gain, *telling(shard, reporting)[:2])
    # Nodes that the null vector moves alike have a known difference. Group 0 does not move.
    by_magnitude, by_angle = (np.unique(np.r_[0, c], return_inverse=True)[1][1:] for c in change.T)
    balances = (sites.form == POWER) & ~sites.touching(shard.nodes.is_switch)
    active, reactive = (sites.select(np.flatnonzero(balances & slot)) for slot in reporting.T)

    lines = np.flatnonzero(grid.conducting)
    lines = lines[~dead[node[branches.from_bus[lines]]]]
    ends = node[np.column_stack([branches.from_bus[lines], branches.to_bus[lines]])]
    lines = lines[_join(_spend(active, by_angle), by_angle[ends])]
    f, t = branches.from_bus[lines], branches.to_bus[lines]

    buses = np.flatnonzero((node != NO_NODE) & ~grid.buses.internal)
    buses = buses[~dead[node[buses]]]
    to_ground = np.column_stack([by_magnitude[node[buses]], np.zeros(len(buses), int)])
    buses = buses[_join(_spend(reactive, by_magnitude), to_ground)]

    kind = np.repeat([Kind.P, Kind.VM], [len(lines), len(buses)])
    bus = np.r_[np.where(grid.buses.internal[f], t, f), buses]
    branch, blank = np.r_[lines, np.full(len(buses), AT_BUS)], np.full(len(bus), np.nan)
    ids = texts(f"new{k}" for k in range(1, len(bus) + 1))
    return Measurements(kind, bus, branch, blank, blank, default_scale(grid, kind, bus), ids)


def _spend(injections: Sites, group: Ints) -> Ints:
    """Let each injection stand for the flow on one of its branches. Return the groups' forest.

    Meters that can be assigned to a spanning tree in this way make a grid observable. Those with
    the least choice choose first.
    """
    home = np.repeat(group[injections.anchor], injections.lengths)
    groups = np.where(injections.linked, group[injections.node], home)
    away = groups != home
    choices = np.add.reduceat(away, injections.start[:-1], dtype=int)
    order = np.flatnonzero(choices)
    order = order[np.unique(injections.anchor[order], return_index=True)[1]]  # twins add nothing
    order = order[np.argsort(choices[order], stable=True)]
    parent = np.arange(group.max(initial=0) + 1)
    _join_one_each(parent, order, injections.start, groups)
    return parent


@kernel
def _join_one_each(parent: Ints, order: Ints, start: Ints, groups: Ints) -> None:
    for s in order:
        for k in range(start[s] + 1, start[s + 1]):
            if unite(parent, groups[start[s]], groups[k]):
                break


@kernel
def _join(parent: Ints, pairs: Ints) -> Mask:
    """Unite each pair of groups in turn, and mark the pairs that were still apart."""
    needed = np.zeros(len(pairs), np.bool_)
    for k in range(len(pairs)):
        needed[k] = unite(parent, pairs[k, 0], pairs[k, 1])
    return needed
