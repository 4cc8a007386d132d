"""A solved MATPOWER case."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.errors import name_some, warn
from distlav.grid.flows import power_flows
from distlav.grid.model import Grid
from distlav.io.grids import format_of
from distlav.io.matpower.cells import CaseTables, Matrix
from distlav.io.matpower.columns import BUS_TYPES, COLUMNS
from distlav.io.matpower.injectors import delivered
from distlav.io.matpower.rewrite import rewrite_mat, rewrite_script
from distlav.io.matpower.script import run_script
from distlav.io.matpower.structs import mat_tables, struct_tables
from distlav.io.matpower.tables import grid_from_case
from distlav.io.matpower.writer import case_matrices, write_matrices
from distlav.io.solved.editor import changed, into_isolated_buses

# The id of a branch or a generator names its table, its row from 1, and a DC line's end.
_ID = re.compile(r"([a-z]*)(\d+) ?(\w*)")


class MatpowerEditor:
    """Changes the cells of a case's matrices. A grid without a source stands for its own."""

    def __init__(self, source: Path | Mapping[str, Any] | Grid, path: Path) -> None:
        self._source, self._path, self._script = source, path, None
        if isinstance(source, Grid):
            case = CaseTables(source.name, path, case_matrices(source, path), ())
        elif isinstance(source, Mapping):
            case = struct_tables(source, "case", "the case dict")
        elif format_of(source) == ".m":
            self._script = run_script(source)
            case = self._script.case()
        else:
            case = mat_tables(source)
        self._case = replace(case, fields={name: m.copy() for name, m in case.fields.items()})
        self.filed = grid_from_case(case)

    def store(self, solved: Grid) -> None:
        buses, filed, base = solved.buses, self.filed.buses, solved.base_mva
        known = np.flatnonzero(~np.isnan(buses.stored_voltage))
        voltage, shunt = buses.stored_voltage[known], changed(buses.shunt, filed.shunt)
        self._put("bus", known, VM=abs(voltage), VA=np.angle(voltage, deg=True))
        self._put("bus", known, PD=buses.load.real[known] * base, QD=buses.load.imag[known] * base)
        added = (buses.shunt - filed.shunt)[shunt] * base
        self._add("bus", shunt, GS=added.real, BS=added.imag)
        self._put(
            "bus", np.flatnonzero(buses.reference & ~filed.reference), BUS_TYPE=BUS_TYPES["REF"]
        )
        self._put(
            "bus", np.flatnonzero(filed.in_service & ~buses.in_service), BUS_TYPE=BUS_TYPES["NONE"]
        )
        self._store_generators(solved)
        self._store_branches(solved)

    def read_back(self, solved: Grid) -> tuple[Grid, Complexes]:
        grid = grid_from_case(self._case)
        return grid, grid.buses.generation - grid.buses.load

    def add_load(self, solved: Grid, load: Complexes) -> None:
        at, mva = np.flatnonzero(load), load[load != 0] * solved.base_mva
        self._add("bus", at, PD=mva.real, QD=mva.imag)

    def save(self, file: IO[bytes]) -> None:
        fields, suffix = self._case.fields, self._path.suffix.lower()
        source = self._source if isinstance(self._source, Path) else None
        if source and self._script and suffix != ".mat":
            file.write(rewrite_script(source, self._script, fields, self._path))
        elif source and not self._script and suffix != ".m":
            rewrite_mat(file, source, fields)
        else:
            write_matrices(file, fields, self._path)
            if lost := self._case.other_tables:
                warn(
                    f"{self._path} lacks {name_some(lost)}, which only the grid's own suffix keeps."
                )

    def _store_generators(self, solved: Grid) -> None:
        units, base = solved.generators, solved.base_mva
        held = abs(solved.buses.stored_voltage[units.bus])
        for (table, end), (at, row) in _rows(self.filed.generators.id[: len(units)], "gen").items():
            moved = units.in_service[at] & ~np.isnan(held[at])
            at, row = at[moved], row[moved]
            mva = units.power[at] * base
            if table == "gen":
                self._put(table, row, PG=mva.real, QG=mva.imag, VG=held[at])
                self._put(table, row[~self.filed.generators.in_service[at]], GEN_STATUS=1)
            elif table == "storage":
                self._put(table, row, PS=-mva.real, QS=-mva.imag, STATUS=1)
            elif end == "from":
                self._put(table, row, PF=-mva.real, QF=mva.imag, VF=held[at])
            else:
                self._put(table, row, PT=mva.real, QT=mva.imag, VT=held[at])
                self._put(table, row, PT=delivered(Matrix(self._case, table))[row])

    def _store_branches(self, solved: Grid) -> None:
        new, old, base = solved.branches, self.filed.branches, solved.base_mva
        closed = new.closed_from & new.closed_to
        moved = (closed != (old.closed_from & old.closed_to)) | into_isolated_buses(solved)
        flows = power_flows(solved, solved.buses.stored_voltage)
        for (table, _), (at, row) in _rows(old.id, "branch").items():
            k: Ints = np.flatnonzero(moved[at])
            if table == "switch":
                self._put(table, row[k], STATE=closed[at[k]], STATUS=1)
                continue
            self._put(table, row[k], BR_STATUS=closed[at[k]])
            k = changed(new.tap[at], old.tap[at])
            self._put(
                table, row[k], TAP=abs(new.tap[at[k]]), SHIFT=np.angle(new.tap[at[k]], deg=True)
            )
            k = changed(new.impedance[at], old.impedance[at])
            self._put(table, row[k], BR_R=new.impedance.real[at[k]], BR_X=new.impedance.imag[at[k]])
            # A case that was solved before has columns for the flows.
            sent, received = (np.nan_to_num(end[at]) * base for end in flows[:2])
            self._put(table, row, PF=sent.real, QF=sent.imag, PT=received.real, QT=received.imag)

    def _put(self, table: str, rows: Ints, **columns: Any) -> None:
        """Columns that the case does not have are passed over."""
        cells = self._case.fields[table]
        for name, values in columns.items():
            if (column := COLUMNS[table].index(name)) < cells.shape[1]:
                cells[rows, column] = values + 0.0  # which turns -0 into 0

    def _add(self, table: str, rows: Ints, **columns: Floats) -> None:
        now = Matrix(self._case, table)
        self._put(table, rows, **{name: now[name][rows] + more for name, more in columns.items()})


def _rows(ids: np.ndarray, usual: str) -> dict[tuple[str, str], Ints]:
    """For each table and end, the positions of its entries in the grid, and their rows."""
    found: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for position, name in enumerate(ids):
        table, row, end = _ID.findall(name)[0]
        found.setdefault((table or usual, end), []).append((position, int(row) - 1))
    return {key: np.transpose(pairs) for key, pairs in found.items()}
