"""Writes a grid as a MATPOWER case file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts
from distlav.core.errors import file_error, name_some
from distlav.grid.columns import stack, take
from distlav.grid.injectors import Injectors
from distlav.grid.model import Grid
from distlav.io.matpower.columns import BUS_TYPES, COLUMNS
from distlav.io.tables.write import whole_file

_WHOLE_NUMBER = r"^(0|[1-9][0-9]{0,14})$"
_NO_LIMIT = 99999  # MW or MVAr; not every program that reads the format takes `Inf`


def write_matpower(grid: Grid, path: str | PathLike[str]) -> None:
    """Write a case of format 2 at full precision, whole or not at all.

    The format knows branches by row, so they lose their ids. Generators do too, and a bus's loads
    become one. What a `Grid` does not hold, such as costs, is not written.
    """
    path = Path(path)
    matrices = case_matrices(grid, path)
    with whole_file(path) as file:
        write_matrices(file, matrices, path)


def case_matrices(grid: Grid, path: Path) -> dict[str, Floats]:
    """`baseMVA` and the three tables, for a case that is to be written to `path`."""
    numbers = _whole_numbers(grid.buses.id, "bus ids", path)
    _check_fits(grid, numbers, path)
    return {
        "baseMVA": np.array([[grid.base_mva]], float),
        "bus": _matrix("bus", _bus_table(grid, numbers, path)),
        "gen": _matrix("gen", _gen_table(grid, numbers)),
        "branch": _matrix("branch", _branch_table(grid, numbers)),
    }


def write_matrices(file: IO[bytes], matrices: Mapping[str, Floats], path: Path) -> None:
    """Write a case of format 2, as text unless `path` ends in `.mat`."""
    if path.suffix.lower() == ".mat":
        import scipy.io

        scipy.io.savemat(file, {"mpc": {"version": "2", **matrices}})
        return
    file.write(f"function mpc = {function_name(path)}\nmpc.version = '2';\n".encode())
    for name, matrix in matrices.items():
        if name == "baseMVA":
            file.write(f"mpc.baseMVA = {matrix.item()!r};\n".encode())
        else:
            _write_table(file, name, matrix)


def function_name(path: Path) -> str:
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return name if name[:1].isalpha() else f"case{name}"


def _check_fits(grid: Grid, numbers: Ints, path: Path) -> None:
    buses, branches = grid.buses, grid.branches
    misfits: list[tuple[str, Texts, Mask]] = [
        ("a bus numbered 0", buses.id, numbers == 0),
        ("internal buses", buses.id, buses.internal),
        ("branches open at one end", branches.id, branches.closed_from != branches.closed_to),
        (
            "unequal shunts at a branch's ends",
            branches.id,
            branches.shunt_from != branches.shunt_to,
        ),
        ("shunt conductance in a branch", branches.id, branches.shunt_from.real != 0),
        (
            "an impedance for each way",
            branches.id,
            branches.impedance != branches.reverse_impedance,
        ),
    ]
    for what, ids, faulty in misfits:
        if faulty.any():
            problem = f"a MATPOWER case cannot hold {what}: {name_some(ids[faulty].tolist())}"
            raise file_error(path, None, problem, "Keep the grid in its own format")


def _whole_numbers(ids: Texts, what: str, path: Path) -> Ints:
    column = pl.Series(ids.tolist(), dtype=pl.String)
    if len(other := column.filter(~column.str.contains(_WHOLE_NUMBER)).unique(maintain_order=True)):
        problem = (
            f"a MATPOWER case needs whole numbers for {what}, not {name_some(other.to_list())}"
        )
        raise file_error(path, None, problem, "Keep the grid in its own format")
    return column.cast(pl.Int64).to_numpy()


def _bus_table(grid: Grid, numbers: Ints, path: Path) -> dict[str, ArrayLike]:
    buses, base, load = grid.buses, grid.base_mva, _totals(grid)[0]
    kinds = {"NONE": ~buses.in_service, "REF": buses.reference, "PV": buses.regulated}
    return {
        "BUS_I": numbers,
        "BUS_TYPE": np.select(list(kinds.values()), [BUS_TYPES[k] for k in kinds], BUS_TYPES["PQ"]),
        "PD": load.real * base,
        "QD": load.imag * base,
        "GS": buses.shunt.real * base,
        "BS": buses.shunt.imag * base,
        "BUS_AREA": _whole_numbers(np.where(buses.area == "", "1", buses.area), "areas", path),
        "VM": abs(buses.stored_voltage),
        "VA": np.degrees(np.angle(buses.stored_voltage)),
        "BASE_KV": np.nan_to_num(buses.base_kv),
        "ZONE": _whole_numbers(np.where(buses.zone == "", "1", buses.zone), "zones", path),
        "VMAX": np.nan_to_num(buses.vm_max, nan=2),
        "VMIN": np.nan_to_num(buses.vm_min),
    }


def _totals(grid: Grid) -> tuple[Complexes, Complexes]:
    """Each bus's load and generation: those of its listed units, if they make up its injection."""
    buses = grid.buses
    load, generation = (units.total(len(buses)) for units in (grid.loads, grid.generators))
    agree = abs(generation - load - (buses.generation - buses.load)) < 1e-12
    return np.where(agree, load, buses.load), np.where(agree, generation, buses.generation)


