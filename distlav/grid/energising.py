"""What follows from a multiphase grid's switches and taps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distlav.core.arrays import Complexes
from distlav.grid import zones
from distlav.grid.columns import stack, take
from distlav.grid.injectors import Injectors
from distlav.grid.model import Grid
from distlav.grid.phases import Assumed
from distlav.grid.unbalanced_flow import UnbalancedFlow, leg_incidence

_LARGEST_DROP = 0.5  # per unit


def energised(grid: Grid) -> Grid:
    """Work out what is live, what floats, the stored voltages, and what may be assumed.

    Raises RuntimeError if the circuit is singular.
    """
    terms = grid.assumptions
    terms = take(terms, np.isin(terms.kind, (Assumed.SOURCE_VOLTAGE, Assumed.BALANCED_SOURCE)))
    grid = replace(grid, buses=replace(grid.buses, in_service=np.ones(len(grid.buses), bool)))
    grid = replace(
        grid, buses=replace(grid.buses, in_service=zones.live_conductors(grid, terms.bus))
    )
    zone = zones.ungrounded_zones(grid, terms.bus)
    grid = replace(grid, assumptions=stack([terms, *zones.common_modes(grid, zone)]))
    grid = replace(grid, buses=replace(grid.buses, floating=zone >= 0))
    grid = replace(grid, buses=replace(grid.buses, stored_voltage=_usual_voltages(grid)))
    return _with_injectors(replace(grid, assumptions=zones.centred(grid)))


def is_whole(grid: Grid) -> bool:
    """False for one area's part, whose far buses inject though nothing is connected to them."""
    legs, buses = stack([grid.loads, grid.generators]), grid.buses
    explained = buses.passive | buses.neutral
    explained[leg_incidence(grid, legs.bus, legs.return_phase).indices] = True
    return bool(explained.all())


def _usual_voltages(grid: Grid) -> Complexes:
    """Where a solve starts. With no current flowing, no power meter would see a common mode."""
    flow = UnbalancedFlow(grid)
    for share in (1, 1 / 2, 1 / 4):
        voltage = flow.solve(share * grid.loads.power, share * grid.generators.power, 1e-4, 30)
        if voltage is not None and (abs(voltage - flow.no_load) < _LARGEST_DROP).all():
            return voltage
    return flow.no_load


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
    passive &= ~grid.buses.neutral  # a neutral has an assumption instead
    grid = replace(
        grid, buses=replace(grid.buses, load=load, generation=generation, passive=passive)
    )
    return replace(grid, assumptions=stack([grid.assumptions, *zones.return_currents(grid)]))
