"""A solved pandapower net."""

from __future__ import annotations

import copy
import json
from collections import defaultdict
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from distlav.core.arrays import Complexes, Floats, Ints, Texts
from distlav.grid.injectors import Injectors
from distlav.grid.model import Grid
from distlav.io.pandapower.buses import from_tables
from distlav.io.pandapower.models import in_service, numbers
from distlav.io.pandapower.network import build_grid
from distlav.io.pandapower.results import result_tables
from distlav.io.pandapower.saved import load_net, skipped_tables
from distlav.io.solved.pandapower_equipment import store_equipment
from distlav.io.validation import validate_grid

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_POWER_COLUMNS = {
    **dict.fromkeys(("load", "storage", "sgen", "gen"), ("p_mw", "q_mvar")),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "qs_mvar")),
}
_SET_POINTS = {
    **dict.fromkeys(("ext_grid", "gen", "xward"), "vm_pu"),
    **dict.fromkeys(("svc", "ssc"), "set_vm_pu"),
}
_FREE_Q = "ext_grid", "gen", "dcline", "svc", "ssc"  # a power flow finds it


class NetEditor:
    """Changes a copy of a net. Tables that are never loaded pass from file to file as they are."""

    def __init__(self, source: Any) -> None:
        is_file = isinstance(source, Path)
        self._name = str(source) if is_file else "the pandapower net"
        self._net: pandapowerNet = load_net(source) if is_file else copy.deepcopy(source)
        self._skipped = skipped_tables(source) if is_file else {}
        self.filed = self._grid()

    def store(self, solved: Grid) -> None:
        store_equipment(self._net, solved, self.filed)
        for units in (solved.loads, solved.generators):
            self._switch_on(units)
        dependence = self._dependence(solved)
        for units in (solved.loads, solved.generators):
            self._store_units(solved, units, dependence)

    def read_back(self, solved: Grid) -> tuple[Grid, Complexes]:
        grid, units = self._grid(), solved.generators
        free = np.where(from_tables(units, "ext_grid"), units.power.real, 0)
        free = free + 1j * np.where(from_tables(units, *_FREE_Q), units.power.imag, 0)
        injected = grid.buses.generation - _times(grid.buses.load, self._dependence(solved))
        np.add.at(injected, units.bus, free * units.in_service)
        return grid, injected

    def add_load(self, solved: Grid, load: Complexes) -> None:
        import pandapower

        net, own = self._net, len(self._net.bus)
        mva = _times(load * solved.base_mva, 1 / self._dependence(solved))[:own]
        loads = net.load[in_service(net, "load") & (net.load.scaling != 0)].drop_duplicates("bus")
        at = net.bus.index.get_indexer(loads.bus)
        net.load.loc[loads.index, "p_mw"] += mva.real[at] / loads.scaling
        net.load.loc[loads.index, "q_mvar"] += mva.imag[at] / loads.scaling
        mva[at] = 0
        if len(at := np.flatnonzero(mva)):
            pandapower.create_loads(
                net, net.bus.index[at], mva.real[at], mva.imag[at], name="estimate"
            )
        self._store_results(solved)

    def save(self, file: IO[bytes]) -> None:
        import pandapower

        document = json.loads(pandapower.to_json(self._net))
        document["_object"] |= self._skipped
        file.write(json.dumps(document, indent=2).encode())

    def _grid(self) -> Grid:
        return validate_grid(build_grid(self._net, self._name, self._name), self._name)

    def _dependence(self, solved: Grid) -> Floats:
        """By bus, the factors of P and of Q. pandapower applies its loads' mean to all demand."""
        net, v = self._net, np.nan_to_num(abs(solved.buses.stored_voltage), nan=1)
        loads = net.load[in_service(net, "load")]
        bus = net.bus.index.get_indexer(loads.bus)
        factors = np.ones((2, len(v)))
        for factor, part in zip(factors, "pq", strict=True):
            z, i = (np.nan_to_num(numbers(loads, f"const_{c}_{part}_percent")) / 100 for c in "zi")
            more = z * (v[bus] ** 2 - 1) + i * (v[bus] - 1)
            np.add.at(factor, bus, more / np.bincount(bus)[bus])
        return factors if net.user_pf_options.get("voltage_depend_loads", True) else factors**0

    def _switch_on(self, units: Injectors) -> None:
        for (table, _), (at, index) in _rows(units.id).items():
            self._net[table].loc[index[units.in_service[at]], "in_service"] = True

    def _store_units(self, solved: Grid, units: Injectors, dependence: Floats) -> None:
        voltage = solved.buses.stored_voltage[units.bus]
        for (table, end), (at, index) in _rows(units.id).items():
            moved = units.in_service[at] & ~np.isnan(voltage[at])
            rows, at, index = self._net[table], at[moved], index[moved]
            mva, bus = units.power[at] * solved.base_mva, units.bus[at]
            if table in _POWER_COLUMNS:
                if "scaling" in rows:
                    rows.loc[index[rows.scaling.loc[index] == 0], "scaling"] = 1.0
                    mva = mva / rows.scaling.loc[index].to_numpy(float)
                mva = mva if table == "gen" else _times(mva, 1 / dependence[:, bus])
                for column, values in zip(_POWER_COLUMNS[table], (mva.real, mva.imag), strict=True):
                    if column in rows:
                        rows.loc[index, column] = values
            if table in _SET_POINTS:  # at its bus's voltage, an xward's inner source is idle
                rows.loc[index, _SET_POINTS[table]] = abs(voltage[at])
            if table == "ext_grid":
                rows.loc[index, "va_degree"] = np.angle(voltage[at], deg=True)
            elif table == "gen":
                new = (solved.buses.reference & ~self.filed.buses.reference)[bus]
                rows.loc[index[new], "slack"] = True
            elif table == "dcline":
                rows.loc[index, f"vm_{end}_pu"] = abs(voltage[at])
                sends = mva.real < 0
                rows.loc[index[sends], "p_mw"] = mva.real[sends] * (-1 if end == "from" else 1)

    def _store_results(self, solved: Grid) -> None:
        """In place of those of an earlier power flow, and as a start for the next."""
        import pandapower

        net = self._net
        grid, injected = self.read_back(solved)
        pandapower.reset_results(net)
        tables = result_tables(net, grid, solved.buses.stored_voltage, injected)
        net.update({f"res_{name}": table for name, table in tables.items()})
        units = solved.generators
        for (table, _), (at, index) in _rows(units.id).items():
            if table in ("ext_grid", "gen"):  # whose own tables have no column for all of it
                mva = (units.power * units.in_service)[at] * solved.base_mva
                found = pd.DataFrame({"p_mw": mva.real, "q_mvar": mva.imag}, index)
                net[f"res_{table}"] = found.reindex(columns=net[f"res_{table}"].columns)


def _times(power: Complexes, factors: Floats) -> Complexes:
    return power.real * factors[0] + 1j * power.imag * factors[1]


def _rows(ids: Texts) -> dict[tuple[str, str], Ints]:
    """For each table and end, the positions of its entries in the grid, and their indices."""
    found = defaultdict(list)
    for position, name in enumerate(ids):
        table, index, *end = name.split()
        found[table, "".join(end)].append((position, int(index)))
    return {key: np.transpose(pairs) for key, pairs in found.items()}
