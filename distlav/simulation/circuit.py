"""What meters would read in a known state, straight from S = V conj(I).

The estimator has its own model of meters. Keeping this one apart makes each a check on the other.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.errors import DistlavError
from distlav.grid.admittance import bus_admittance, closed_switches, two_ports
from distlav.grid.couplings import mutual_terms
from distlav.grid.islands import within_buses
from distlav.grid.model import Grid
from distlav.grid.topology import undirected_graph
from distlav.meters.combined import element_at
from distlav.meters.readings import AT_BUS, TOTAL, Kind, Measurements
from distlav.simulation.units import with_units_shares


class Circuit:
    """A grid's equations. Buses joined by closed switches form a node, with one voltage."""

    def __init__(self, grid: Grid) -> None:
        if not isinstance(grid, Grid):
            raise DistlavError(f"{grid!r:.60} is not a grid. Pass what `read_grid` returns for it.")
        self.grid = grid
        self.admittance = bus_admittance(grid)
        self.switches = np.flatnonzero(closed_switches(grid))
        self.node = connected_groups(grid, self.switches)
        self.island = connected_groups(grid, np.flatnonzero(grid.conducting))
        self.live: Mask = np.bincount(self.island)[self.island] > 1  # not an isolated bus
        if grid.multiphase:  # a bus's conductors belong together
            live, self.live = within_buses(grid, grid.buses.in_service), grid.buses.in_service
            count = self.island.max() + 1
            graph = undirected_graph(count, self.island[live[0]], self.island[live[1]])
            self.island = connected_components(graph, directed=False)[1][self.island]
        self.merge = _selection(self.node, self.node.max() + 1)  # bus voltages from nodes'

    @cached_property
    def node_admittance(self) -> sp.csr_array:
        return (self.merge.T @ self.admittance @ self.merge).tocsr()

    @cached_property
    def anchors(self) -> Ints:
        """One bus an island: its reference, or else its largest generator."""
        buses = self.grid.buses
        return best_of_each(self.island, buses.reference, buses.regulated, buses.generation.real)

    @cached_property
    def speakers(self) -> Ints:
        """For each node, the bus whose stored voltage stands for all of its buses."""
        buses = self.grid.buses
        return best_of_each(self.node, buses.reference, buses.regulated)

    def any_in_node(self, buses: Mask) -> Mask:
        """The nodes that hold one of these buses."""
        return np.bincount(self.node, buses) > 0

    def switch_currents(self, voltage: Complexes, scheduled: Complexes) -> Complexes:
        """Currents through the closed switches, which the voltages alone leave open.

        Each bus injects its scheduled power, and the buses of a node that are not passive share
        what remains. A loop of switches divides its current as equal resistors would.
        """
        if not len(self.switches):
            return np.zeros(0, complex)
        wanted = np.conj(scheduled / np.where(voltage == 0, 1, voltage))
        surplus = wanted - self.admittance @ voltage
        active = ~(self.grid.buses.passive | self.grid.buses.internal)
        sharing = active | ~self.any_in_node(active)[self.node]
        surplus -= sharing * (self.merge.T @ surplus / np.bincount(self.node, sharing))[self.node]
        others = np.setdiff1d(np.arange(len(voltage)), self.speakers)
        incidence = self._switch_incidence[others]
        return incidence.T @ spsolve((incidence @ incidence.T).tocsc(), surplus[others])

    def current_rows(self, meters: Measurements) -> sp.csr_array:
        """C, such that C @ [bus voltages, switch currents] is the current at each meter."""
        at_bus, branches = meters.branch == AT_BUS, self.grid.branches
        row = len(self.node) + meters.branch.astype(np.int64)
        row[~at_bus] += len(branches) * (
            branches.from_bus[meters.branch[~at_bus]] != meters.bus[~at_bus]
        )
        row[at_bus] = meters.bus[at_bus]
        return self._currents[row]

    def read(
        self, meters: Measurements, voltage: Complexes, scheduled: Complexes | None = None
    ) -> Floats:
        """What faultless meters read, in per unit and radians."""
        buses = self.grid.buses
        scheduled = buses.generation - buses.load if scheduled is None else scheduled
        known = np.nan_to_num(voltage)
        state = np.concatenate([known, self.switch_currents(known, scheduled)])
        if meters.across is not None and meters.across.any():
            value = self._read_combined(meters, known, state)
        else:
            value = quantities(meters.kind, voltage[meters.bus], self.current_rows(meters) @ state)
        return with_units_shares(self.grid, meters, value)

    def _read_combined(self, meters: Measurements, voltage: Complexes, state: Complexes) -> Floats:
        """With meters between two phases, and totals."""
        grid, across, at_bus = self.grid, meters.second_phases(), meters.branch == AT_BUS
        is_voltage, other = meters.kind <= Kind.VA, grid.buses.conductor(meters.bus, across)
        if ((across > 0) & at_bus & ~is_voltage).any():
            raise DistlavError(
                "An injection between two phases is not simulated. Meter each phase."
            )
        here = voltage[meters.bus] - np.where(across > 0, voltage[other], 0)
        here[(across > 0) & is_voltage & ~grid.buses.neutral[other]] /= np.sqrt(3)
        current = self.current_rows(meters) @ state
        power, total = here * current.conj(), np.flatnonzero(across == TOTAL)
        power[total] = current[total] = 0
        for phase in np.unique(grid.buses.phase[~grid.buses.internal]):
            bus = grid.buses.conductor(meters.bus[total], np.full(len(total), phase))
            branch = element_at(grid, meters.branch[total], bus)
            met = (bus >= 0) & (at_bus[total] | (branch >= 0))
            part = replace(meters.select(total[met]), bus=bus[met], branch=branch[met])
            flowing = self.current_rows(part) @ state
            power[total[met]] += voltage[part.bus] * flowing.conj()
            current[total[met]] += flowing
        is_power = (meters.kind == Kind.P) | (meters.kind == Kind.Q)
        return quantities(
            meters.kind, np.where(is_power, power, here), np.where(is_power, 1, current)
        )

    @cached_property
    def _switch_incidence(self) -> sp.csr_array:
        branches, size = self.grid.branches, len(self.node)
        leaves, enters = branches.from_bus[self.switches], branches.to_bus[self.switches]
        return (_selection(leaves, size) - _selection(enters, size)).T.tocsr()

    @cached_property
    def _currents(self) -> sp.csr_array:
        """Rows for every injection, then every `from` end, then every `to` end."""
        branches, ports = self.grid.branches, two_ports(self.grid)
        at_from = _selection(branches.from_bus, len(self.node))
        at_to = _selection(branches.to_bus, len(self.node))
        through = _selection(self.switches, len(branches)).T
        diagonal = sp.diags_array
        terms, shape = mutual_terms(self.grid, ports), (2 * len(branches), len(self.node))
        mutual = sp.csr_array((terms.admittance, (terms.port, terms.far)), shape=shape)
        blocks = [
            [self.admittance, self._switch_incidence],
            [diagonal(ports.ff) @ at_from + diagonal(ports.ft) @ at_to + mutual[::2], through],
            [diagonal(ports.tf) @ at_from + diagonal(ports.tt) @ at_to + mutual[1::2], -through],
        ]
        return sp.block_array(blocks, format="csr")


