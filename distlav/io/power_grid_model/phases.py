"""power-grid-model's input with all three phases, and its sensors phase by phase."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distlav.core.arrays import Floats
from distlav.core.errors import name_some, warn
from distlav.grid.model import Grid
from distlav.grid.phases import phase_names
from distlav.io.multiphase import Connection, PhaseCircuit, assemble, sequences
from distlav.io.power_grid_model.dataset import INJECTORS, SENSORS, Components, Dataset
from distlav.io.power_grid_model.sections import BASE_VA
from distlav.io.power_grid_model.sensors import build_readings
from distlav.io.power_grid_model.terminals import Terminal
from distlav.io.power_grid_model.zero_sequence import zero_sequence
from distlav.meters.readings import Kind, Measurements, join

_THIRD = 2 * np.pi / 3


def with_phases(dataset: Dataset, balanced: Grid) -> tuple[Grid, Measurements | None]:
    circuit = sequences.three_phase_circuit(balanced, *zero_sequence(dataset, balanced))
    for bus in circuit.buses.values():
        bus["in_service"] = True  # a node is off only for want of a source
    _add_appliances(circuit, dataset, balanced)
    grid = assemble(circuit, dataset.path)
    dataset = _without_shunt_sensors(dataset)
    parts = []
    for k, name in enumerate(phase_names(np.array(sequences.PHASES))):
        sensors = (_as_if_balanced(dataset[kind], k) for kind in SENSORS if kind.startswith("asym"))
        if (meters := build_readings(dataset.with_components(*sensors), balanced)) is None:
            return grid, None
        third = np.where((meters.kind == Kind.P) | (meters.kind == Kind.Q), 1 / 3, 1)
        lag = k * _THIRD * ((meters.kind == Kind.VA) | (meters.kind == Kind.IA))
        meters = replace(
            meters,
            value=meters.value * third - lag,
            sigma=meters.sigma * third,
            scale=meters.scale / third,
            id=meters.ids() + f" {name}",
        )
        parts.append(sequences.on_phase(grid, meters, k + 1))
    return grid, join(parts)


def _add_appliances(circuit: PhaseCircuit, dataset: Dataset, balanced: Grid) -> None:
    def listed(name: str) -> tuple[Components, list[tuple[str, str, bool]]]:
        rows = dataset[name]
        buses = balanced.buses.id[dataset.node_of(rows)]
        return rows, list(zip(map(str, rows.id), buses, rows.status().tolist(), strict=True))

    for name in INJECTORS[1:]:
        rows, places = listed(name)
        p, q = (np.nan_to_num(rows.phases(f"{part}_specified")) for part in "pq")
        powers = np.broadcast_to((p + 1j * q) * p.shape[1] / BASE_VA, (len(rows), 3))
        into = circuit.loads if "load" in name else circuit.generators
        for (each, bus, on), power in zip(places, powers, strict=True):
            into.append(Connection(each, bus, sequences.WYE, power.tolist(), on))

    rows, places = listed("source")
    voltage = rows.optional("u_ref", 1) * np.exp(1j * rows.optional("u_ref_angle", 0))
    direction = rows.optional("rx_ratio", 0.1) + 1j
    positive = BASE_VA / rows.optional("sk", 1e10) * direction / abs(direction)
    zero = positive * rows.optional("z01_ratio", 1)
    for k, (each, bus, on) in enumerate(places):
        if on:
            impedances = zero[k], positive[k], positive[k]
            circuit.sources.append(sequences.source(each, bus, voltage[k], *impedances))

    rows, places = listed("shunt")
    base = (1e3 * balanced.buses.base_kv[dataset.node_of(rows)]) ** 2 / BASE_VA
    zero, positive = ((rows.required(f"g{s}") + 1j * rows.required(f"b{s}")) * base for s in "01")
    for k, (each, bus, on) in enumerate(places):
        if on:
            circuit.passives.append(sequences.shunt(each, bus, zero[k], positive[k]))


def _as_if_balanced(sensors: Components, phase: int) -> Components:
    """The sensors as they would read if the other two phases were like this one."""

    def alike(attribute: str) -> Floats:
        return sensors.phases(attribute)[:, [phase] * 3]

    turn = _THIRD * (phase - np.arange(3))
    if "power" in sensors.name:
        names = "p_measured", "q_measured", "p_sigma", "q_sigma"
        return sensors.with_values(**{name: alike(name) for name in names})
    if "voltage" in sensors.name:
        angle = alike("u_angle_measured") + turn
        return sensors.with_values(u_measured=alike("u_measured"), u_angle_measured=angle)
    is_global = sensors.required("angle_measurement_type") == 1
    angle = alike("i_angle_measured") + np.outer(is_global, turn)
    return sensors.with_values(i_measured=alike("i_measured"), i_angle_measured=angle)


def _without_shunt_sensors(dataset: Dataset) -> Dataset:
    """One reads a phase's voltage only if the shunt does not couple the phases."""
    shunts = dataset["shunt"]
    alike = [shunts.required(f"{part}0") == shunts.required(f"{part}1") for part in "gb"]
    silenced = []
    for sensors in (dataset["sym_power_sensor"], dataset["asym_power_sensor"]):
        on_shunt = sensors.required("measured_terminal_type") == Terminal.SHUNT
        off = on_shunt & np.isin(sensors.required("measured_object"), shunts.id[~np.all(alike, 0)])
        if off.any():
            warn(
                f"{dataset.path}: power sensor {name_some(sensors.id[off].tolist())} is not used, "
                "because its shunt's zero sequence differs from the positive one."
            )
            values = {n: sensors.phases(n) for n in ("p_measured", "q_measured")}
            silenced.append(
                sensors.with_values(
                    **{n: np.where(off[:, None], np.nan, v) for n, v in values.items()}
                )
            )
    return dataset.with_components(*silenced)
