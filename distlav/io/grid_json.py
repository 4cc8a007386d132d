"""distlav's own grid file, which holds all that any reader delivers, to the last digit.

It is JSON, with an object for each table of `Grid` and in that a list for each column, in per
unit. One value stands for a whole column, a complex one is {"re": …, "im": …}, and null is NaN.
"""

from __future__ import annotations

import dataclasses
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.errors import file_error
from distlav.grid.columns import grid_tables
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.json_text import read_json
from distlav.io.text import read_head

MARK = "distlav_grid"
_FORMAT = 1
_REFERS_TO = {"bus": "buses", "from_bus": "buses", "to_bus": "buses", "branch": "branches"}
_TYPES: dict[str, set[type]] = {"O": {str}, "b": {bool}, "f": {float, int, type(None)}}


def is_grid_json(path: Path) -> bool:
    """A tool that sorts the keys may have moved the mark from the head."""
    as_key = rb'"%b"\s*:' % MARK.encode()
    return f'"{MARK}"' in read_head(path) or re.search(as_key, path.read_bytes()) is not None


def write_grid_json(grid: Grid, path: Path) -> None:
    """A column goes on a line of its own."""
    head = {MARK: _FORMAT, "name": grid.name, "base_mva": grid.base_mva}
    with path.open("wb") as file:
        file.write(json.dumps(head, ensure_ascii=False)[:-1].encode())
        for name, table in grid_tables(grid).items():
            if len(table) or name in ("buses", "branches"):
                file.write(f',\n"{name}": {{"rows": {len(table)}'.encode())
                for field in dataclasses.fields(table):
                    column = getattr(table, field.name)
                    file.write(f',\n  "{field.name}": {_text(column)}'.encode())
                file.write(b"}")
        file.write(b"}\n")


def _text(column: np.ndarray) -> str:
    if column.dtype.kind == "c":
        return f'{{"re": {_text(column.real)}, "im": {_text(column.imag)}}}'
    same = len(column) > 1 and ((column == column[0]) | (column != column)).all()
    same = same and len(set((column != column).tolist())) == 1
    text = json.dumps((column[:1] if same else column).tolist(), ensure_ascii=False)
    if column.dtype.kind == "f":
        text = text.replace("NaN", "null").replace("Infinity", "1e999")
    return text[1:-1] if same else text


def read_grid_json(path: Path) -> Grid:
    content = read_json(path, arrays=True)
    tables: dict[str, Any] = {}
    if not isinstance(content, dict) or content.get(MARK) != _FORMAT:
        raise file_error(path, None, "this grid file is of an unknown format", "Upgrade distlav")
    blank, place = Grid("", 1, Buses.build([]), Branches.build([], [], [], [])), "base_mva"
    try:
        base_mva = float(content[place])
        for name, table in grid_tables(blank).items():
            if name not in content and name not in ("buses", "branches"):
                continue
            place, columns = name, {}
            given = content.pop(name)
            for field in dataclasses.fields(table):
                place, like = f"{name}.{field.name}", getattr(table, field.name)
                columns[field.name] = _column(given.pop(field.name), like, int(given["rows"]))
                if field.name in _REFERS_TO:
                    _check_positions(columns[field.name], len(tables[_REFERS_TO[field.name]]))
            tables[name] = dataclasses.replace(table, **columns)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        problem = "is missing" if isinstance(error, KeyError) else f"is damaged ({error!s:.80})"
        raise file_error(path, None, f"{place} {problem}", "Correct it, or split again") from None
    return dataclasses.replace(blank, name=str(content.get("name")), base_mva=base_mva, **tables)


def _column(given: Any, like: np.ndarray, rows: int) -> np.ndarray:
    if like.dtype.kind == "c":
        column = _column(given["re"], like.real, rows).astype(complex)
        column.imag = _column(given["im"], like.real, rows)
        return column
    listed = isinstance(given, list | np.ndarray)
    if listed and len(given) != rows:
        raise ValueError(f"it has {len(given):,} entries for {rows:,} rows")
    kind = like.dtype
    samples = given[:1].tolist() if isinstance(given, np.ndarray) else given if listed else [given]
    if wrong := set(map(type, samples)) - _TYPES.get(kind.kind, {int, bool, float}):
        raise TypeError(f"it holds a {wrong.pop().__name__}")
    with np.errstate(invalid="ignore"):
        column = np.asarray(given, kind)
    if kind.kind in "iu" and (column != given).any():
        raise ValueError("it holds a number that is not whole, or is too large")
    return column if listed else np.broadcast_to(column, rows).copy()


def _check_positions(column: np.ndarray, count: int) -> None:
    if ((column < 0) | (column >= count)).any():
        raise ValueError(f"it must hold positions from 0 to {count - 1}")
