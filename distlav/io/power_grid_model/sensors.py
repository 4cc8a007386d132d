"""power-grid-model's sensors as meters, in volts, watts, amperes and radians."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.core.errors import file_error, name_some
from distlav.grid.model import Grid
from distlav.io.power_grid_model.appliances import Appliances
from distlav.io.power_grid_model.currents import current_meters
from distlav.io.power_grid_model.dataset import SENSORS, Components, Dataset
from distlav.io.power_grid_model.network import shunt_admittance
from distlav.io.power_grid_model.sections import BASE_VA
from distlav.io.power_grid_model.terminals import (
    OFF_SIGMA,
    Terminal,
    branch_ends,
    checked_sigma,
    meters_of,
    polar,
)
from distlav.meters.readings import AT_BUS, Kind, Measurements, join

_APPLIANCES = {Terminal.SOURCE: "source", Terminal.LOAD: "load", Terminal.GENERATOR: "gen"}


def build_readings(dataset: Dataset, grid: Grid) -> Measurements | None:
    if not any(dataset[name] for name in SENSORS):
        return None
    both = "sym", "asym"
    voltages = join([_voltages(dataset, grid, dataset[f"{s}_voltage_sensor"]) for s in both])
    appliances = Appliances(dataset)
    powers = [_powers(dataset, grid, dataset[f"{s}_power_sensor"], appliances) for s in both]
    currents = current_meters(dataset, grid, voltages, join(powers))
    readings = join([voltages, *powers, *appliances.injections(), *currents, _zeros(grid)])
    overflows = np.isinf(readings.value * readings.scale) | (readings.scale == 0)
    if overflows.any():
        problem = f"sensor {name_some(readings.ids()[overflows].tolist())} reads an infinite value"
        raise file_error(dataset.path, None, problem, "Give a number, or null for no reading")
    return readings


def _voltages(dataset: Dataset, grid: Grid, sensors: Components) -> Measurements:
    node = dataset.node_of(sensors, "measured_object")
    size, angle = polar(sensors, "u")
    sigma = checked_sigma(sensors, "u_sigma", sensors.optional("u_sigma"), size)
    to_neutral = sensors.name.startswith("asym")
    scale = (np.sqrt(3) if to_neutral else 1) / (1e3 * grid.buses.base_kv[node])
    magnitudes = meters_of(sensors.id, Kind.VM, (node, AT_BUS), size, sigma, scale)
    # u_sigma is the phasor's error in any direction, so in per unit it is also the angle's.
    angles = meters_of(sensors.id, Kind.VA, (node, AT_BUS), angle, sigma * scale, 1)
    return join([magnitudes, angles.select(~np.isnan(angle))])


def _power_part(sensors: Components, part: str) -> tuple[Floats, Floats]:
    """The three-phase P or Q, and its sigma."""
    phases = sensors.phases(f"{part}_measured")
    own = sensors.phases(f"{part}_sigma")
    # P and Q each get half of the variance of the apparent power.
    sigma = np.where(np.isnan(own), sensors.optional("power_sigma")[:, None] / np.sqrt(2), own)
    # As in power-grid-model, the phases' errors add up in full.
    total = np.copysign(phases.shape[1] * np.sqrt(np.mean(sigma**2, axis=1)), sigma.min(axis=1))
    total[sigma.max(axis=1) >= OFF_SIGMA / np.sqrt(2)] = np.inf
    value = phases.sum(axis=1)
    return value, checked_sigma(sensors, f"power_sigma or {part}_sigma", total, value)


def _powers(
    dataset: Dataset, grid: Grid, sensors: Components, appliances: Appliances
) -> Measurements:
    """The meters on branches, nodes and shunts. The others are handed to `appliances`."""
    terminal = sensors.choice("measured_terminal_type", range(len(Terminal)))
    bus, branch = branch_ends(grid, sensors, terminal)
    node = sensors.refer("measured_object", dataset["node"].id, "a node", terminal == Terminal.NODE)
    bus = np.maximum(bus, node)
    p, q = (
        meters_of(sensors.id, kind, (bus, branch), *_power_part(sensors, part), 1 / BASE_VA)
        for kind, part in ((Kind.P, "p"), (Kind.Q, "q"))
    )
    for code, family in _APPLIANCES.items():
        appliances.attach(sensors, terminal == code, family, (p, q))
    on_shunts = _shunt_voltages(dataset, grid, sensors, terminal == Terminal.SHUNT, p, q)
    return join([p.select(bus >= 0), q.select(bus >= 0), on_shunts])


def _shunt_voltages(
    dataset: Dataset, grid: Grid, sensors: Components, which: Mask, p: Measurements, q: Measurements
) -> Measurements:
    """A shunt draws |u|² conj(y), so a sensor on it reads its node's voltage."""
    shunts = dataset["shunt"]
    shunt = sensors.refer("measured_object", shunts.id, "a shunt", which)[which]
    node, drawn = dataset.node_of(shunts)[shunt], shunt_admittance(shunts)[shunt].conj()
    slope = np.array([drawn.real, drawn.imag])
    value, sigma = np.array([p.value, q.value])[:, which], np.array([p.sigma, q.sigma])[:, which]
    weight = np.where(np.isnan(value), 0, 1 / np.maximum(sigma, 1e-30) ** 2)
    information = np.sum(weight * slope**2, axis=0)
    squared = np.nansum(weight * slope * value, axis=0) / information
    rated, volts = 1e3 * grid.buses.base_kv[node], np.sqrt(np.maximum(squared, 0))
    spread = 1 / (2 * np.where(volts > 0, volts, rated) * np.sqrt(information))  # σ(u²) / 2u
    return meters_of(sensors.id[which], Kind.VM, (node, AT_BUS), volts, spread, 1 / rated)


def _zeros(grid: Grid) -> Measurements:
    """A node without a connected load, generator or source injects exactly nothing."""
    buses = grid.buses
    node = np.flatnonzero(buses.passive & buses.in_service & ~buses.internal)
    ids = [f"zero injection {name}" for name in buses.id[node]]
    return join([meters_of(ids, k, (node, AT_BUS), 0, 0, 1 / BASE_VA) for k in (Kind.P, Kind.Q)])
