"""Open a table from wherever it is."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from distlav.core.errors import DistlavError, file_error
from distlav.io.limits import MAX_TABLE_BYTES, check_file
from distlav.io.tables.frames import open_frame, open_parquet
from distlav.io.tables.table import InputTable, Schema
from distlav.io.tables.text import open_text_table
from distlav.io.tables.xlsx import open_workbook

_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", "Save it as .xlsx or CSV"),
    b"\x1f\x8b": ("compressed with gzip", "Unpack it first"),
}


def open_table(source: Any, layout: Schema, name: str = "table") -> InputTable:
    """Open a file, by what it holds and not by its suffix, or a table in memory called `name`."""
    if isinstance(source, str | PathLike):
        return _open_file(Path(source), layout)
    if isinstance(source, Mapping) or (hasattr(source, "columns") and hasattr(source, "dtypes")):
        return open_frame(source, layout, name)
    raise DistlavError(
        f"A table cannot be read from a {type(source).__name__}. "
        "Give a path, a DataFrame, or a mapping from column names to arrays."
    )


def _open_file(path: Path, layout: Schema) -> InputTable:
    check_file(path, MAX_TABLE_BYTES)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        return open_parquet(path, layout)
    if start == b"PK\x03\x04":
        return open_workbook(path, layout)
    for mark, (what, remedy) in _UNREAD_FORMATS.items():
        if start.startswith(mark):
            raise file_error(path, None, f"the file is {what}", remedy)
    return open_text_table(path, layout)
