"""Cases that are already numbers: a PYPOWER dict, or MATLAB's `.mat` file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.arrays import Floats
from distlav.core.errors import file_error
from distlav.grid.model import Grid
from distlav.io.matpower.cells import CaseTables
from distlav.io.matpower.columns import FIELDS
from distlav.io.matpower.matfile import read_variables
from distlav.io.matpower.tables import grid_from_case


def from_pypower(case: Mapping[str, Any]) -> Grid:
    """Build the grid of a dict with `baseMVA`, `bus`, `gen` and `branch`."""
    return _grid(struct_tables(case, "case", "the case dict"))


def read_mat(path: Path) -> Grid:
    """Read a `.mat` file that holds one case struct, or the tables of format 1."""
    return _grid(mat_tables(path))


def _grid(case: CaseTables) -> Grid:
    with np.errstate(all="ignore"):
        return grid_from_case(case)


def mat_tables(path: Path) -> CaseTables:
    variables = read_variables(path)
    struct = case_variable(variables, path)
    return struct_tables(variables[struct] if struct else variables, path.stem, path)


def case_variable(variables: Mapping[str, Any], path: Path) -> str:
    """The name of the struct that holds the case; "" in format 1."""
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) > 1 and "mpc" not in cases:
        problem = f"it holds several cases: {', '.join(cases)}"
        raise file_error(path, None, problem, "Save one, or name the one to read `mpc`")
    return "mpc" if "mpc" in cases else "".join(cases)


def struct_tables(struct: Mapping[str, Any], name: str, source: str | Path) -> CaseTables:
    fields = {field: _matrix(struct[field], field, source) for field in FIELDS if field in struct}
    other_tables = [
        str(field)
        for field, value in struct.items()
        if field not in FIELDS and isinstance(value, np.ndarray) and value.size > 1
    ]
    return CaseTables(name, source, fields, other_tables)


def _matrix(value: Any, field: str, source: str | Path) -> Floats:
    try:
        matrix = np.atleast_2d(np.asarray(value, complex))
    except (TypeError, ValueError):
        matrix = None
    # pandapower exports real numbers in a complex array.
    if matrix is None or value is None or matrix.ndim != 2 or matrix.imag.any():
        problem = f"`{field}` is not a table of real numbers"
        raise file_error(source, None, problem, "Give every row the same numeric columns")
    return matrix.real