def _generators(grid: Grid) -> Injectors:
    """The grid's own, and one more wherever they do not account for what a bus generates."""
    listed, lumped, size = grid.generators, grid.buses.lumped_generators(), len(grid.buses)
    rest = (_totals(grid)[1] - listed.total(size))[lumped.bus]
    served = np.isin(lumped.bus, listed.bus[listed.in_service]) & (abs(rest) < 1e-12)
    # Without a generator, any other bus with no load would read back as passive.
    needless = (grid.buses.reference & ~grid.buses.regulated)[lumped.bus] & (rest == 0)
    return stack([listed, take(replace(lumped, power=rest), ~served & ~needless)])


def _gen_table(grid: Grid, numbers: Ints) -> dict[str, ArrayLike]:
    units, base = _generators(grid), grid.base_mva
    stored = abs(grid.buses.stored_voltage[units.bus])
    return {
        "GEN_BUS": numbers[units.bus],
        "PG": units.power.real * base,
        "QG": units.power.imag * base,
        "QMAX": np.nan_to_num(units.q_max * base, nan=_NO_LIMIT),
        "QMIN": np.nan_to_num(units.q_min * base, nan=-_NO_LIMIT),
        "VG": np.where(np.isnan(units.set_point), stored, units.set_point),
        "MBASE": base,
        "GEN_STATUS": units.in_service.astype(int),
        "PMAX": np.nan_to_num(units.p_max * base, nan=_NO_LIMIT),
        "PMIN": np.nan_to_num(units.p_min * base, nan=-_NO_LIMIT),
        "APF": 0,
    }


def _branch_table(grid: Grid, numbers: Ints) -> dict[str, ArrayLike]:
    branches, base = grid.branches, grid.base_mva
    return {
        "F_BUS": numbers[branches.from_bus],
        "T_BUS": numbers[branches.to_bus],
        "BR_R": branches.impedance.real,
        "BR_X": branches.impedance.imag,
        "BR_B": 2 * branches.shunt_from.imag,
        "RATE_A": np.nan_to_num(np.fmin(branches.rating_from, branches.rating_to)) * base,
        "RATE_B": np.nan_to_num(branches.short_term_rating) * base,
        "RATE_C": np.nan_to_num(branches.emergency_rating) * base,
        "TAP": np.where(branches.transformer | (branches.tap != 1), abs(branches.tap), 0),
        "SHIFT": np.degrees(np.angle(branches.tap)),
        "BR_STATUS": branches.closed_from.astype(int),
        "ANGMIN": -360,
        "ANGMAX": 360,
    }


def _matrix(table: str, columns: Mapping[str, ArrayLike]) -> Floats:
    """The columns up to the last one given, with zeros for those in between."""
    names = COLUMNS[table][: COLUMNS[table].index(list(columns)[-1]) + 1]
    return np.array(np.broadcast_arrays(*(columns.get(name, 0) for name in names)), float).T


def _write_table(file: IO[bytes], table: str, matrix: Floats) -> None:
    def whole(column: Floats) -> bool:
        return bool(((column == np.floor(column)) & (abs(column) < 2**53)).all())

    columns = [column.astype(np.int64) if whole(column) else column for column in matrix.T]
    frame = pl.DataFrame({str(k): column for k, column in enumerate(columns)})
    labels = "\t".join(COLUMNS[table][: len(columns)])
    file.write(f"\n% {labels}\nmpc.{table} = [\n".encode())
    file.flush()
    frame.write_csv(file, include_header=False, separator="\t", line_terminator=";\n")
    file.write(b"];\n")
