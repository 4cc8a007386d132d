"""A balanced grid written as three phases, given its zero sequence."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distlav.core.arrays import Complexes, Ints
from distlav.grid.admittance import closed_switches, two_ports
from distlav.grid.model import Grid
from distlav.grid.phases import GROUND
from distlav.io.multiphase.parts import Connection, Hookup, Passive, PhaseCircuit, Source
from distlav.meters.readings import AT_BUS, Measurements

PHASES = 1, 2, 3
WYE, DELTA = [(phase, GROUND) for phase in PHASES], [(1, 2), (2, 3), (3, 1)]
_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))  # from zero, positive, negative
_KEPT = "in_service", "internal", "area", "zone", "station", "vm_min", "vm_max", "x", "y"


def in_phases(zero: complex, positive: complex, negative: complex) -> Complexes:
    """The 3 × 3 matrix of an element that treats each sequence apart."""
    if zero == positive == negative:
        return positive * np.eye(3, dtype=complex)
    return (_TO_PHASES * [zero, positive, negative]) @ _TO_PHASES.conj().T / 3


def closed_two_ports(grid: Grid) -> Complexes:
    """For each branch, [[ff, ft], [tf, tt]] with all switches closed."""
    return np.column_stack(two_ports(_all_closed(grid))).reshape(-1, 2, 2)


def three_phase_circuit(
    grid: Grid, zero: Complexes, matrices: Mapping[int, Complexes] | None = None
) -> PhaseCircuit:
    """The grid's buses and branches; shunts, loads and sources are the caller's to add.

    `zero` holds the branches' two-ports in the zero sequence. `matrices` has the 6 × 6 one of any
    branch that couples the sequences. Per-unit values stay as they are.
    """
    buses, branches = grid.buses, grid.branches
    circuit = PhaseCircuit(grid.name, grid.base_mva / 3, phases_everywhere=PHASES)
    for k, bus in enumerate(buses.id):
        circuit.buses[bus] = {name: getattr(buses, name)[k] for name in _KEPT}
        circuit.buses[bus]["base_kv"] = buses.base_kv[k] / np.sqrt(3)
    turned_back = replace(grid, branches=replace(branches, tap=branches.tap.conj()))
    ports = np.stack([zero, closed_two_ports(grid), closed_two_ports(turned_back)], axis=-1)
    for k, is_switch in enumerate(closed_switches(_all_closed(grid))):
        near, far = buses.id[[branches.from_bus[k], branches.to_bus[k]]]
        terminals = (
            Hookup(
                near,
                PHASES,
                bool(branches.closed_from[k]),
                abs(branches.tap[k]),
                branches.rating_from[k],
            ),
            Hookup(far, PHASES, bool(branches.closed_to[k]), 1.0, branches.rating_to[k]),
        )
        y = (matrices or {}).get(k)
        if y is None and not is_switch:
            y = np.block([[in_phases(*port) for port in row] for row in ports[k]])
        kind = bool(branches.transformer[k])
        circuit.passives.append(Passive(branches.id[k], terminals, y, kind, branches.length_km[k]))
    return circuit


def shunt(name: str, bus: str, zero: complex, positive: complex) -> Passive:
    return Passive(name, [Hookup(bus, PHASES)], in_phases(zero, positive, positive))


def source(name: str, bus: str, voltage: complex, *impedances: complex) -> Source:
    """A balanced voltage behind its zero, positive and negative sequence impedances."""
    return Source(name, bus, PHASES, voltage * _TO_PHASES[:, 1], in_phases(*impedances))


def balanced(name: str, bus: str, power: complex, in_service: bool = True) -> Connection:
    return Connection(name, bus, WYE, [power] * 3, in_service)


def on_phase(grid: Grid, readings: Measurements, phase: int) -> Measurements:
    """Move meters of the balanced grid to one conductor of `grid`, its three-phase form."""
    first: Ints = np.unique(grid.buses.first_conductor)
    branch = np.where(readings.branch == AT_BUS, AT_BUS, 3 * readings.branch + phase - 1)
    return replace(readings, bus=first[readings.bus] + phase - 1, branch=branch)


def _all_closed(grid: Grid) -> Grid:
    live, closed = np.ones(len(grid.buses), bool), np.ones(len(grid.branches), bool)
    branches = replace(grid.branches, closed_from=closed, closed_to=closed)
    return replace(grid, buses=replace(grid.buses, in_service=live), branches=branches)
