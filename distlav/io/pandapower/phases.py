"""A pandapower net with all three phases, as `runpp_3ph` sees it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from distlav.core.errors import file_error, name_some, warn
from distlav.grid.model import Grid
from distlav.io.assembly import BASE_MVA
from distlav.io.multiphase import Connection, PhaseCircuit, assemble, sequences
from distlav.io.pandapower.models import zero_sequence_ports
from distlav.io.pandapower.network import entries
from distlav.meters.readings import TOTAL, Kind, Measurements

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_NEEDED = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx",
              "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}  # fmt: skip
_VOLTAGE_FACTOR = 1.1  # with which pandapower turns a short-circuit power into an impedance


def with_phases(
    net: pandapowerNet, balanced: Grid, readings: Measurements | None, source: str
) -> tuple[Grid, Measurements | None]:
    _check_tables(net, source)
    zero = sequences.closed_two_ports(balanced)  # right for the switches
    for table, ports in zero_sequence_ports(net, source).items():
        zero[entries(net, table)[0]] = ports
    circuit = sequences.three_phase_circuit(balanced, zero)
    for k in np.flatnonzero(balanced.buses.shunt):
        bus = balanced.buses.id[k]
        circuit.passives.append(
            sequences.shunt(f"shunts at {bus}", bus, 0, balanced.buses.shunt[k])
        )
    _add_injectors(circuit, net, balanced)
    grid = assemble(circuit, source)
    return grid, None if readings is None else _totals(grid, readings, source)


def _check_tables(net: pandapowerNet, source: str) -> None:
    if len(net.trafo3w):
        problem = "pandapower gives a trafo3w no zero sequence"
        raise file_error(source, None, problem, "Replace it by three trafos, or leave out --phases")
    groups = net.trafo.reindex(columns=["vector_group"]).vector_group.astype(str).str.lower()
    if (unknown := groups.str.contains("z") & (groups != "yzn")).any():
        problem = f"the zigzag of trafo {name_some(groups.index[unknown].tolist())} is not modelled"
        raise file_error(source, None, problem, "Use Dyn, YNyn or Yzn")
    for table, columns in _NEEDED.items():
        missing = net[table].reindex(columns=columns).isna()
        for column in missing.columns[missing.any()]:
            problem = (
                f"{table} {name_some(missing.index[missing[column]].tolist())} has no {column}"
            )
            raise file_error(source, None, problem, "Give what pandapower.runpp_3ph needs")


def _add_injectors(circuit: PhaseCircuit, net: pandapowerNet, balanced: Grid) -> None:
    for legs, into in ((balanced.loads, circuit.loads), (balanced.generators, circuit.generators)):
        for k, name in enumerate(legs.id):
            table, index = name.split()[:2]
            row, bus = net[table].loc[int(index)], balanced.buses.id[legs.bus[k]]
            power = [legs.power[k]] * 3
            if table.startswith("asymmetric"):
                given = (complex(row[f"p_{phase}_mw"], row[f"q_{phase}_mvar"]) for phase in "abc")
                power = [3 * each * row.scaling / BASE_MVA for each in given]
            if table != "ext_grid":
                shape = sequences.DELTA if str(row.get("type")) == "delta" else sequences.WYE
                into.append(Connection(name, bus, shape, power, legs.in_service[k]))
            elif row.in_service:
                x = _VOLTAGE_FACTOR * BASE_MVA / row.s_sc_max_mva / np.hypot(row.rx_max, 1)
                zero, negative = x * row.x0x_max * (row.r0x0_max + 1j), x * (row.rx_max + 1j)
                voltage = row.vm_pu * np.exp(1j * np.radians(row.va_degree))
                circuit.sources.append(sequences.source(name, bus, voltage, zero, 0, negative))


def _totals(grid: Grid, readings: Measurements, source: str) -> Measurements | None:
    """`net.measurement` names no phases, so only its powers mean something: they are totals."""
    is_power = (readings.kind == Kind.P) | (readings.kind == Kind.Q)
    if not is_power.all():
        warn(
            f"{source}: measurement {name_some(readings.ids()[~is_power].tolist())} has no phase, "
            "and is left out. Give voltages and currents in a table of readings."
        )
    totals = sequences.on_phase(grid, readings.select(is_power), 1)
    across = np.full(len(totals), TOTAL, np.int32)
    return replace(totals, scale=3 * totals.scale, across=across) if len(totals) else None
