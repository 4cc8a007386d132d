"""Puts a multiphase grid together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.arrays import Complexes
from distlav.core.errors import file_error
from distlav.grid.columns import stack
from distlav.grid.injectors import Injectors
from distlav.grid.model import Buses, Grid
from distlav.grid.phases import CIRCULATING, GROUND, NEAR_GROUND
from distlav.grid.unbalanced_flow import UnbalancedFlow, leg_incidence
from distlav.io.multiphase import zones
from distlav.io.multiphase.branches import BranchTables, Positions
from distlav.io.multiphase.parts import Connection, PhaseCircuit

_LARGEST_DROP = 0.5  # per unit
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
    grid = _energised(grid, circuit, position)
    try:
        flow = UnbalancedFlow(grid)
    except RuntimeError:
        problem = "the circuit has no single solution at no load"
        remedy = "Look for a winding or a neutral that is connected to nothing"
        raise file_error(origin, None, problem, remedy) from None
    grid = replace(grid, buses=replace(grid.buses, stored_voltage=_usual_voltages(grid, flow)))
    return _with_injectors(replace(grid, assumptions=zones.centred(grid)))


def _usual_voltages(grid: Grid, flow: UnbalancedFlow) -> Complexes:
    """Where a solve starts. With no current flowing, no power meter would see a common mode."""
    for share in (1, 1 / 2, 1 / 4):
        voltage = flow.solve(share * grid.loads.power, share * grid.generators.power, 1e-4, 30)
        if voltage is not None and (abs(voltage - flow.no_load) < _LARGEST_DROP).all():
            return voltage
    return flow.no_load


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


def _energised(grid: Grid, circuit: PhaseCircuit, position: Positions) -> Grid:
    """Mark the sources, take out what they do not reach, and find what floats."""
    places = [np.array([position[s.bus, phase] for phase in s.phases]) for s in circuit.sources]
    leading, every = [at[0] for at in places], np.concatenate(places)
    held, stored = np.isin(np.arange(len(position)), leading), np.ones(len(position), complex)
    stored[leading] = [source.voltage[0] for source in circuit.sources]
    live = zones.live_conductors(grid, every)
    buses = replace(
        grid.buses, in_service=live, regulated=held, reference=held, stored_voltage=stored
    )
    grid = replace(grid, buses=buses)
    zone = zones.ungrounded_zones(grid, every)
    sums = [grid.assumptions, *zones.common_modes(grid, zone)]
    for at, source in zip(places, circuit.sources, strict=True):
        if live[at].all():
            sums += zones.balanced_source(grid, at, source.voltage, source.impedance)
    assumptions = stack(sums)
    return replace(grid, buses=replace(buses, floating=zone >= 0), assumptions=assumptions)


def _with_injectors(grid: Grid) -> Grid:
    """Share each leg's power between its two conductors, as their stored voltages do."""
    voltage, passive = grid.buses.stored_voltage, np.ones(len(grid.buses), bool)

    def shares(legs: Injectors) -> Complexes:
        incidence = leg_incidence(grid, legs.bus, legs.return_phase)
        passive[incidence.indices] = False
        across = incidence @ voltage
        drawing = legs.in_service & (abs(across) > 0)
        return voltage * (incidence.T @ (drawing * legs.power / np.where(drawing, across, 1)))

    load, generation = shares(grid.loads), shares(grid.generators)
    passive &= abs(voltage) >= NEAR_GROUND  # a neutral has an assumption instead
    grid = replace(
        grid, buses=replace(grid.buses, load=load, generation=generation, passive=passive)
    )
    return replace(grid, assumptions=stack([grid.assumptions, *zones.return_currents(grid)]))
