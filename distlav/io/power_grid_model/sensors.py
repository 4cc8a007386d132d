"""power-grid-model's sensors as meters, in volts, watts, amperes and radians."""

from __future__ import annotations

import dataclasses
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, texts
from distlav.core.errors import file_error, name_some, warn
from distlav.grid.model import Grid
from distlav.io.power_grid_model.appliances import Appliances
from distlav.io.power_grid_model.dataset import SENSORS, Components, Dataset
from distlav.io.power_grid_model.network import BASE_VA, shunt_admittance
from distlav.meters.readings import AT_BUS, Kind, Measurements, join

_OFF_SIGMA = 1e15  # files switch a sensor off with this or more, as well as with "inf"


class Terminal(IntEnum):
    """The values of `measured_terminal_type`."""

    BRANCH_FROM = 0
    BRANCH_TO = 1
    SOURCE = 2
    SHUNT = 3
    LOAD = 4
    GENERATOR = 5
    SIDE_1 = 6
    SIDE_2 = 7
    SIDE_3 = 8
    NODE = 9


_WINDINGS = Terminal.SIDE_1, Terminal.SIDE_2, Terminal.SIDE_3
_ENDS = Terminal.BRANCH_FROM, Terminal.BRANCH_TO
_APPLIANCES = {Terminal.SOURCE: "source", Terminal.LOAD: "load", Terminal.GENERATOR: "gen"}


def build_readings(dataset: Dataset, grid: Grid) -> Measurements | None:
    if not any(dataset[name] for name in SENSORS):
        return None
    both = "sym", "asym"
    voltages = join([_voltages(dataset, grid, dataset[f"{s}_voltage_sensor"]) for s in both])
    appliances = Appliances(dataset)
    powers = [_powers(dataset, grid, dataset[f"{s}_power_sensor"], appliances) for s in both]
    currents = [_currents(grid, dataset[f"{s}_current_sensor"], voltages) for s in both]
    readings = join([voltages, *powers, *appliances.injections(), *currents, _zeros(grid)])
    overflows = np.isinf(readings.value * readings.scale) | (readings.scale == 0)
    if overflows.any():
        problem = f"sensor {name_some(readings.ids()[overflows].tolist())} reads an infinite value"
        raise file_error(dataset.path, None, problem, "Give a number, or null for no reading")
    return readings


def _meters(
    ids: ArrayLike,
    kind: Kind,
    place: tuple[Ints, Ints | int],
    value: ArrayLike,
    sigma: ArrayLike,
    scale: ArrayLike,
) -> Measurements:
    bus, branch = place
    size = len(bus)
    return Measurements(
        kind=np.full(size, kind),
        bus=bus,
        branch=np.full(size, branch),
        value=np.full(size, value, float),
        sigma=np.full(size, sigma, float),
        scale=np.full(size, scale, float),
        id=texts(np.asarray(ids)),
    )


def _checked(sensors: Components, name: str, sigma: Floats, value: Floats) -> Floats:
    """Require a sigma wherever there is a reading."""
    wrong = ~(sigma >= 0) & ~np.isnan(value)
    sensors.refuse(wrong, f"{name} is missing or negative", 'Give one, or "inf" to switch it off')
    return np.where((sigma >= 0) & (sigma < _OFF_SIGMA), sigma, np.inf)


def _polar(sensors: Components, quantity: str) -> tuple[Floats, Floats]:
    """Magnitude and angle of the positive sequence; without angles, the phases' mean and NaN."""
    size, angle = (sensors.phases(f"{quantity}_{part}") for part in ("measured", "angle_measured"))
    if size.shape[1] == 1:
        return size[:, 0], angle[:, 0]
    turn = 2 * np.pi / 3 * np.arange(3)
    if quantity == "i":  # a local angle is measured from the phase's own voltage
        turn = np.outer(sensors.required("angle_measurement_type") == 1, turn)
    phasor = np.mean(size * np.exp(1j * (angle + turn)), axis=1)
    return np.where(np.isnan(phasor), size.mean(axis=1), abs(phasor)), np.angle(phasor)


def _voltages(dataset: Dataset, grid: Grid, sensors: Components) -> Measurements:
    node = dataset.node_of(sensors, "measured_object")
    size, angle = _polar(sensors, "u")
    sigma = _checked(sensors, "u_sigma", sensors.optional("u_sigma"), size)
    to_neutral = sensors.name.startswith("asym")
    scale = (np.sqrt(3) if to_neutral else 1) / (1e3 * grid.buses.base_kv[node])
    magnitudes = _meters(sensors.id, Kind.VM, (node, AT_BUS), size, sigma, scale)
    # u_sigma is the phasor's error in any direction, so in per unit it is also the angle's.
    angles = _meters(sensors.id, Kind.VA, (node, AT_BUS), angle, sigma * scale, 1)
    return join([magnitudes, angles.select(~np.isnan(angle))])


def _branch_ends(grid: Grid, sensors: Components, terminal: Ints) -> tuple[Ints, Ints]:
    """The bus and branch of the sensors on branches; -1 and AT_BUS for the others."""
    branches = grid.branches
    ids, two_ended = branches.id.astype(np.int64), np.sum(~grid.buses.internal[branches.to_bus])
    on_branch, on_winding = np.isin(terminal, _ENDS), np.isin(terminal, _WINDINGS)
    plain = sensors.refer("measured_object", ids[:two_ended], "a branch", on_branch)
    star = sensors.refer(
        "measured_object", ids[two_ended::3], "a three-winding transformer", on_winding
    )
    branch = np.where(on_winding, two_ended + 3 * star + terminal - Terminal.SIDE_1, plain)
    from_bus, to_bus = (np.append(end, -1)[branch] for end in (branches.from_bus, branches.to_bus))
    return np.where(terminal == Terminal.BRANCH_TO, to_bus, from_bus), branch


