"""pandapower's `res_*_est` tables, from estimated voltages."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distlav.core.arrays import Complexes, Floats
from distlav.grid.admittance import closed_switches
from distlav.grid.flows import power_flows
from distlav.grid.model import Grid
from distlav.io.assembly import joined_by
from distlav.io.pandapower.models import shunt_admittances
from distlav.io.pandapower.network import SIDES, SWITCHED_TABLES, entries, switch_sides

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclasses.dataclass(frozen=True, eq=False)
class _Ends:
    """A row for each side of some branches, and a column for each branch."""

    voltage: Complexes  # per unit
    mva: Complexes
    ka: Floats


def result_tables(
    net: pandapowerNet, grid: Grid, voltage: Complexes, metered: Complexes
) -> dict[str, pd.DataFrame]:
    """The tables by element. `metered` is each bus's injection, as `power_flows` takes it."""
    flows = power_flows(grid, voltage, metered)
    buses = np.array([grid.branches.from_bus, grid.branches.to_bus])
    at_ends = _end_voltages(net, grid, voltage)
    mva = np.multiply([flows.at_from, flows.at_to], grid.base_mva)
    kv = np.sqrt(3) * abs(at_ends) * grid.buses.base_kv[buses]
    ka = np.where(mva == 0, 0, abs(mva) / kv)

    def ends(table: str) -> _Ends:
        where = entries(net, table)
        index = (0, where) if table == "trafo3w" else (slice(None), where[0])
        return _Ends(at_ends[index], mva[index], ka[index])

    sides = {table: ends(table) for table in (*SIDES, "switch")}
    columns = {table: _branch_columns(sides[table], SIDES[table]) for table in SIDES}
    with np.errstate(divide="ignore", invalid="ignore"):
        _add_loadings(net, sides, columns)
        columns["switch"] = _switch_columns(net, sides)
    star = voltage[grid.branches.to_bus[entries(net, "trafo3w")[0]]]
    columns["trafo3w"] |= _polar(star, "_internal")
    columns["bus"] = _bus_columns(grid, voltage, metered, len(net.bus))
    magnitude = abs(voltage[net.bus.index.get_indexer(net.shunt.bus)])
    drawn = _drawn(shunt_admittances(net), magnitude) * grid.base_mva
    columns["shunt"] = {"p_mw": drawn.real, "q_mvar": drawn.imag, "vm_pu": magnitude}
    return {
        table: pd.DataFrame(found, net[table].index).reindex(
            columns=net[f"_empty_res_{table}"].columns
        )
        for table, found in columns.items()
    }


def _end_voltages(net: pandapowerNet, grid: Grid, voltage: Complexes) -> Complexes:
    """The voltage at each branch's `from` and `to` end; an open end follows the other."""
    branches, (closed_from, closed_to) = grid.branches, grid.closed_ends
    v_from = np.where(closed_from, voltage[branches.from_bus], np.nan)
    v_to = np.where(closed_to, voltage[branches.to_bus], np.nan)
    # The impedance and the far shunt form a voltage divider.
    open_from = v_to * branches.tap / (1 + branches.impedance * branches.shunt_from)
    open_to = v_from / branches.tap / (1 + branches.reverse_impedance * branches.shunt_to)
    # Like pandapower, show a branch that is out of service with its buses' voltages.
    idle = np.zeros(len(branches), bool)
    for table in SIDES:
        live = net[table].in_service.to_numpy(bool)
        for side in () if table == "line" else SIDES[table]:
            live = live & net.bus.in_service.loc[net[table][f"{side}_bus"]].to_numpy(bool)
        idle[entries(net, table)] = ~live
    fed = np.array([np.where(closed_from, v_from, open_from), np.where(closed_to, v_to, open_to)])
    return np.where(
        idle & ~closed_from, voltage[np.array([branches.from_bus, branches.to_bus])], fed
    )


def _polar(voltage: Complexes, side: str = "") -> dict[str, Floats]:
    return {f"vm{side}_pu": abs(voltage), f"va{side}_degree": np.angle(voltage, deg=True)}


def _drawn(admittance: Complexes, magnitude: Floats) -> Complexes:
    return np.where(admittance == 0, 0, admittance.conj() * magnitude**2)


def _branch_columns(ends: _Ends, sides: tuple[str, ...]) -> dict[str, Floats]:
    loss = ends.mva.sum(axis=0)
    columns = {"pl_mw": loss.real, "ql_mvar": loss.imag, "i_ka": ends.ka.max(axis=0)}
    for side, voltage, mva, ka in zip(sides, ends.voltage, ends.mva, ends.ka, strict=True):
        columns |= {f"p_{side}_mw": mva.real, f"q_{side}_mvar": mva.imag, f"i_{side}_ka": ka}
        columns |= _polar(voltage, f"_{side}")
    return columns


def _add_loadings(
    net: pandapowerNet, sides: dict[str, _Ends], columns: dict[str, dict[str, Floats]]
) -> None:
    """Lines are loaded by current and, as in pandapower's estimator, transformers by power."""
    line, trafo = net.line, net.trafo
    ratings = {
        "line": line.max_i_ka * line.df * line.parallel,
        "trafo": trafo.sn_mva * trafo.df * trafo.parallel,
        "trafo3w": net.trafo3w[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]].T,
    }
    for table, rating in ratings.items():
        carried = sides[table].ka if table == "line" else abs(sides[table].mva)
        columns[table]["loading_percent"] = 100 * (carried / rating.to_numpy(float)).max(axis=0)


def _switch_columns(net: pandapowerNet, sides: dict[str, _Ends]) -> dict[str, Floats]:
    mva = np.full((2, len(net.switch)), complex(np.nan, np.nan))
    ka = np.full(len(net.switch), np.nan)
    between_buses = (net.switch.et == "b").to_numpy()
    mva[:, between_buses], ka[between_buses] = sides["switch"].mva, sides["switch"].ka.max(axis=0)
    for code, table in SWITCHED_TABLES.items():
        chosen, element, side = switch_sides(net, code, "the pandapower net")
        current = sides[table].ka
        # pandapower gives a line's switch the larger of the line's two currents.
        ka[chosen] = current.max(axis=0)[element] if table == "line" else current[side, element]
    ka[~net.switch.closed.to_numpy(bool)] = 0
    return {
        "i_ka": ka,
        "loading_percent": 100 * ka / net.switch.in_ka.to_numpy(float),
        "p_from_mw": mva[0].real,
        "q_from_mvar": mva[0].imag,
        "p_to_mw": mva[1].real,
        "q_to_mvar": mva[1].imag,
    }


def _bus_columns(grid: Grid, voltage: Complexes, metered: Complexes, own: int) -> dict[str, Floats]:
    """Consumption, shunts included. What joined buses draw unmetered goes to the first of them."""
    group, given = joined_by(grid, closed_switches(grid)), metered.copy()
    for part in (given.real, given.imag):
        unknown = np.flatnonzero(np.isnan(part) & ~grid.buses.passive)
        part[np.delete(unknown, np.unique(group[unknown], return_index=True)[1])] = 0
    shunts = _drawn(grid.buses.shunt * grid.buses.in_service, abs(voltage))
    drawn = (shunts - power_flows(grid, voltage, given).injection)[:own] * grid.base_mva
    return _polar(voltage[:own]) | {"p_mw": drawn.real, "q_mvar": drawn.imag}
