"""Open a table from wherever it is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from distlav.core.errors import DistlavError, file_error
from distlav.io.limits import MAX_TABLE_BYTES, check_file
from distlav.io.tables.frames import frame_chunks
from distlav.io.tables.parquet import PARQUET_MARK, parquet_chunks
from distlav.io.tables.schema import Schema
from distlav.io.tables.table import Faults, InputTable
from distlav.io.tables.text import text_chunks
from distlav.io.tables.xlsx import workbook_chunks

_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", "Save it as .xlsx or CSV"),
    b"\x1f\x8b": ("compressed with gzip", "Unpack it first"),
}


def open_table(source: Any, schema: Schema | tuple[Schema, ...], name: str = "table") -> InputTable:
    """Open a file, by what it holds and not by its suffix, or a table in memory called `name`."""
    schemas = schema if isinstance(schema, tuple) else (schema,)
    table = _open(source, schemas, name)
    table.ahead = lambda: look_through(source, schemas)
    return table


def look_through(source: Any, schemas: tuple[Schema, ...]) -> Iterator[pl.DataFrame]:
    """A table's chunks, for a question that its start leaves open. Faults are not reported."""
    with suppress(DistlavError):
        table = _open(source, schemas, "")
        table.quiet = True
        yield from table.chunks


def _open(source: Any, schemas: tuple[Schema, ...], name: str) -> InputTable:
    if isinstance(source, str | PathLike):
        source = Path(source)
        read = _reader_of(source)
        faults = Faults(str(source), "line" if read is text_chunks else "row")
    elif isinstance(source, Mapping) or (hasattr(source, "columns") and hasattr(source, "dtypes")):
        read, faults = frame_chunks, Faults(name, "row")
    else:
        raise DistlavError(
            f"A table cannot be read from a {type(source).__name__}. "
            "Give a path, a DataFrame, or a mapping from column names to arrays."
        )
    table = InputTable(faults, schemas)
    table.chunks = read(source, table)
    return table


def _reader_of(path: Path) -> Any:
    if path.is_dir():
        return parquet_chunks
    check_file(path, MAX_TABLE_BYTES)
    with path.open("rb") as file:
        start = file.read(4)
    for mark, (what, remedy) in _UNREAD_FORMATS.items():
        if start.startswith(mark):
            raise file_error(path, None, f"the file is {what}", remedy)
    return {PARQUET_MARK: parquet_chunks, b"PK\x03\x04": workbook_chunks}.get(start, text_chunks)
