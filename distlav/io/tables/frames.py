"""Read tables whose columns have types: data frames and mappings of arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from distlav.io.tables.cells import cell_text, stored_number, trim
from distlav.io.tables.distinct import runs_of
from distlav.io.tables.table import CHUNK_ROWS, COLUMN, LINE, InputTable

TILE_CELLS = 2**22  # of a wide table, in memory at once
_TILE_ROWS = 2**12

# The columns at some positions, from a first row on, for at most so many rows.
Fetch = Callable[[list[int], int, int], list[pl.Series]]


def frame_chunks(source: Any, table: InputTable) -> Iterator[pl.DataFrame]:
    """Read a pandas or polars data frame, or a mapping from column names to arrays."""
    if isinstance(source, pl.DataFrame):
        source = source.to_dict()
    elif not isinstance(source, Mapping):
        named = [level for level in source.index.names if level and level not in source.columns]
        if named or source.index.dtype.kind == "M":
            source = source.reset_index(named or None, allow_duplicates=True)
    items = list(source.items())
    header = table.read_header([str(key) for key, _ in items], None)
    numeric = {k for name, k in header.columns.items() if name in header.schema.numeric}
    numeric.update(header.spread)
    read = [*header.columns.values(), *header.spread]
    series = {k: _series(items[k][1], k in numeric) for k in read}
    size = max(map(len, series.values()))
    for k in read:
        if np.isscalar(items[k][1]):
            series[k] = series[k].new_from_index(0, size)
        elif len(series[k]) != size:
            problem = f"the column {items[k][0]} has {len(series[k]):,} rows, and another {size:,}"
            raise table.faults.error(None, problem, "Give every column one entry a row")
    for k in header.shown().values():
        column = _series(items[k][1], numeric=False)
        series[k] = column if len(column) == size else pl.repeat(column.first(), size, eager=True)

    def fetch(positions: list[int], start: int, rows: int) -> list[pl.Series]:
        return [series[k].slice(start, rows) for k in positions]

    yield from typed_chunks(fetch, size, 1, table)


def typed_chunks(
    fetch: Fetch, size: int, first_line: int, table: InputTable
) -> Iterator[pl.DataFrame]:
    """The chunks of a table of `size` rows whose header is read."""
    header = table.header
    step = _TILE_ROWS if header.spread else CHUNK_ROWS
    for start in range(0, size, step):
        columns = header.columns | (header.shown() if first_line + start == 1 else {})
        cells = zip(columns, fetch(list(columns.values()), start, step), strict=True)
        frame = pl.DataFrame([_tidy(column.alias(name), table) for name, column in cells])
        frame = frame.with_columns(pl.Series(LINE, first_line + start + np.arange(len(frame))))
        if not header.spread:
            yield _without_empty_rows(frame, list(header.columns))
            continue
        width = max(1, TILE_CELLS // len(frame))
        for left in range(0, len(header.spread), width):
            positions = header.spread[left : left + width]
            tile = dict(zip(positions, fetch(positions, start, step), strict=True))
            yield from _melt(frame, tile, table)


def _without_empty_rows(frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    rows = np.arange(len(frame))
    for name in sorted(names, key=lambda name: not frame[name].dtype.is_float()):  # cheapest first
        cells = frame[name] if len(rows) == len(frame) else frame[name].gather(rows)
        rows = rows[_nulled(trim(cells.to_frame()).to_series()).is_null().to_numpy()]
        if not len(rows):
            return frame
    return frame.filter(~np.isin(np.arange(len(frame)), rows))


def _melt(
    frame: pl.DataFrame, tile: dict[int, pl.Series], table: InputTable
) -> Iterator[pl.DataFrame]:
    """A row for each filled cell, in the order of the lines. Each type comes apart."""
    by_dtype: dict[pl.DataType, dict[int, pl.Series]] = {}
    for k, column in tile.items():
        by_dtype.setdefault(column.dtype, {})[k] = column
    for dtype, columns in by_dtype.items():
        cells = pl.concat(list(columns.values()), rechunk=True)
        positions = np.array(list(columns), np.int32)
        try:
            cells = cells.cast(pl.Float64 if dtype.is_numeric() else pl.String)
        except pl.exceptions.PolarsError:
            problem = f"tag {table.header.headings[positions[0]]}: its column holds {dtype}"
            raise table.faults.error(None, problem, "Give it as text or numbers") from None
        step = max(1, CHUNK_ROWS // len(columns))
        for start in range(0, len(frame), step):
            rows = np.arange(start, min(start + step, len(frame)))
            chosen = rows[:, None] + len(frame) * np.arange(len(columns))
            value = _nulled(trim(cells.gather(chosen.ravel()).to_frame("value")).to_series())
            column = pl.Series(COLUMN, np.tile(positions, len(rows)))
            long = frame[np.repeat(rows, len(columns))].with_columns(value, column)
            yield long.filter(value.is_not_null())


def _nulled(column: pl.Series) -> pl.Series:
    return column.fill_nan(None) if column.dtype.is_float() else column


def _series(values: Any, numeric: bool) -> pl.Series:
    if isinstance(values, pl.Series):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return _series(values.data, numeric).set(pl.Series(np.ma.getmaskarray(values)), None)
    if hasattr(values, "isna") and not isinstance(values.dtype, np.dtype):
        values = values.astype(object).where(~values.isna(), None)  # pandas's own types
    array = np.array(values, object) if isinstance(values, list | tuple) else np.asarray(values)
    array = array.ravel()
    if array.dtype.kind in "iuf":
        return pl.Series(array)
    if array.dtype.kind in "Mm":
        return pl.Series(array.astype(f"{array.dtype.kind}8[us]"))
    cells = [
        stored_number(cell) if numeric and isinstance(cell, Real) else cell_text(cell)
        for cell in array.tolist()
    ]
    return pl.Series(cells, dtype=pl.String)


def _tidy(column: pl.Series, table: InputTable) -> pl.Series:
    if column.name in table.header.schema.numeric and column.dtype.is_numeric():
        return column.cast(pl.Float64)
    if column.name in table.raw and (column.dtype == pl.String or column.dtype.is_integer()):
        return column
    if (column.dtype.is_temporal() or column.dtype == pl.String) and _begins_with_a_run(column):
        run, starts = runs_of(column)
        if 4 * len(starts) < len(column):  # as times have: each is spelled once
            text = _as_text(each := column.gather(starts), table)
            return column if text.equals(each, check_dtypes=True) else text.gather(run)
    return _as_text(column, table)


def _begins_with_a_run(column: pl.Series) -> bool:
    return column.head(8).n_unique() <= 2


def _as_text(column: pl.Series, table: InputTable) -> pl.Series:
    return trim(_convert(column, table).to_frame()).to_series()


def _convert(column: pl.Series, table: InputTable) -> pl.Series:
    if column.dtype.is_float():  # ids with gaps, as pandas holds them
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if isinstance(column.dtype, pl.Duration):
        return (column.dt.total_microseconds() / 1e6).cast(pl.String)
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        problem = f"the column {column.name} holds {column.dtype}"
        if column.name in table.header.schema.lenient:
            table.warn(None, f"{problem}, and is ignored")
        elif column.name in table.header.columns:
            raise table.faults.error(None, problem, "Give it as text or numbers") from None
        return pl.repeat(None, len(column), dtype=pl.String, eager=True).alias(column.name)
