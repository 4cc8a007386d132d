"""Puts an estimate into a case, and balances it against the file as it will be read."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.arrays import Mask
from distlav.core.errors import DistlavWarning, file_error, name_some, warn
from distlav.grid.admittance import two_ports
from distlav.grid.flows import power_flows
from distlav.grid.model import Grid
from distlav.io.assembly import joined_by
from distlav.io.grids import GridSource, format_of, is_pandapower_json, is_pandapower_net, read_grid
from distlav.io.solved.editor import ROUNDING, Editor
from distlav.io.solved.matpower import MatpowerEditor
from distlav.io.solved.operating_point import operating_point
from distlav.io.solved.psse import RawEditor
from distlav.io.tables.write import whole_file
from distlav.results.data import Estimate

_FORMATS = {".m": "MATPOWER", ".mat": "MATPOWER", ".raw": "PSS/E RAW", ".json": "pandapower"}
_USE_TABLES = "Use buses.csv, loads.csv and generators.csv"
_SAME_BRANCH = 1e-4  # relative; formats differ in which side of a moved tap a shunt stays on


def write_solved_case(
    result: Estimate, path: str | PathLike[str], source: GridSource | None = None
) -> None:
    """Write the case whole or not at all. `source` is the grid's, if that was not a file."""
    path, grid = Path(path), result.whole_case().grid
    if not result.converged:
        problem = "the estimate did not converge, so there is no solved case"
        raise file_error(path, None, problem, "Check the readings and the grid")
    editor = _open(grid, path, source)
    solved = _without_dead_islands(operating_point(result), editor.filed)
    voltage = solved.buses.stored_voltage
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DistlavWarning)  # they were given when the grid was read
        editor.store(solved)
        written, injected = editor.read_back(solved)
    left = np.nan_to_num(injected - power_flows(written, voltage, injected).injection)
    editor.add_load(solved, left * ((abs(left) > ROUNDING) & ~np.isnan(voltage)))
    with whole_file(path) as file:
        editor.save(file)
    if names := grid.branches.id[_differ(written, solved)].tolist():
        warn(
            f"{path}: the format cannot hold the state of branch {name_some(names)}. "
            "The difference in its flow is written as load at its buses."
        )


def check_solved_case(grid: Grid, path: str | PathLike[str]) -> None:
    """Refuse, before any work is done, a solved case that could not be written."""
    _open(grid, Path(path), None)


def _open(grid: Grid, path: Path, source: GridSource | None) -> Editor:
    if path.is_dir():
        raise file_error(path, None, "this is a folder", "Name a file for the solved case")
    if grid.multiphase:
        problem = "no solved case is written for a grid with phases"
        raise file_error(path, None, problem, _USE_TABLES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DistlavWarning)
        if source is None or isinstance(source, str | PathLike):
            file = (grid if source is None else read_grid(source)).source
            source = Path(file) if file else None
        editor = _editor(grid, path, source)
    for table in () if source is None else ("buses", "branches", "loads", "generators"):
        if not np.array_equal(getattr(grid, table).id, getattr(editor.filed, table).id):
            problem = f"the estimate's {table} are not those of the grid's source as it is now"
            raise file_error(path, None, problem, "Read the grid again, and estimate from that")
    return editor


def _editor(grid: Grid, path: Path, source: Path | Mapping[str, Any] | None) -> Editor:
    suffix = ".json" if is_pandapower_net(source) else ".m"
    if isinstance(source, Path):
        suffix = "" if source.is_dir() else format_of(source)
        if suffix not in _FORMATS or (suffix == ".json" and not is_pandapower_json(source)):
            problem = "a solved case needs a grid from MATPOWER, PSS/E RAW or pandapower"
            raise file_error(path, None, problem, _USE_TABLES)
        if path.exists() and path.samefile(source):
            raise file_error(path, None, "this is the grid's own file", "Choose another name")
    own = _FORMATS[suffix]
    if _FORMATS.get(path.suffix.lower()) != own:
        if source is None:
            problem = "the grid was not read from a file, so it can only become a MATPOWER case"
            remedy = "End the name with .m, or in Python pass the grid's net as `source`"
            raise file_error(path, None, problem, remedy)
        problem = f"a solved case has the format of its grid, which is {own}"
        raise file_error(path, None, problem, f"End its name with {suffix}")
    if suffix == ".json":
        from distlav.io.solved.pandapower import NetEditor

        return NetEditor(source)
    if isinstance(source, Path) and suffix == ".raw":
        return RawEditor(source)
    return MatpowerEditor(grid if source is None else source, path)


def _without_dead_islands(solved: Grid, filed: Grid) -> Grid:
    """Take out of service what switching has cut off from every source, as a power flow needs."""

    def fed(grid: Grid) -> Mask:
        island = joined_by(grid, grid.conducting)
        return np.isin(island, island[grid.buses.reference])

    dead = fed(filed) & ~fed(solved) & np.isnan(solved.buses.stored_voltage)
    return replace(solved, buses=replace(solved.buses, in_service=solved.buses.in_service & ~dead))


def _differ(written: Grid, solved: Grid) -> Mask:
    have, want = np.array(two_ports(written)), np.array(two_ports(solved))
    return abs(have - want).max(axis=0) > _SAME_BRANCH * abs(want).max(axis=0)