def quantities(kind: Ints, voltage: Complexes, current: Complexes) -> Floats:
    """Each meter's reading, from the voltage and current where it sits."""
    power = voltage * current.conj()
    by_kind = {
        Kind.VM: abs(voltage),
        Kind.VA: np.angle(voltage),
        Kind.P: power.real,
        Kind.Q: power.imag,
        Kind.IM: abs(current),
        Kind.IA: np.angle(current),
    }
    return np.choose(kind, [by_kind[each] for each in Kind])


def wrap_angles(kind: Ints, value: Floats) -> Floats:
    """Bring the entries that are angles into (−π, π]."""
    is_angle = (kind == Kind.VA) | (kind == Kind.IA)
    return np.where(is_angle, np.pi - (np.pi - value) % (2 * np.pi), value)


def best_of_each(group: Ints, *merits: Mask | Floats) -> Ints:
    """The member of each group that ranks highest, by the first merit first; ties go by order."""
    order = np.lexsort([*(-merit.astype(float) for merit in reversed(merits)), group])
    return order[np.flatnonzero(np.diff(group[order], prepend=-1))]


def connected_groups(grid: Grid, joining: Ints, whole_buses: bool = False) -> Ints:
    """A label for each bus or conductor, shared by those that the given branches join."""
    bus = grid.buses.first_conductor if whole_buses else np.arange(len(grid.buses))
    ends = bus[grid.branches.from_bus[joining]], bus[grid.branches.to_bus[joining]]
    graph = sp.csr_array((np.ones(len(joining)), ends), shape=(len(grid.buses),) * 2)
    return connected_components(graph, directed=False)[1][bus]


def _selection(columns: Ints, width: int) -> sp.csr_array:
    """The matrix S with S @ x = x[columns]."""
    count = len(columns)
    layout = columns.astype(np.int32), np.arange(count + 1, dtype=np.int32)
    return sp.csr_array((np.ones(count), *layout), shape=(count, width))
