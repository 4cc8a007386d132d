"""A sparse Newton power flow, to give simulations a true state. Generators have no limits."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from distlav.core.arrays import Complexes, Ints
from distlav.core.errors import DistlavError
from distlav.grid.admittance import bus_admittance
from distlav.grid.model import Grid
from distlav.grid.unbalanced_flow import UnbalancedFlow
from distlav.simulation.circuit import Circuit

_MOST_STEPS = 50
_TOLERANCE = 1e-10  # on a step, in radians and relative magnitude
_LONGEST_STEP = 0.5


def power_flow(grid: Grid) -> Complexes:
    """Solve for the voltages that carry the grid's load and generation; NaN at isolated buses.

    Reference buses keep their stored voltage, and regulated buses its magnitude. In an island
    without a reference, the largest generator takes that part.
    """
    circuit = Circuit(grid)
    return solve_flow(circuit, grid.buses.generation - grid.buses.load)


def solve_flow(circuit: Circuit, scheduled: Complexes, start: Complexes | None = None) -> Complexes:
    """The power flow for the scheduled injections, from `start` if one is given."""
    if circuit.grid.multiphase:
        return _with_phases(circuit, scheduled)
    buses, admittance = circuit.grid.buses, circuit.node_admittance
    slack = circuit.any_in_node(buses.reference | ~circuit.live)
    slack[circuit.node[circuit.anchors]] = True
    turning = np.flatnonzero(~slack)
    sagging = np.flatnonzero(~slack & ~circuit.any_in_node(buses.regulated))
    wanted = circuit.merge.T @ scheduled
    voltage = _first_guess(circuit, turning, sagging) if start is None else start[circuit.speakers]
    voltage = np.nan_to_num(voltage, nan=1)

    for _ in range(_MOST_STEPS):
        # With v ← v exp(a + jθ) and B = diag(v) conj(Y diag(v)),
        # ds = (diag(s) + B) a + j (diag(s) − B) θ
        power = voltage * np.conj(admittance @ voltage)
        across = sp.diags_array(voltage) @ (admittance @ sp.diags_array(voltage)).conj()
        by_size = (sp.diags_array(power) + across).tocsr()[:, sagging]
        by_angle = (1j * (sp.diags_array(power) - across)).tocsr()[:, turning]
        both = sp.hstack([by_angle, by_size], format="csr")
        jacobian = sp.vstack([both[turning].real, both[sagging].imag], format="csc")
        lacking = wanted - power
        try:
            step = splu(jacobian).solve(np.r_[lacking.real[turning], lacking.imag[sagging]])
        except RuntimeError:  # singular: the load is at or past the limit
            break
        length = abs(step).max(initial=0)
        step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
        voltage[turning] *= np.exp(1j * step[: len(turning)])
        voltage[sagging] *= np.exp(step[len(turning) :])
        if length < _TOLERANCE:
            return np.where(circuit.live, voltage[circuit.node], np.nan)
    raise _no_solution(circuit)


def _with_phases(circuit: Circuit, scheduled: Complexes) -> Complexes:
    """Each leg of a load or generator changes as the schedule of its conductor does."""
    grid = circuit.grid
    filed = grid.buses.generation - grid.buses.load
    share = np.divide(scheduled, filed, out=np.ones_like(filed), where=filed != 0).real.clip(0, 2)
    load, generation = (legs.power * share[legs.bus] for legs in (grid.loads, grid.generators))
    voltage = UnbalancedFlow(grid).solve(load, generation)
    if voltage is None:
        raise _no_solution(circuit)
    return np.where(circuit.live, voltage, np.nan)


def _no_solution(circuit: Circuit) -> DistlavError:
    return DistlavError(
        f"{circuit.grid.name}: the power flow found no solution. Check the loads and their "
        "units, or store a solved state in the grid file."
    )


def has_solved_state(circuit: Circuit) -> bool:
    """Whether the stored voltages are an operating point, as opposed to a flat placeholder."""
    grid = circuit.grid
    stored = grid.buses.stored_voltage
    if grid.multiphase:  # its reader's power flow, if need be of a lighter load
        return True
    if not (abs(stored[circuit.live]) > 0).all():
        return False
    f, t = grid.branches.from_bus, grid.branches.to_bus
    lines = grid.conducting & (circuit.node[f] != circuit.node[t])
    level = abs(np.angle(stored[f[lines]] / stored[t[lines]])) < 1e-12
    return bool(2 * level.sum() <= lines.sum())


def _first_guess(circuit: Circuit, turning: Ints, sagging: Ints) -> Complexes:
    """Stored voltages, or else the angles of the unloaded grid, which carry transformer shifts."""
    grid = circuit.grid
    stored = grid.buses.stored_voltage[circuit.speakers]
    voltage = np.where(abs(stored) > 0, stored, 1)
    if has_solved_state(circuit):
        return voltage
    none = np.zeros(len(grid.branches), complex)
    unloaded = dataclasses.replace(
        grid,
        buses=dataclasses.replace(grid.buses, shunt=np.zeros(len(grid.buses), complex)),
        branches=dataclasses.replace(grid.branches, shunt_from=none, shunt_to=none),
    )
    admittance = circuit.merge.T @ bus_admittance(unloaded) @ circuit.merge
    idle = without_injection(admittance.tocsr(), voltage, turning)
    magnitude = abs(voltage)
    magnitude[sagging] = 1
    return magnitude * np.exp(1j * np.angle(idle))


def without_injection(admittance: sp.csr_array, voltage: Complexes, idle: Ints) -> Complexes:
    """Move the voltages of the idle nodes so that they inject nothing: (Y v)[idle] = 0."""
    settled = voltage.copy()
    if len(idle):
        settled[idle] = 0
        rows = admittance[idle]
        settled[idle] = splu(rows[:, idle].tocsc()).solve(-(rows @ settled))
    return settled
