"""One snapshot of readings with a known truth."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Mask
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.meters.readings import Kind, Measurements
from distlav.simulation.circuit import Circuit
from distlav.simulation.corruption import add_noise, corrupt
from distlav.simulation.faults import HOLDING, OF_THE_GRID, TrueFault, distort, true_grid
from distlav.simulation.loading import DailyDispatch
from distlav.simulation.metering import SCADA, typical_power
from distlav.simulation.powerflow import solve_flow
from distlav.simulation.requests import ALWAYS, Faults, parse_faults
from distlav.simulation.scene import is_injection, set_scene
from distlav.simulation.states import STATES, operating_point, random_state, settle

_DEAD_BAND = 0.01  # of `typical_power`: a weaker current is lost in the noise, and not reported
_EARLIER_LOAD = 0.75  # as a share of the present one, when a station froze


@dataclass(frozen=True, eq=False)
class Simulation:
    """Readings, and the truth behind them."""

    readings: Measurements
    truth: Complexes  # per unit, in the grid's order; NaN at isolated buses
    bad: Mask  # the meters that were made to lie
    grid: Grid | None = None  # as filed: the one to hand to an estimator
    true_grid: Grid | None = None
    faults: tuple[TrueFault, ...] = ()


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
    faults: Faults | None = None,
    statuses: bool = False,
    seed: int = 0,
) -> Simulation:
    """Read a grid's meters in a known state, with noise and gross errors.

    Args:
        types: The types of meter, from `TYPES`. Readings come type after type.
        metering: "full", "thin", "control-room", or meters of your own, which keep their sigmas,
            units and ids.
        bad: The share of all readings to spoil.
        model: How to spoil them: "M1", "M2", "subtle" or "reversed".
        state: "case" for the stored voltages, or a power flow if they are flat; "flow" for a
            power flow always; "random"; or one complex voltage a bus.
        vm_range: The range of a random state's magnitudes, per unit.
        va_range: The range of its angles, in radians.
        noise: The Gaussian noise, in sigmas. 0 gives noiseless readings.
        zero_injections: Hold passive buses at zero injection, and make their meters exact.
        faults: By number, as in {"open": 3, "frozen": 1}, or by element, as in
            {"branch:7": "tap:1.05", "125": "reversed"}. `FAULTS` lists them.
        statuses: Report the true statuses, taps and shunts that faults touch, as readings.
    """
    circuit, rng = Circuit(grid), generator(seed)
    requests = parse_faults(faults or {})
    if any(request.hours != ALWAYS or request.fault == "stuck" for request in requests):
        raise DistlavError(
            "A stuck meter, or a fault with hours, needs a series. Add --snapshots, such as "
            "--snapshots 96."
        )
    follows_flow = isinstance(state, str) and state != "random"

    @functools.cache
    def usual_state() -> Complexes:
        if not isinstance(state, str):
            return settle(circuit, np.asarray(state, complex), np.zeros(len(grid.buses), bool))
        if state == "case":
            return operating_point(circuit)
        if state == "flow":
            return solve_flow(circuit, grid.buses.generation - grid.buses.load)
        if state == "random":
            return random_state(circuit, rng, vm_range, va_range)
        raise DistlavError(f"There is no state {state!r}. Choose from {', '.join(STATES)}.")

    scene = set_scene(
        circuit, usual_state, requests,
        metering=metering, types=types, zero_injections=zero_injections, seed=seed,
    )  # fmt: skip
    meters, real, voltage = scene.meters, circuit, usual_state()
    if any(fault.element in OF_THE_GRID for fault in scene.faults):
        real = Circuit(true_grid(scene.filed, scene.faults))
        if follows_flow:
            voltage = solve_flow(real, real.grid.buses.generation - real.grid.buses.load)

    buses = real.grid.buses
    idle = buses.internal | (buses.passive & zero_injections)
    idle[meters.bus[is_injection(meters) & (meters.sigma == 0) & buses.passive[meters.bus]]] = True
    truth = settle(real, voltage, idle)
    value = add_noise(meters, ideal_values(real, meters, truth), noise, rng)
    passing, spoilt = corrupt(real, meters, value, bad, model, rng)
    held = value
    if any(fault.fault in HOLDING for fault in scene.faults):
        if follows_flow:
            earlier = solve_flow(real, DailyDispatch(real, truth).at(_EARLIER_LOAD, rng), truth)
        else:
            earlier = settle(real, random_state(real, rng, vm_range, va_range), idle)
        held = add_noise(meters, ideal_values(real, meters, earlier), noise, rng)
    sound, shown = meters.with_values(value / meters.scale), passing / meters.scale
    distort(scene.faults, sound, held / meters.scale, shown, spoilt)
    readings = scene.readings(shown, real.grid, statuses)
    return Simulation(readings, truth, spoilt, scene.filed, real.grid, scene.faults)


def generator(seed: int) -> np.random.Generator:
    if seed < 0:
        raise DistlavError(f"The seed is {seed}. Give a whole number, 0 or more.")
    return np.random.default_rng(seed)


def ideal_values(
    circuit: Circuit, meters: Measurements, truth: Complexes, scheduled: Complexes | None = None
) -> Floats:
    """Faultless readings, per unit, with rounding errors kept from posing as information."""
    value = circuit.read(meters, truth, scheduled)
    passive = circuit.grid.buses.passive[meters.bus]
    value[is_injection(meters) & passive & (meters.sigma == 0)] = 0
    if (currents := np.isin(meters.kind, (Kind.IM, Kind.IA))).any():
        as_magnitudes = dataclasses.replace(meters, kind=np.full_like(meters.kind, Kind.IM))
        size = circuit.read(as_magnitudes, truth, scheduled)
        value[currents & (size < _DEAD_BAND * typical_power(circuit.grid))] = np.nan
    return value
