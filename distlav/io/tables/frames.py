"""Read tables whose columns have types: Parquet files, data frames and mappings of arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from distlav.io.tables.cells import cell_text, trim
from distlav.io.tables.table import CHUNK_ROWS, LINE, Faults, InputTable, Schema


def open_parquet(path: Path, layout: Schema) -> InputTable:
    faults = Faults(str(path), "row")
    return InputTable(faults, _parquet_chunks(path, layout, faults))


def open_frame(source: Any, layout: Schema, name: str) -> InputTable:
    """Open a pandas or polars data frame, or a mapping from column names to arrays."""
    faults = Faults(name, "row")
    if isinstance(source, pl.DataFrame):
        source = source.to_dict()
    elif not isinstance(source, Mapping):
        named = [level for level in source.index.names if level and level not in source.columns]
        source = source.reset_index(named) if named else source
    headings, arrays = [str(key) for key, _ in source.items()], [a for _, a in source.items()]
    columns = layout.columns(headings, faults, None)
    series = {name: _series(arrays[k]) for name, k in columns.items()}
    size = max(len(column) for column in series.values())
    for column, k in columns.items():
        if np.isscalar(arrays[k]):
            series[column] = series[column].new_from_index(0, size)
        elif len(series[column]) != size:
            problem = f"the column {column} has {len(series[column]):,} rows, and another {size:,}"
            raise faults.error(None, problem, "Give every column one entry a row")
    frame = pl.DataFrame(series)
    starts = range(0, size, CHUNK_ROWS)
    return InputTable(
        faults, (_tidy(frame.slice(k, CHUNK_ROWS), k, layout, faults) for k in starts)
    )


def _series(values: Any) -> pl.Series:
    if isinstance(values, pl.Series):
        return values
    if hasattr(values, "isna") and not isinstance(values.dtype, np.dtype):
        values = values.astype(object).where(~values.isna(), None)  # pandas's own types
    array = np.array(values, object) if isinstance(values, list | tuple) else np.asarray(values)
    array = array.ravel()
    if array.dtype.kind in "iuf":
        return pl.Series(array)
    if array.dtype.kind == "M":
        return pl.Series(array.astype("datetime64[us]"))
    return pl.Series([cell_text(value) for value in array.tolist()], dtype=pl.String)


def _parquet_chunks(path: Path, layout: Schema, faults: Faults) -> Iterator[pl.DataFrame]:
    try:
        scan = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        columns = layout.columns(scan.collect_schema().names(), faults, None)
        scan = scan.select(pl.nth(k).alias(name) for name, k in columns.items())
        start = 0
        while len(frame := scan.slice(start, CHUNK_ROWS).collect()):
            yield _tidy(frame, start, layout, faults)
            start += len(frame)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        problem = f"it is not a whole Parquet file ({str(error).partition(chr(10))[0]:.80})"
        raise faults.error(None, problem, "Write or copy it again") from None


def _tidy(frame: pl.DataFrame, start: int, layout: Schema, faults: Faults) -> pl.DataFrame:
    def convert(column: pl.Series) -> pl.Series:
        if column.name in layout.numeric and column.dtype.is_numeric():
            return column.cast(pl.Float64)
        if column.dtype.is_float():  # ids with gaps, as pandas holds them
            return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        try:
            if isinstance(column.dtype, pl.Duration):
                return (column.dt.total_microseconds() / 1e6).cast(pl.String)
            return column.cast(pl.String)
        except pl.exceptions.PolarsError:
            problem = f"the column {column.name} holds {column.dtype}"
            raise faults.error(None, problem, "Give it as text or numbers") from None

    frame = trim(pl.DataFrame([convert(column) for column in frame]))
    filled = pl.any_horizontal(
        (pl.col(name).fill_nan(None) if dtype.is_float() else pl.col(name)).is_not_null()
        for name, dtype in frame.schema.items()
    )
    return frame.with_columns(pl.Series(LINE, start + 1 + np.arange(len(frame)))).filter(filled)