def _power_part(sensors: Components, part: str) -> tuple[Floats, Floats]:
    """The three-phase P or Q, and its sigma."""
    phases = sensors.phases(f"{part}_measured")
    own = sensors.phases(f"{part}_sigma")
    # P and Q each get half of the variance of the apparent power.
    sigma = np.where(np.isnan(own), sensors.optional("power_sigma")[:, None] / np.sqrt(2), own)
    # As in power-grid-model, the phases' errors add up in full.
    total = np.copysign(phases.shape[1] * np.sqrt(np.mean(sigma**2, axis=1)), sigma.min(axis=1))
    total[sigma.max(axis=1) >= _OFF_SIGMA / np.sqrt(2)] = np.inf
    value = phases.sum(axis=1)
    return value, _checked(sensors, f"power_sigma or {part}_sigma", total, value)


def _powers(
    dataset: Dataset, grid: Grid, sensors: Components, appliances: Appliances
) -> Measurements:
    """The meters on branches, nodes and shunts. The others are handed to `appliances`."""
    terminal = sensors.choice("measured_terminal_type", range(len(Terminal)))
    bus, branch = _branch_ends(grid, sensors, terminal)
    node = sensors.refer("measured_object", dataset["node"].id, "a node", terminal == Terminal.NODE)
    bus = np.maximum(bus, node)
    p, q = (
        _meters(sensors.id, kind, (bus, branch), *_power_part(sensors, part), 1 / BASE_VA)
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
    return _meters(sensors.id[which], Kind.VM, (node, AT_BUS), volts, spread, 1 / rated)


def _currents(grid: Grid, sensors: Components, voltages: Measurements) -> Measurements:
    terminal = sensors.choice("measured_terminal_type", [int(t) for t in (*_ENDS, *_WINDINGS)])
    place = bus, _ = _branch_ends(grid, sensors, terminal)
    local = sensors.choice("angle_measurement_type", (0, 1)) == 0
    size, angle = _polar(sensors, "i")
    sigma = _checked(sensors, "i_sigma", sensors.optional("i_sigma"), size)
    angle_sigma = _checked(sensors, "i_angle_sigma", sensors.optional("i_angle_sigma"), angle)
    scale = np.sqrt(3) * 1e3 * grid.buses.base_kv[bus] / BASE_VA
    magnitudes = _meters(sensors.id, Kind.IM, place, size, sigma, scale)
    angles = _meters(sensors.id, Kind.IA, place, angle, angle_sigma, 1)

    # A local angle is that of the power: s = |u| |i| exp(jφ), which needs the node's voltage.
    u, u_sigma = (column[bus] for column in _best_voltage(grid, voltages))
    as_power = local & np.isfinite(u * angle * sigma * angle_sigma)
    along = np.hypot(u * sigma, u_sigma * size) * scale * BASE_VA
    apparent = u * size * scale * BASE_VA
    powers = _polar_powers(magnitudes, apparent, np.exp(1j * angle), along, apparent * angle_sigma)
    if (lone := local & np.isnan(u) & ~np.isnan(angle)).any():
        warn(
            f"{sensors.path}: only the magnitude of {sensors.name} "
            f"{name_some(sensors.id[lone].tolist())} is used. "
            "A local angle needs a voltage sensor at the same node."
        )
    kept = magnitudes.select(~as_power), angles.select(~local & ~np.isnan(angle))
    return join([*kept, *(part.select(as_power) for part in powers)])


def _polar_powers(
    at: Measurements, apparent: Floats, direction: Complexes, along: Floats, across: Floats
) -> list[Measurements]:
    """P and Q from a complex power whose errors are known along it and across it."""
    cos, sin = direction.real, direction.imag
    return [
        dataclasses.replace(
            at,
            kind=np.full(len(at), kind),
            value=apparent * parallel,
            sigma=np.hypot(along * parallel, across * normal),
            scale=np.full(len(at), 1 / BASE_VA),
        )
        for kind, parallel, normal in ((Kind.P, cos, sin), (Kind.Q, sin, cos))
    ]


def _best_voltage(grid: Grid, voltages: Measurements) -> tuple[Floats, Floats]:
    """Each bus's most precise magnitude reading and its sigma, in per unit; NaN without one."""
    usable = voltages.select(
        (voltages.kind == Kind.VM) & np.isfinite(voltages.value * voltages.sigma)
    )
    usable = usable.select(np.argsort(usable.sigma * usable.scale, kind="stable"))
    buses, first = np.unique(usable.bus, return_index=True)
    best = np.full((2, len(grid.buses)), np.nan)
    best[:, buses] = (np.array([usable.value, usable.sigma]) * usable.scale)[:, first]
    return best[0], best[1]


def _zeros(grid: Grid) -> Measurements:
    """A node without a connected load, generator or source injects exactly nothing."""
    buses = grid.buses
    node = np.flatnonzero(buses.passive & buses.in_service & ~buses.internal)
    ids = [f"zero injection {name}" for name in buses.id[node]]
    return join([_meters(ids, k, (node, AT_BUS), 0, 0, 1 / BASE_VA) for k in (Kind.P, Kind.Q)])
