"""The true voltages behind a simulation."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Mask
from distlav.core.errors import DistlavError
from distlav.simulation.circuit import Circuit
from distlav.simulation.powerflow import has_solved_state, solve_flow, without_injection

STATES = ("case", "flow", "random")


def operating_point(circuit: Circuit) -> Complexes:
    """The stored voltages where they are a solved state; otherwise the power flow's."""
    buses = circuit.grid.buses
    if has_solved_state(circuit):
        return buses.stored_voltage
    return solve_flow(circuit, buses.generation - buses.load)


def random_state(
    circuit: Circuit,
    rng: np.random.Generator,
    vm_range: tuple[float, float],
    va_range: tuple[float, float],
) -> Complexes:
    """Uniform magnitudes and angles, each island turned so that its reference keeps its angle."""
    size = len(circuit.node)
    if circuit.grid.multiphase:  # voltages drawn at random would drive short circuits
        buses = circuit.grid.buses
        return solve_flow(circuit, (buses.generation - buses.load) * rng.uniform(0.3, 1, size))
    voltage = rng.uniform(*vm_range, size) * np.exp(1j * rng.uniform(*va_range, size))
    anchors = circuit.anchors
    stored = np.nan_to_num(circuit.grid.buses.stored_voltage[anchors])
    turn = np.angle(stored) - np.angle(voltage[anchors])
    return voltage * np.exp(1j * turn[circuit.island])


def settle(circuit: Circuit, voltage: Complexes, idle: Mask) -> Complexes:
    """Make a state physical: one voltage a node, none where isolated, no injection where idle."""
    if voltage.shape != circuit.node.shape:
        raise DistlavError(
            f"The state has {voltage.size:,} voltages, but {circuit.grid.name} has "
            f"{len(circuit.node):,} buses. Give one complex voltage a bus."
        )
    if circuit.grid.multiphase:  # its states come from power flows, and are physical
        return np.where(circuit.live, voltage[circuit.speakers][circuit.node], np.nan)
    # An island with nothing to inject would settle at zero volts, so its anchor stays put.
    fed = np.bincount(circuit.island, ~idle) > 0
    held = ~idle | ~circuit.live
    held[circuit.anchors[~fed]] = True
    nodes = np.nan_to_num(voltage[circuit.speakers]).astype(complex)
    nodes = without_injection(
        circuit.node_admittance, nodes, np.flatnonzero(~circuit.any_in_node(held))
    )
    return np.where(circuit.live, nodes[circuit.node], np.nan)
