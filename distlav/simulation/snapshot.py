"""One snapshot of readings with a known truth."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Mask
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.meters.readings import AT_BUS, Kind, Measurements
from distlav.simulation.circuit import Circuit
from distlav.simulation.corruption import add_noise, corrupt
from distlav.simulation.metering import SCADA, full_metering, thin_metering, typical_power
from distlav.simulation.powerflow import solve_flow
from distlav.simulation.states import STATES, operating_point, random_state, settle

_DEAD_BAND = 0.01  # of `typical_power`: a weaker current is lost in the noise, and not reported


@dataclass(frozen=True, eq=False)
class Simulation:
    """Readings, and the truth behind them."""

    readings: Measurements
    truth: Complexes  # per unit, in the grid's order; NaN at isolated buses
    bad: Mask  # the meters that were made to lie


def simulate(
    grid: Grid,
    *,
    types: Sequence[str] = SCADA,
    metering: str | Measurements = "full",
    bad: float = 0.0,
    model: str = "M1",
    state: str | Complexes = "case",
    vm_range: tuple[float, float] = (0.95, 1.05),
    va_range: tuple[float, float] = (-0.05 * np.pi, 0.05 * np.pi),
    noise: float = 1.0,
    zero_injections: bool = False,
    seed: int = 0,
) -> Simulation:
    """Read a grid's meters in a known state, with noise and gross errors.

    Args:
        types: The types of meter, from `TYPES`. Readings come type after type.
        metering: "full", "thin", or meters of your own, which keep their sigmas, units and ids.
        bad: The share of all readings to spoil.
        model: How to spoil them: "M1", "M2", "subtle" or "reversed".
        state: "case" for the stored voltages, or a power flow if they are flat; "flow" for a
            power flow always; "random"; or one complex voltage a bus.
        vm_range: The range of a random state's magnitudes, per unit.
        va_range: The range of its angles, in radians.
        noise: The Gaussian noise, in sigmas. 0 gives noiseless readings.
        zero_injections: Hold passive buses at zero injection, and make their meters exact.
    """
    circuit, rng = Circuit(grid), generator(seed)
    meters = place_meters(grid, metering, types, zero_injections, seed)
    buses = grid.buses
    if not isinstance(state, str):
        voltage = np.asarray(state, complex)
    elif state == "case":
        voltage = operating_point(circuit)
    elif state == "flow":
        voltage = solve_flow(circuit, buses.generation - buses.load)
    elif state == "random":
        voltage = random_state(circuit, rng, vm_range, va_range)
    else:
        raise DistlavError(f"There is no state {state!r}. Choose from {', '.join(STATES)}.")

    idle = buses.internal | (buses.passive & zero_injections)
    idle[meters.bus[_is_injection(meters) & (meters.sigma == 0) & buses.passive[meters.bus]]] = True
    truth = settle(circuit, voltage, idle)
    value = add_noise(meters, ideal_values(circuit, meters, truth), noise, rng)
    value, spoilt = corrupt(circuit, meters, value, bad, model, rng)
    return Simulation(meters.with_values(value / meters.scale), truth, spoilt)


def generator(seed: int) -> np.random.Generator:
    if seed < 0:
        raise DistlavError(f"The seed is {seed}. Give a whole number, 0 or more.")
    return np.random.default_rng(seed)


def place_meters(
    grid: Grid, metering: str | Measurements, types: Sequence[str], zero_injections: bool, seed: int
) -> Measurements:
    """The meters that `simulate`'s arguments describe."""
    if isinstance(metering, Measurements):
        meters = metering
    elif metering == "full":
        meters = full_metering(grid, types)
    elif metering == "thin":
        meters = thin_metering(grid, types, seed)
    else:
        raise DistlavError(f"There is no metering {metering!r}. Choose full or thin.")
    if not zero_injections:
        return meters
    exact = _is_injection(meters) & grid.buses.passive[meters.bus]
    return dataclasses.replace(meters, sigma=np.where(exact, 0, meters.sigma))


def ideal_values(
    circuit: Circuit, meters: Measurements, truth: Complexes, scheduled: Complexes | None = None
) -> Floats:
    """Faultless readings, per unit, with rounding errors kept from posing as information."""
    value = circuit.read(meters, truth, scheduled)
    passive = circuit.grid.buses.passive[meters.bus]
    value[_is_injection(meters) & passive & (meters.sigma == 0)] = 0
    if (currents := np.isin(meters.kind, (Kind.IM, Kind.IA))).any():
        as_magnitudes = dataclasses.replace(meters, kind=np.full_like(meters.kind, Kind.IM))
        size = circuit.read(as_magnitudes, truth, scheduled)
        value[currents & (size < _DEAD_BAND * typical_power(circuit.grid))] = np.nan
    return value


def _is_injection(meters: Measurements) -> Mask:
    return (meters.branch == AT_BUS) & ((meters.kind == Kind.P) | (meters.kind == Kind.Q))
