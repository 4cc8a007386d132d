"""The power flow of a multiphase grid, by iterating on the loads' currents with one factor."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from distlav.core.arrays import Complexes, Ints
from distlav.grid.admittance import bus_admittance
from distlav.grid.columns import stack, take
from distlav.grid.model import Grid
from distlav.grid.phases import Assumed
from distlav.grid.topology import NO_NODE, Topology

_LEAK = 1e-7  # per unit, to ground: settles a common mode that nothing else does


class UnbalancedFlow:
    """Each island is turned so that its reference keeps its stored angle."""

    def __init__(self, grid: Grid) -> None:
        topology = Topology.of(grid)
        self._grid, node = grid, topology.node
        self._reference = topology.reference_bus[topology.island[node]]
        live, size = np.flatnonzero(node != NO_NODE), node.max(initial=NO_NODE) + 1
        self._spread = sp.csr_array((np.ones(len(live)), (live, node[live])), (len(node), size))
        admittance = self._spread.T @ bus_admittance(grid) @ self._spread
        admittance += sp.diags_array(1.0 * (admittance.diagonal() == 0) * _LEAK)

        terms = grid.assumptions
        shape = terms.leads.sum(), size
        of_voltage, of_injection = (
            sp.csr_array((factor, (terms.number, node[terms.bus])), shape)
            for factor in (terms.of_voltage, terms.of_injection)
        )
        kind, leader = terms.kind[terms.leads], node[terms.bus[terms.leads]]
        common = of_voltage[np.flatnonzero(kind == Assumed.COMMON_MODE)]
        of_source = np.flatnonzero(np.isin(kind, (Assumed.SOURCE_VOLTAGE, Assumed.BALANCED_SOURCE)))

        # At a source's conductors, its own equations take the place of Kirchhoff's.
        at, first = np.unique(leader[of_source], return_index=True)
        own = sp.csr_array(of_voltage + of_injection @ admittance)[of_source[first]]
        self._kirchhoff = ~np.isin(np.arange(size), at)
        matrix = sp.diags_array(1.0 * self._kirchhoff) @ (
            admittance + _LEAK * common.T.conj() @ common
        )
        self._solve = splu(
            sp.csc_array(matrix + sp.eye_array(size, format="csr")[at].T @ own)
        ).solve
        held = np.zeros(size, complex)
        held[at] = kind[of_source[first]] == Assumed.SOURCE_VOLTAGE
        self.no_load: Complexes = self._spread @ self._solve(held)

    def solve(
        self,
        load: Complexes,
        generation: Complexes,
        tolerance: float = 1e-9,
        most_steps: int = 500,
    ) -> Complexes | None:
        """The voltages with these powers in `grid.loads` and `grid.generators`; None if none."""
        grid = self._grid
        legs = stack([grid.loads, grid.generators])
        active = legs.in_service & grid.buses.in_service[legs.bus]
        legs, power = take(legs, active), np.r_[-load, generation][active]
        across = _about_star_points(grid, leg_incidence(grid, legs.bus, legs.return_phase))
        drawing = abs(across @ self.no_load) > 0
        across, power = across[np.flatnonzero(drawing)], power[drawing]
        voltage, last = self.no_load, 0.0
        for _ in range(most_steps):
            current = self._spread.T @ (across.T @ (power / (across @ voltage)).conj())
            # Solving for the change keeps the rounding of an ungrounded zone from coming anew.
            change = self._spread @ self._solve(self._kirchhoff * (current - last))
            voltage, last = voltage + change, current
            if abs(change).max() < tolerance:
                turn = np.angle(grid.buses.stored_voltage / np.where(voltage == 0, 1, voltage))
                return voltage * np.exp(1j * turn[self._reference])
        return None


def leg_incidence(grid: Grid, bus: Ints, return_phase: Ints) -> sp.csr_array:
    """The voltage across each leg of a load or generator, as a row."""
    back = grid.buses.conductor(bus, return_phase)
    legs, paired = np.arange(len(bus)), back >= 0
    signs = np.r_[np.ones(len(bus)), -np.ones(paired.sum())]
    places = np.r_[legs, legs[paired]], np.r_[bus, back[paired]]
    return sp.csr_array((signs, places), shape=(len(bus), len(grid.buses)))


def _about_star_points(grid: Grid, across: sp.csr_array) -> sp.csr_array:
    """An ungrounded zone takes no current from the ground, so a wye there closes on itself."""
    buses, size = grid.buses, len(grid.buses)
    phases = np.flatnonzero(buses.floating & (buses.phase <= 3))
    at = sp.csr_array((np.ones(len(phases)), (phases, buses.first_conductor[phases])), (size, size))
    mean = at @ sp.diags_array(1 / np.maximum(at.sum(axis=0), 1)) @ at.T
    grounded = sp.diags_array(1.0 * (np.diff(across.indptr) == 1))
    return sp.csr_array(across - grounded @ across @ mean)
