"""Write tables at full precision, safe in a spreadsheet, and whole or not at all."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import polars as pl

from distlav.core.errors import file_error
from distlav.core.signals import unwinding_on_sigterm
from distlav.io.tables.formulas import guard
from distlav.io.tables.table import CHUNK_ROWS

Columns = Mapping[str, np.ndarray | pl.Series]


def write_csv(
    columns: Columns, file_or_path: IO[Any] | str | os.PathLike[str], header: bool = True
) -> None:
    """Write columns as UTF-8, to a path or at the end of an open file. NaN is left empty."""
    if isinstance(file_or_path, str | os.PathLike):
        with whole_file(file_or_path) as file:
            write_csv(columns, file, header)
        return
    file_or_path.flush()  # polars writes to the descriptor, past Python's buffer
    for number, frame in enumerate(in_chunks(columns)):
        text = [name for name, dtype in frame.schema.items() if dtype == pl.String]
        guarded = frame.with_columns(guard(pl.col(name)).alias(name) for name in text)
        guarded.write_csv(file_or_path, include_header=header and number == 0)


def write_parquet(chunks: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    """Write frames as one table. Polars cannot append to Parquet, so they wait on disk."""
    with TemporaryDirectory(prefix="distlav-") as folder:
        parts = []
        for number, chunk in enumerate(chunks):
            packed = io.BytesIO()  # polars would report a full disk as a fault of its own
            chunk.write_parquet(packed, compression="lz4", statistics=False)
            parts.append(Path(folder, f"{number}.parquet"))
            parts[-1].write_bytes(packed.getbuffer())
        pl.scan_parquet(parts, glob=False).sink_parquet(file, row_group_size=CHUNK_ROWS)


def in_chunks(columns: Columns) -> Iterator[pl.DataFrame]:
    """At least one frame. All at once, a large table's text would take as much as the solve."""
    rows = max(map(len, columns.values()), default=0)
    for start in range(0, max(rows, 1), CHUNK_ROWS):
        yield to_frame({name: cells[start : start + CHUNK_ROWS] for name, cells in columns.items()})


def to_frame(columns: Columns) -> pl.DataFrame:
    """Gather arrays into a table in which NaN and empty text are null."""
    return pl.DataFrame([_to_series(values).alias(name) for name, values in columns.items()])


def _to_series(values: np.ndarray | pl.Series) -> pl.Series:
    if isinstance(values, pl.Series):
        series = values
    elif values.dtype.kind in "OUT":
        series = pl.Series(values.tolist(), dtype=pl.String, strict=False)
    else:
        return pl.Series(values, nan_to_null=True)
    if series.dtype == pl.String:
        return series.replace("", None) if series.min() == "" else series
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
        with unwinding_on_sigterm():
            try:
                with draft.open("wb") as file:
                    yield file
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        problem = f"it cannot be written ({error.strerror or error})"
        raise file_error(path, None, problem, "Choose another place, or make room") from None
