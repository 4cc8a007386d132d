"""A grid and its full SCADA readings, as power-grid-model's estimator takes them."""

from __future__ import annotations

import numpy as np
from power_grid_model import MeasuredTerminalType, PowerGridModel, initialize_array

from distlav import Grid, Measurements
from distlav.core.arrays import Complexes
from distlav.meters.readings import AT_BUS, Kind

_VOLTS = 1e5  # any rating will do, if all nodes share it


class Peer:
    """The model is built once, as an `Estimator` is; only `solve` is timed."""

    def __init__(self, grid: Grid, readings: Measurements) -> None:
        self._watts = grid.base_mva * 1e6
        tables = self._network(grid) | self._sensors(grid, readings)
        # Nodes, then branches, come first: the other tables refer to them by these ids.
        first = 0
        for table in tables.values():
            table["id"] = first + np.arange(len(table))
            first += len(table)
        self._model = PowerGridModel(tables)

    def solve(self) -> Complexes:
        """Newton-Raphson to 1e-6, where distlav goes on to 1e-9, and with no output but nodes."""
        nodes = self._model.calculate_state_estimation(
            calculation_method="newton_raphson",
            error_tolerance=1e-6,
            max_iterations=100,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])

    def _network(self, grid: Grid) -> dict[str, np.ndarray]:
        buses, branches, ohms = grid.buses, grid.branches, _VOLTS**2 / self._watts
        series, charging = branches.impedance * ohms, 2 * branches.shunt_from / ohms
        shunted = np.flatnonzero(buses.shunt)
        shunt = buses.shunt[shunted] / ohms
        return (
            _table("node", u_rated=np.full(len(buses), _VOLTS))
            | _table(
                "generic_branch", from_node=branches.from_bus, to_node=branches.to_bus,
                from_status=branches.closed_from, to_status=branches.closed_to,
                r1=series.real, x1=series.imag, g1=charging.real, b1=charging.imag,
                k=abs(branches.tap), theta=np.angle(branches.tap), sn=self._watts,
            )
            | _table("shunt", node=shunted, status=1, g1=shunt.real, b1=shunt.imag, g0=0, b0=0)
            | _table("source", node=np.flatnonzero(buses.reference)[:1], status=1, u_ref=1)
            # Without a load, a node would count as an exact zero injection.
            | _table("sym_load", node=np.arange(len(buses)), status=1, type=0)
        )  # fmt: skip

    def _sensors(self, grid: Grid, readings: Measurements) -> dict[str, np.ndarray]:
        value, sigma = readings.value * readings.scale, readings.sigma * readings.scale
        vm, p, q = (np.flatnonzero(readings.kind == kind) for kind in (Kind.VM, Kind.P, Kind.Q))
        bus, branch = readings.bus[p], readings.branch[p]  # simulated P and Q come in one order
        terminal = np.select(
            [branch == AT_BUS, grid.branches.from_bus[branch] == bus],
            [MeasuredTerminalType.node, MeasuredTerminalType.branch_from],
            MeasuredTerminalType.branch_to,
        )
        return _table(
            "sym_voltage_sensor", measured_object=readings.bus[vm],
            u_measured=value[vm] * _VOLTS, u_sigma=sigma[vm] * _VOLTS,
        ) | _table(
            "sym_power_sensor", measured_terminal_type=terminal,
            measured_object=np.where(branch == AT_BUS, bus, len(grid.buses) + branch),
            p_measured=value[p] * self._watts, p_sigma=sigma[p] * self._watts,
            q_measured=value[q] * self._watts, q_sigma=sigma[q] * self._watts,
        )  # fmt: skip


def _table(component: str, **columns: object) -> dict[str, np.ndarray]:
    table = initialize_array("input", component, np.size(next(iter(columns.values()))))
    for name, column in columns.items():
        table[name] = column
    return {component: table}
