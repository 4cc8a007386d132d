"""Write tables as CSV: at full precision, safe in a spreadsheet, and whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from distlav.errors import file_error
from distlav.io.tables.formulas import guard

Columns = Mapping[str, np.ndarray | pl.Series]


def write_csv(
    columns: Columns, file_or_path: IO[Any] | str | os.PathLike[str], header: bool = True
) -> None:
    """Write columns as UTF-8, to a path or at the end of an open file. NaN is left empty."""
    if isinstance(file_or_path, str | os.PathLike):
        with whole_file(file_or_path) as file:
            write_csv(columns, file, header)
        return
    frame = to_frame(columns)
    text = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    frame = frame.with_columns(guard(pl.col(name)).alias(name) for name in text)
    file_or_path.flush()  # polars writes to the descriptor, past Python's buffer
    frame.write_csv(file_or_path, include_header=header)


def to_frame(columns: Columns) -> pl.DataFrame:
    """Gather arrays into a table in which NaN and empty text are null."""
    return pl.DataFrame([_to_series(values).alias(name) for name, values in columns.items()])


def _to_series(values: np.ndarray | pl.Series) -> pl.Series:
    if isinstance(values, pl.Series):
        series = values
    elif values.dtype.kind in "OUT":
        series = pl.Series(values.tolist(), dtype=pl.String, strict=False)
    else:
        series = pl.Series(values)
    if series.dtype == pl.String:
        return series.replace("", None)
    return series.fill_nan(None) if series.dtype.is_float() else series


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a draft beside `path`, which takes its place only if the block completes."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():  # such as /dev/stdout
            with Path(path).open("wb") as file:
                yield file
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        problem = f"it cannot be written ({error.strerror or error})"
        raise file_error(path, None, problem, "Choose another place, or make room") from None
