"""A rank's areas as a shard, and the way from their buses and meters to its nodes and slots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distlav.areas.area import Area
from distlav.areas.assembly import assemble, in_islands
from distlav.areas.inventory import branch_rows, list_equipment
from distlav.areas.keys import Keys, device_keys
from distlav.areas.numbering import Numbering, number_nodes
from distlav.areas.territory import Territory, side_by_side
from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.grid.admittance import closed_switches, switches
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE
from distlav.meters.couplers import JOINT_SIGMA, couplers, joints
from distlav.meters.readings import join
from distlav.meters.sites import ranges
from distlav.meters.wiring import EMPTY, ZERO_INJECTION, Wiring, meters_to_wire, wire
from distlav.parallel.equipment import NO_ENTRY

_JOINT = -3  # in `Wiring.meter`


class Holding:
    """Arrays over buses and meters are the territory's."""

    def __init__(self, territory: Territory, zero_injections: bool) -> None:
        """Collective."""
        self.territory, self.numbering = territory, (numbering := number_nodes(territory))
        areas, switch_node = territory.areas, numbering.count + territory.branch_key
        wirings = [
            _wire(area, numbering.node[buses], switch_node[k], zero_injections)
            for area, buses, k in zip(areas, territory.buses, territory.branches, strict=True)
        ]
        self.shard, self._node_of_bus, self._bus_of_own_node = assemble(
            territory, numbering, wirings
        )
        self.kind = side_by_side((area.readings.kind for area in areas), np.uint8)
        self.scale = side_by_side((area.readings.scale for area in areas), float)

        # Of the counted sites. A guest's meters are its own area's.
        self.meter = np.full((len(self.shard.sites), 2), EMPTY, np.int32)
        self.site_bus = np.full(len(self.shard.sites), -1, np.int32)
        joined = np.zeros(self.meter.shape, bool)
        for k, wiring in enumerate(wirings):
            sites = slice(self.shard.site_start[k], self.shard.site_start[k] + len(wiring.sites))
            self.meter[sites] = wiring.meter + (wiring.meter >= 0) * territory.meters[k].start
            joined[sites] = wiring.meter == _JOINT
            self.site_bus[sites] = wiring.plan.bus + territory.buses[k].start
        self.joints, self.meter[joined] = np.nonzero(joined), EMPTY

        self.keys = Keys(territory.bus_key, territory.branch_key, device_keys(territory))
        equipment = list_equipment(
            territory, wirings, self.shard, self.meter, self.site_bus, self.keys.device
        )
        self.shard = replace(self.shard, equipment=equipment)
        self._assumed_sigma = side_by_side((wiring.assumed_sigma for wiring in wirings), float)
        self._wired = side_by_side((wiring.wired for wiring in wirings), bool)
        self._plans, self._terms = [wiring.plan for wiring in wirings], equipment.terms
        self._zero_injections = zero_injections
        self._leave_out_waiting(side_by_side((wiring.unused for wiring in wirings), np.uint8))

    def set_coefficients(self, territory: Territory) -> bool:
        """Take on the same areas with other admittances and statuses, if the pattern can stay.

        It cannot where buses merge or part, or gain or lose a node. Then return false. Collective.
        """
        world, numbering = territory.world, number_nodes(territory, self.numbering)
        unused, wired = _meters_to_wire(territory, numbering.node)
        if not all(world.all_gather(self._has_pattern_of(territory, numbering, wired))):
            return False
        earlier, shard = self.territory.areas, self.shard
        self.territory, self.numbering = territory, numbering
        self.keys = replace(self.keys, branch=territory.branch_key)
        coefficient, rows = shard.sites.coefficient.copy(), shard.sites
        for k, (old, new) in enumerate(zip(earlier, territory.areas, strict=True)):
            if (buses := _changed_buses(old.grid, new.grid)).any() or new.grid.multiphase:
                sites, filled = self._plans[k].refill(new.grid, buses)
                sites = shard.site_start[k] + sites
                coefficient[ranges(rows.start[sites].astype(int), rows.lengths[sites])] = filled

        nodes, bus = shard.nodes, self._bus_of_own_node
        islands = in_islands(world, shard.halo, numbering, bus, nodes.owned, nodes.is_switch)
        assert shard.equipment is not None
        self.shard = replace(
            shard.with_coefficients(coefficient),
            nodes=replace(nodes, **islands),
            equipment=replace(shard.equipment, branches=branch_rows(territory), terms=self._terms),
        )
        self._leave_out_waiting(unused)
        return True

    def _leave_out_waiting(self, unused: Ints) -> None:
        """Isolated buses that have kept their nodes take no part, as if they had none."""
        territory, waiting = self.territory, self.numbering.waiting
        node = np.where(waiting, NO_NODE, self.numbering.node)
        self.node_of_bus, self.unused, self._silent = self._node_of_bus, unused, np.zeros(0, int)
        if waiting.any():
            self.node_of_bus = np.where(waiting, NO_NODE, self._node_of_bus)
            self.unused, wired = _meters_to_wire(territory, node)
            silent = np.append(~wired, False)[self.meter.clip(-1)]
            self._silent = np.flatnonzero(silent | np.append(waiting, False)[self.site_bus, None])
            cut = side_by_side(
                (
                    waiting[rows][a.grid.branches.from_bus] | waiting[rows][a.grid.branches.to_bus]
                    for a, rows in zip(territory.areas, territory.buses, strict=True)
                ),
                bool,
            )
            terms, equipment = self._terms, self.shard.equipment
            assert equipment is not None
            terms = replace(terms, far=np.where(cut[terms.branch], NO_ENTRY, terms.far))
            self.shard = replace(self.shard, equipment=replace(equipment, terms=terms))
        self.held_at_zero = [  # in each area
            int(np.sum(a.grid.buses.passive & ~a.grid.buses.internal & (node[rows] != NO_NODE)))
            if self._zero_injections
            else 0
            for a, rows in zip(territory.areas, territory.buses, strict=True)
        ]
        self.zero_injection_buses = sum(territory.world.all_gather(sum(self.held_at_zero)))

    def _has_pattern_of(self, territory: Territory, numbering: Numbering, wired: Mask) -> bool:
        if not np.array_equal(numbering.node, self.numbering.node) or self.shard.sites.terms.any():
            return False
        for old, new in zip(self.territory.areas, territory.areas, strict=True):
            pairs = zip(_shape(old), _shape(new), strict=True)
            if not all(a is b or np.array_equal(a, b) for a, b in pairs):
                return False
        return np.array_equal(wired, self._wired)

    def in_slots(self, value: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """The meters' values and sigmas in per unit, for guests too. Collective."""
        columns = (np.ascontiguousarray(c, float) for c in (value, sigma, self.scale))
        value, sigma = _per_unit(self.meter.ravel(), *columns).reshape(2, -1, 2)
        value[self.joints], sigma[self.joints] = 0, JOINT_SIGMA
        assumed = self.shard.sites.assumptions
        sigma[assumed[self.shard.counted[assumed]]] = self._assumed_sigma[:, None]
        value.flat[self._silent], sigma.flat[self._silent] = np.nan, np.inf
        for column in (value, sigma):
            self.shard.guests.refresh(self.shard.world, column)
        return value, sigma

    def at_nodes(self, voltage: Complexes) -> Complexes:
        """The nodes' voltages, from those of the own buses. Collective."""
        at_nodes = np.empty(self.shard.size, complex)
        at_nodes[self.shard.nodes.owned] = voltage[self._bus_of_own_node]
        self.shard.refresh(at_nodes)
        return at_nodes

    def of_meters(self, of_slots: np.ndarray, otherwise: float) -> np.ndarray:
        """For each meter, the entry of its slot, if it has one."""
        of_meters = np.full(len(self.kind), otherwise, of_slots.dtype)
        _place(of_meters, self.meter.ravel(), of_slots.ravel())
        return of_meters

    def behind(self, slots: Mask) -> tuple[Ints, Ints]:
        """The meters in some counted slots, and the buses of the zero injections among those."""
        meter, bus = self.meter[slots], self.site_bus[np.nonzero(slots)[0]]
        return np.sort(meter[meter >= 0]), np.unique(bus[meter == ZERO_INJECTION])


def _wire(area: Area, node: Ints, spare_node: Ints, zero_injections: bool) -> Wiring:
    """The area's meters, and its couplers' joints."""
    grid, readings = area.grid, area.readings
    added = joints(grid, readings, area.own, zero_injections)
    if not len(added):
        return wire(grid, readings, node, spare_node, zero_injections)
    both = join([replace(readings, id=None), added])
    wiring, count = wire(grid, both, node, spare_node, zero_injections), len(readings)
    meter, is_added = wiring.meter.copy(), wiring.meter >= count
    meter[is_added] = np.where(added.sigma[meter[is_added] - count] > 0, _JOINT, ZERO_INJECTION)
    return replace(wiring, meter=meter, unused=wiring.unused[:count], wired=wiring.wired[:count])


def _meters_to_wire(territory: Territory, node: Ints) -> tuple[Ints, Mask]:
    parts = [
        meters_to_wire(area.grid, area.readings, node[buses])
        for area, buses in zip(territory.areas, territory.buses, strict=True)
    ]
    unused, wired = (unused for unused, _ in parts), (wired for _, wired in parts)
    return side_by_side(unused, np.uint8), side_by_side(wired, bool)


def _shape(area: Area) -> Iterator[np.ndarray]:
    """What an area's pattern, terms and stations depend on, besides nodes and wired meters."""
    grid, readings = area.grid, area.readings
    yield from (area.own, area.partition.area, grid.branches.from_bus, grid.branches.to_bus)
    yield from (grid.buses.passive, grid.buses.internal, grid.buses.station)
    yield from (grid.branches.transformer, switches(grid.branches), closed_switches(grid))
    yield couplers(grid, readings.settings)
    yield from (readings.kind, readings.bus, readings.branch, readings.scale)


def _changed_buses(old: Grid, new: Grid) -> Mask:
    """Those with another shunt, and those at the ends of a branch with other admittances."""
    changed = np.zeros(len(new.branches), bool)
    for name in ("impedance", "reverse_impedance", "shunt_from", "shunt_to", "tap"):
        changed |= getattr(old.branches, name) != getattr(new.branches, name)
    changed |= np.not_equal(old.closed_ends, new.closed_ends).any(axis=0)
    buses = old.buses.shunt != new.buses.shunt
    buses[new.branches.from_bus[changed]] = buses[new.branches.to_bus[changed]] = True
    return buses


@kernel
def _per_unit(meter: Ints, value: Floats, sigma: Floats, scale: Floats) -> Floats:
    table = np.empty((2, len(meter)))
    for slot, m in enumerate(meter):
        if m >= 0:
            table[0, slot], table[1, slot] = value[m] * scale[m], sigma[m] * abs(scale[m])
        else:
            table[0, slot], table[1, slot] = (0.0, 0.0) if m == ZERO_INJECTION else (np.nan, np.inf)
    return table


@kernel
def _place(of_meters: np.ndarray, meter: Ints, of_slots: np.ndarray) -> None:
    for slot, m in enumerate(meter):
        if m >= 0:
            of_meters[m] = of_slots[slot]
