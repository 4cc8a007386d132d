"""What the tables of a multiphase grid have beyond those of a balanced one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from distlav.core.arrays import Complexes, Floats, Ints, Texts
from distlav.grid.admittance import switches
from distlav.grid.columns import stack
from distlav.grid.model import Grid
from distlav.grid.phases import CIRCULATING, phase_names
from distlav.grid.unbalanced_flow import leg_incidence
from distlav.results.trends import Table

_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer([1, 2], range(3))) / 3  # positive, negative


def three_phases(grid: Grid) -> Ints:
    """The conductors a, b and c of each bus that has all three, as rows."""
    first = np.unique(grid.buses.first_conductor)
    at = np.column_stack([grid.buses.conductor(first, np.full(len(first), k)) for k in (1, 2, 3)])
    return at[((at >= 0) & ~grid.buses.neutral[at]).all(axis=1)]


def floating_buses(grid: Grid) -> Ints:
    at = three_phases(grid)
    return at[grid.buses.floating[at].all(axis=1)]


def about_own_neutral(grid: Grid, voltage: Complexes) -> Complexes:
    """In an ungrounded zone a voltage to ground says little, so the phases' mean is taken off."""
    if not grid.buses.floating.any():
        return voltage
    at, shown = floating_buses(grid), voltage.copy()
    shown[at] -= voltage[at].mean(axis=1, keepdims=True)
    return shown


def live_magnitudes(buses: Table) -> Floats:
    """The voltage magnitudes, with NaN for neutrals, which are no low voltages."""
    if "phase" not in buses:
        return buses["vm_pu"]
    return np.where(buses["phase"] == "n", np.nan, buses["vm_pu"])


def unbalance(grid: Grid, voltage: Complexes) -> Floats:
    """For each conductor, its bus's negative sequence over its positive one; NaN without three."""
    at, of_bus = three_phases(grid), np.full(len(voltage), np.nan)
    sizes = np.sort(abs(voltage[at] @ _SEQUENCES.T))  # whichever way the phases rotate
    of_bus[grid.buses.first_conductor[at[:, 0]]] = sizes[:, 0] / sizes[:, 1]
    return of_bus[grid.buses.first_conductor]


def phase_column(grid: Grid, conductor: Ints | slice, name: str = "phase") -> Table:
    """Nothing for a balanced grid."""
    return {name: phase_names(grid.buses.phase[conductor])} if grid.multiphase else {}


def leg_column(grid: Grid, conductor: Ints, return_phase: Ints) -> Table:
    if not grid.multiphase:
        return {}
    names: Texts = phase_names(grid.buses.phase[conductor]) + phase_names(return_phase)
    return {"phase": names}


def distances(grid: Grid, length: Floats) -> Floats:
    """How far each conductor's bus is from a source, along branches of these lengths."""
    bus, closed = grid.buses.first_conductor, grid.conducting & np.isfinite(length)
    ends = bus[np.column_stack([grid.branches.from_bus, grid.branches.to_bus])[closed]]
    order = np.argsort(length[closed], stable=True)
    pairs, shortest = np.unique(np.sort(ends[order]), axis=0, return_index=True)
    graph = sp.csr_array(
        (length[closed][order][shortest], tuple(pairs.T.astype(np.int32))), (len(bus),) * 2
    )
    sources = bus[grid.buses.reference]
    if not len(sources):
        return np.full(len(bus), np.nan)
    found = dijkstra(graph, directed=False, indices=sources, min_only=True)[bus]
    return np.where(np.isinf(found), np.nan, found)


def bus_columns(grid: Grid, voltage: Complexes) -> Table:
    """Further columns for the table of buses."""
    if not grid.multiphase:
        return {}
    length = np.where(
        grid.branches.transformer | switches(grid.branches), 0, grid.branches.length_km
    )
    return phase_column(grid, slice(None)) | {
        "unbalance_percent": 100 * unbalance(grid, voltage),
        "distance_km": distances(grid, length),
    }


def by_legs(grid: Grid, voltage: Complexes, injection: Complexes) -> Complexes:
    """What the legs that start at each conductor inject, given what the conductors do."""
    legs = stack([grid.loads, grid.generators])
    if not legs.return_phase.any():
        return injection
    bus, back = np.unique(np.stack([legs.bus, legs.return_phase]), axis=1)
    across, first = leg_incidence(grid, bus, back), grid.buses.first_conductor
    with np.errstate(all="ignore"):
        current = np.conj(injection / voltage)
    unknown = np.isin(first, first[across.indices[~np.isfinite(current[across.indices])]])
    # The smallest currents in the legs that add up to the conductors', and any that circulates.
    balance = across.T @ across + 1e-12 * sp.eye_array(len(first))
    through = across @ spsolve(sp.csc_array(balance), np.nan_to_num(current, posinf=0, neginf=0))
    circulating = grid.buses.conductor(bus, np.full(len(bus), CIRCULATING))
    forward = np.where((back - grid.buses.phase[bus]) % 3 == 1, 1, -1)
    through += np.where(circulating >= 0, forward * np.nan_to_num(voltage[circulating]), 0)
    total = np.zeros(len(first), complex)
    np.add.at(total, bus, (across @ np.nan_to_num(voltage)) * through.conj())
    between = np.isin(first, first[bus[back > 0]])
    return np.where(between, np.where(unknown, np.nan, total), injection)
