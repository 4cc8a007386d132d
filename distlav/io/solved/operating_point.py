"""An estimate as a grid of its own: the voltages, and the schedule that gives them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from distlav.core.arrays import Complexes, Mask
from distlav.core.errors import name_some, warn
from distlav.grid.admittance import bus_admittance
from distlav.grid.flows import power_flows
from distlav.grid.injectors import Injectors
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE, Topology
from distlav.results.data import Estimate
from distlav.results.shares import Shares, share_injections
from distlav.results.tables import metered_injections

_MOST_ROUNDS = 200
_SETTLED = 1e-13  # per unit


def operating_point(result: Estimate) -> Grid:
    """The estimate's grid, with its voltages stored and its loads and generators as estimated.

    In an island of which nothing is known, voltages are NaN and the schedule stays as it is.
    """
    case = result.whole_case()
    grid, buses, topology = case.grid, case.grid.buses, Topology.of(case.grid)
    if not len(grid.loads) and not len(grid.generators):
        grid = replace(grid, loads=buses.lumped_loads(), generators=buses.lumped_generators())
    voltage = _without_gaps(grid, topology, result.voltage)
    known = ~np.isnan(voltage)
    # Across closed switches, the schedule divides what the meters do not.
    divided = metered_injections(case)
    for part in (np.real, np.imag):
        gaps = np.isnan(part(divided))
        part(divided)[gaps] = part(buses.generation - buses.load)[gaps]
    injection = power_flows(grid, voltage, divided).injection

    def estimated(units: Injectors, shares: Shares) -> Injectors:
        moved = known[units.bus] & shares.running
        return replace(
            units,
            power=np.where(moved, shares.power, units.power),
            in_service=units.in_service | moved,
            set_point=np.where(
                moved & np.isfinite(units.set_point), abs(voltage[units.bus]), units.set_point
            ),
        )

    both = share_injections(replace(case, grid=grid), injection)
    loads, generators = map(estimated, (grid.loads, grid.generators), both)
    reference = buses.reference.copy()  # an island that has split off needs one of its own
    reference[topology.reference_bus] |= (known & buses.regulated)[topology.reference_bus]
    solved = replace(
        buses,
        stored_voltage=voltage,
        load=loads.total(len(buses)),
        generation=generators.total(len(buses)),
        reference=reference,
    )
    return replace(grid, buses=solved, loads=loads, generators=generators)


def _without_gaps(grid: Grid, topology: Topology, voltage: Complexes) -> Complexes:
    """Give unobservable buses the voltages that their schedule implies, beside the known ones."""
    at_nodes = voltage[topology.first_bus]
    known = ~np.isnan(at_nodes)
    gaps = ~known & np.isin(topology.island, topology.island[known])
    if not gaps.any():
        return voltage
    bus = np.flatnonzero(topology.node != NO_NODE)
    places = bus, topology.node[bus]
    merge = sp.csr_array((np.ones(len(bus)), places), shape=(len(voltage), topology.size))
    admittance = (merge.T @ bus_admittance(grid) @ merge).tocsr()
    scheduled = merge.T @ (grid.buses.generation - grid.buses.load)
    at_nodes[gaps], fits = _flow_into(admittance, gaps, np.nan_to_num(at_nodes), scheduled)
    filled = voltage.copy()
    filled[bus] = at_nodes[topology.node[bus]]
    if names := grid.buses.id[
        np.isnan(voltage) & ~np.isnan(filled) & ~grid.buses.internal
    ].tolist():
        how = (
            "keep their schedule" if fits else "draw nothing, since their schedule has no solution"
        )
        warn(f"in the solved case, the unobservable buses {name_some(names)} {how}.")
    return filled


def _flow_into(
    admittance: sp.csr_array, gaps: Mask, voltage: Complexes, power: Complexes
) -> tuple[Complexes, bool]:
    """Iterate v = v₀ + Y⁻¹ conj(s / v) in the gaps. Returns v₀ and false unless it settles."""
    solve = splu(admittance[gaps][:, gaps].tocsc()).solve
    v = idle = solve(-(admittance @ voltage)[gaps])
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS):
            v, before = idle + solve(np.conj(power[gaps] / v)), v
            if abs(v - before).max() < _SETTLED:
                return v, True
    return idle, False
