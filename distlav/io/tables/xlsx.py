"""Read the table in an Excel workbook."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.parsers.expat import ExpatError

import numpy as np
import polars as pl

from distlav.core.errors import name_some
from distlav.io.tables.cells import holds_data, stored_numbers, trim, unguarded
from distlav.io.tables.schema import Header
from distlav.io.tables.table import CHUNK_ROWS, COLUMN, LINE, MOST_ROWS_ABOVE_HEADER, InputTable
from distlav.io.tables.workbook import Sheet, Workbook

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, ExpatError, pl.exceptions.PolarsError),
    *(ArithmeticError, EOFError, LookupError, OSError, RuntimeError, TypeError, ValueError),
)


def workbook_chunks(path: Path, table: InputTable) -> Iterator[pl.DataFrame]:
    try:
        with zipfile.ZipFile(path) as archive:
            book = Workbook(archive, path.stat().st_size, table.faults)
            sheet, header_row, headings = _find_header(book, table)
            header = table.read_header(headings, header_row)
            cells, merged = book.read(sheet)
            cells = _fill_merged(book, cells.filter(pl.col("row") > header_row), merged)
    except _DAMAGE as error:
        problem = f"it is not a whole .xlsx workbook ({error!s:.80})"
        raise table.faults.error(None, problem, "Save it again, as .xlsx or CSV") from None
    for chunk in _arrange(cells.rename({"row": LINE}), header).iter_slices(CHUNK_ROWS):
        yield unguarded(chunk)


def _find_header(book: Workbook, table: InputTable) -> tuple[Sheet, int, list[str]]:
    """The sheet, row and cells of the first header, or else of the row most like one."""
    best = []
    for sheet in sorted(book.sheets, key=lambda sheet: not sheet.visible):
        cells, _ = book.read(sheet, MOST_ROWS_ABOVE_HEADER)
        found: tuple[float, Sheet, int, list[str]] = (-1, sheet, 1, [])
        top = cells.filter(pl.col("row") <= MOST_ROWS_ABOVE_HEADER)
        for (row,), filled in top.group_by("row", maintain_order=True):
            texts = dict(zip(filled["column"], filled["text"].str.strip_chars(), strict=True))
            if (fit := table.fit(list(texts.values()))) > found[0]:
                found = (fit, sheet, row, [texts.get(k, "") for k in range(max(texts) + 1)])
            if fit == 1:
                break
        best.append(found)
    tables = [sheet.title for fit, sheet, _, _ in best if fit == 1]
    if len(tables) > 1:
        table.warn(
            None,
            f"only the sheet {tables[0]} is read, not {name_some(tables[1:])}. "
            "To use another, save it as a file of its own",
        )
    return max(best, key=lambda found: found[0])[1:]


def _fill_merged(book: Workbook, cells: pl.DataFrame, merged: list[tuple]) -> pl.DataFrame:
    """Repeat each merged cell in the later rows of its range that hold anything."""
    place = ["column", "row"]
    ranges = pl.DataFrame(merged, dict.fromkeys((*place, "last"), pl.Int32), orient="row")
    firsts = cells.join(ranges.unique(place), place)
    rows = cells["row"].unique().sort().to_numpy()
    start, stop = (
        np.searchsorted(rows, firsts[end].to_numpy(), "right") for end in ("row", "last")
    )
    count = (stop - start).clip(0)
    book.spend(int(count.sum()), int(count @ firsts["text"].str.len_bytes().to_numpy()))
    which = np.repeat(np.arange(len(count)), count)
    below = start[which] + np.arange(len(which)) - (np.cumsum(count) - count)[which]
    copies = firsts[which].with_columns(row=rows[below]).select(cells.columns)
    return pl.concat([cells, copies])


def _arrange(cells: pl.DataFrame, header: Header) -> pl.DataFrame:
    """Put a list of cells under their columns."""

    def column(name: str, positions: list[int]) -> pl.DataFrame:
        text = pl.col("text").str.normalize("NFC")
        if name in header.schema.numeric:
            text = pl.when("number").then(stored_numbers(text)).otherwise(text)
        found = cells.filter(pl.col("column").is_in(positions))
        found = found.unique([LINE, "column"], keep="last", maintain_order=True)
        return trim(found.select(LINE, pl.col("column").alias(COLUMN), text.alias(name)))

    frame = cells.select(pl.col(LINE).unique().sort())
    for name, k in (header.columns | header.shown()).items():
        frame = frame.join(column(name, [k]).drop(COLUMN), LINE, "left", maintain_order="left")
    if header.spread:
        values = column("value", header.spread).drop_nulls()
        frame = frame.join(values, LINE, maintain_order="left_right")
    return frame.filter(holds_data(header)).cast({LINE: pl.Int64})
