"""The one way in for a grid: tells the format, and calls its reader."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from distlav.core.errors import DistlavError, file_error
from distlav.grid.model import Grid
from distlav.io.cases import read_named_case
from distlav.io.grid_json import is_grid_json, read_grid_json
from distlav.io.limits import MAX_GRID_BYTES, check_file
from distlav.io.matpower import from_pypower, read_mat, read_matpower, write_matpower
from distlav.io.opendss import read_opendss
from distlav.io.psse import read_raw
from distlav.io.text import read_head
from distlav.io.validation import validate_grid
from distlav.meters.readings import Measurements

__all__ = ["GridSource", "as_grid", "read_case", "read_grid", "write_matpower"]

GridSource = str | PathLike[str] | Mapping[str, Any]

# These validate the grid themselves, since they know the line of each bus and branch.
_OWN_READERS: dict[str, Callable[[Path], Grid]] = {
    ".m": read_matpower,
    ".mat": read_mat,
    ".raw": read_raw,
    ".dss": read_opendss,
}
_POWSYBL_SUFFIXES = (".zip", ".xml", ".xiidm", ".iidm", ".uct", ".ucte", ".gz", ".bz2", ".xz")
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")

# How a file starts, for one whose suffix says nothing.
_OPENINGS = {
    ".mat": r"\AMATLAB \d",
    ".json": r"\A\s*\{",
    ".m": r"^[ \t]*(function\b.*=|\w+\.baseMVA\b)",
    ".dss": r"(?i)^[ \t]*new[ \t]+(object[ \t]*=[ \t]*)?.?circuit\.",
    ".raw": r"\A\s*+(@!.*\n)*+[ \t]*[01][ \t,]+\d+(\.\d*)?[ \t]*(,|/|$|[ \t]\d)",
}


def read_grid(source: GridSource, *, phases: bool = False) -> Grid:
    """Read a grid from a file, a case's name such as `case118`, a PYPOWER dict or a pandapower net.

    `phases` asks for all three from power-grid-model and pandapower; OpenDSS always gives them.
    Raises DistlavError for a source that cannot be read, and warns of anything that is left out.
    """
    return read_case(source, phases=phases)[0]


def as_grid(grid: Grid | GridSource) -> Grid:
    """Wherever a grid is asked for, anything that `read_grid` takes stands for its own."""
    return grid if isinstance(grid, Grid) else read_grid(grid)


def read_case(source: GridSource, *, phases: bool = False) -> tuple[Grid, Measurements | None]:
    """Read a grid as `read_grid` does, and the readings that its source holds, if any."""
    grid, readings = _read_source(source, phases)
    if phases and not grid.multiphase:
        raise DistlavError(
            f"the format of {grid.name} describes no phases. Leave out --phases, or give the grid "
            "as an OpenDSS, power-grid-model or pandapower file."
        )
    return grid, readings


def _read_source(source: GridSource, phases: bool) -> tuple[Grid, Measurements | None]:
    if is_pandapower_net(source):  # first, since a net is a dict too
        from distlav.io.pandapower import from_net

        grid, readings = from_net(source, phases)
        return validate_grid(grid, "the pandapower net"), readings
    if isinstance(source, Mapping):
        return from_pypower(source), None
    if not isinstance(source, str | PathLike) or not str(source).strip():
        raise DistlavError(
            f"A grid cannot be read from {source!r:.60}. "
            "Give a file, a case's name, a PYPOWER dict or a pandapower net."
        )
    path = Path(source)
    try:
        if _is_case_name(source):
            return read_named_case(path.name), None
        grid, readings = _read_file(path, phases)
        return replace(grid, source=str(path.absolute())), readings
    except OSError as error:
        problem = f"it cannot be read ({error.strerror or error})"
        raise file_error(path, None, problem, "Check the path and its permissions") from None
    except MemoryError:
        remedy = "Check that it is the right file, or allow this process more"
        raise file_error(path, None, "there is not enough memory to read it", remedy) from None


def is_pandapower_net(source: object) -> bool:
    pandapower = sys.modules.get("pandapower")  # whoever holds a net has imported it
    return pandapower is not None and isinstance(source, pandapower.pandapowerNet)


def _is_case_name(source: str | PathLike[str]) -> bool:
    path = Path(source)
    if path.suffix or str(source) != path.name or path.is_file():
        return False
    # A folder of results named after a case must not hide the case.
    return not any(path.glob("*.xml")) and not any(path.glob("*.zip"))


def _read_file(path: Path, phases: bool) -> tuple[Grid, Measurements | None]:
    suffix = ".zip" if path.is_dir() else format_of(path)
    if suffix in _OWN_READERS:
        return _OWN_READERS[suffix](path), None
    if suffix == ".json":
        grid, readings = _read_json(path, phases)
    else:
        from distlav.io.powsybl import read_powsybl

        grid, readings = read_powsybl(path), None
    return validate_grid(grid, path), readings


def format_of(path: Path) -> str:
    """The usual suffix of the file's format."""
    check_file(path, MAX_GRID_BYTES)
    suffix = path.suffix.lower()
    if suffix == ".xml" and re.search(r"<Measurements?>", read_head(path)):
        problem = "this holds GridPACK readings, not a grid"
        raise file_error(
            path, None, problem, "Give the grid's RAW file first, and this one after it"
        )
    if suffix in (*_OWN_READERS, ".json", *_POWSYBL_SUFFIXES):
        return suffix
    if suffix in _PICKLE_SUFFIXES:
        problem = "a pickle can run code, so it is not read"
        raise file_error(path, None, problem, "Save the net with pandapower.to_json")
    head = read_head(path)
    for known, opening in _OPENINGS.items():
        if re.search(opening, head, re.MULTILINE):
            return known
    suffixes = ", ".join([*_OWN_READERS, ".json", *_POWSYBL_SUFFIXES])
    raise file_error(path, None, "this is not a known kind of grid file", f"Give one of {suffixes}")


def is_pandapower_json(path: Path) -> bool:
    return bool(re.search(r'pandapowerNet|"_module\\?"|\\?"bus\\?"\s*:', read_head(path)))


def _read_json(path: Path, phases: bool) -> tuple[Grid, Measurements | None]:
    if is_grid_json(path):
        return read_grid_json(path), None
    if is_pandapower_json(path):
        from distlav.io.pandapower import read_pandapower_json

        return read_pandapower_json(path, phases)
    if re.search(r'"(is_batch|node|from_node|u_rated)"', read_head(path)):
        from distlav.io.power_grid_model import read_power_grid_model

        return read_power_grid_model(path, phases)
    problem = "this is neither a pandapower net nor power-grid-model input"
    raise file_error(path, None, problem, "Check that it is the right file")
