"""Puts a multiphase grid together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.errors import file_error
from distlav.grid.columns import stack
from distlav.grid.energising import energised
from distlav.grid.injectors import Injectors
from distlav.grid.model import Buses, Grid
from distlav.grid.phases import CIRCULATING, GROUND
from distlav.grid.zones import balanced_source
from distlav.io.multiphase.branches import BranchTables, Positions
from distlav.io.multiphase.parts import Connection, PhaseCircuit

_CLOSED_DELTA = {frozenset(leg) for leg in ((1, 2), (2, 3), (3, 1))}


def assemble(circuit: PhaseCircuit, origin: str | Path) -> Grid:
    """The grid, storing the voltages of its own power flow. `origin` is for errors."""
    if not circuit.sources:
        raise file_error(origin, None, "the grid has no source in service", "Add one")
    position = _conductors(circuit)
    tables = BranchTables(position)
    for element in circuit.passives:
        tables.add(element)
    branches, couplings, tap_steps = tables.tables()
    feeds = [
        Connection(s.id, s.bus, [(phase, GROUND) for phase in s.phases], [0j] * len(s.phases))
        for s in circuit.sources
    ]
    names, phases = zip(*position, strict=True)
    columns: dict[str, Any] = {
        key: [circuit.buses[n][key] for n in names] for key in circuit.buses[names[0]]
    }
    columns["internal"] = np.equal(phases, CIRCULATING) | columns.get("internal", False)
    grid = Grid(
        circuit.name,
        circuit.base_mva,
        Buses.build(names, phase=phases, shunt=tables.shunt, **columns),
        branches,
        loads=_injectors(circuit.loads, position),
        generators=_injectors([*feeds, *circuit.generators], position),
        tap_steps=tap_steps,
        couplings=couplings,
    )
    try:
        return energised(_with_sources(grid, circuit, position))
    except RuntimeError:
        problem = "the circuit has no single solution at no load"
        remedy = "Look for a winding or a neutral that is connected to nothing"
        raise file_error(origin, None, problem, remedy) from None


def _conductors(circuit: PhaseCircuit) -> Positions:
    phases: dict[str, set[int]] = {bus: set(circuit.phases_everywhere) for bus in circuit.buses}
    for element in circuit.passives:
        for terminal in element.terminals:
            phases[terminal.bus].update(terminal.phases)
    legs: dict[str, set[frozenset[int]]] = defaultdict(set)
    for connection in (*circuit.loads, *circuit.generators):
        legs[connection.bus].update(map(frozenset, connection.legs))
    for bus, pairs in legs.items():
        phases[bus].update(*pairs, [CIRCULATING] * (pairs == _CLOSED_DELTA))
    for source in circuit.sources:
        phases[source.bus].update(source.phases)
    conductors = ((bus, phase) for bus, used in phases.items() for phase in sorted(used - {GROUND}))
    return {conductor: k for k, conductor in enumerate(conductors)}


def _injectors(connections: Sequence[Connection], position: Positions) -> Injectors:
    rows = [
        (each.id, position[each.bus, p or q], power, each.in_service, q if p else GROUND)
        for each in connections
        for (p, q), power in zip(each.legs, each.power, strict=True)
        if p != q
    ]
    ids, bus, power, in_service, back = zip(*rows, strict=True) if rows else [()] * 5
    return Injectors.build(ids, bus, power, in_service=in_service, return_phase=back)


def _with_sources(grid: Grid, circuit: PhaseCircuit, position: Positions) -> Grid:
    held, stored = np.zeros(len(position), bool), np.ones(len(position), complex)
    sums = [grid.assumptions]
    for source in circuit.sources:
        at = np.array([position[source.bus, phase] for phase in source.phases])
        if grid.buses.in_service[at].all():
            held[at[0]], stored[at[0]] = True, source.voltage[0]
            sums += balanced_source(grid, at, source.voltage, source.impedance)
    # What the file has out of service is switched off, since `energised` decides what is live.
    closed_from, closed_to = grid.closed_ends
    return replace(
        grid,
        buses=replace(grid.buses, regulated=held, reference=held, stored_voltage=stored),
        branches=replace(grid.branches, closed_from=closed_from, closed_to=closed_to),
        assumptions=stack(sums),
    )
