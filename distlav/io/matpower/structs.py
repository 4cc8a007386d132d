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
    return _from_struct(case, "case", "the case dict")


def read_mat(path: Path) -> Grid:
    """Read a `.mat` file that holds one case struct, or the tables of format 1."""
    variables = read_variables(path)
    cases = {name: v for name, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1 and "mpc" not in cases:
        problem = f"it holds several cases: {', '.join(cases)}"
        raise file_error(path, None, problem, "Save one, or name the one to read `mpc`")
    return _from_struct(cases.get("mpc", next(iter(cases.values()), variables)), path.stem, path)


def _from_struct(struct: Mapping[str, Any], name: str, source: str | Path) -> Grid:
    fields = {field: _matrix(struct[field], field, source) for field in FIELDS if field in struct}
    other_tables = [
        str(field)
        for field, value in struct.items()
        if field not in FIELDS and isinstance(value, np.ndarray) and value.size > 1
    ]
    with np.errstate(all="ignore"):
        return grid_from_case(CaseTables(name, source, fields, other_tables))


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
