"""Read the table in an Excel workbook."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from distlav.core.errors import DistlavError, name_some, warn
from distlav.io.tables.cells import cell_text, gather, holds_data, trim, unguarded
from distlav.io.tables.table import MOST_ROWS_ABOVE_HEADER, Faults, InputTable, Schema

MAX_UNPACKED_BYTES = 2**30
_SHEET_ROWS = 2**20  # as many as Excel allows
_CHUNK_ROWS = 20_000


def open_workbook(path: Path, layout: Schema) -> InputTable:
    faults = Faults(str(path), "row")
    return InputTable(faults, _chunks(path, layout, faults))


def _chunks(path: Path, layout: Schema, faults: Faults) -> Iterator[pl.DataFrame]:
    try:
        with ExitStack() as stack:
            _check_size(path, faults)
            yield from _Workbook(path, stack).chunks(layout, faults)
    except (DistlavError, Warning):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes it hit
        problem = f"it is not a whole .xlsx workbook ({error!s:.80})"
        raise faults.error(None, problem, "Save it again, as .xlsx or CSV") from None


def _check_size(path: Path, faults: Faults) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            problem = f"it unpacks to over the limit of {MAX_UNPACKED_BYTES // 2**20:,} MiB"
            raise faults.error(None, problem, "Save the table as CSV")


class _Workbook:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path, self.stack = path, stack
        self.book = self._load(results=False)

    def chunks(self, layout: Schema, faults: Faults) -> Iterator[pl.DataFrame]:
        title, header_row, headings = self._find_header(layout, faults)
        columns = layout.columns(headings, faults, header_row)
        is_data = holds_data({name: headings[k] for name, k in columns.items()})
        rows = islice(self._rows(title), header_row, None)
        line = header_row + 1
        while batch := list(islice(rows, _CHUNK_ROWS)):
            frame = gather(batch, range(line, line + len(batch)), columns)
            line += len(batch)
            yield unguarded(trim(frame).filter(is_data))

    def _find_header(self, layout: Schema, faults: Faults) -> tuple[str, int, list[str]]:
        """The sheet, row and cells of the first header, or else of the row most like one."""
        best = []
        for sheet in sorted(self.book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
            top = list(islice(self._rows(sheet.title), MOST_ROWS_ABOVE_HEADER)) or [[]]
            headings = max(top, key=layout.score)
            best.append((sheet.title, top.index(headings) + 1, [cell.strip() for cell in headings]))
        tables = [title for title, _, headings in best if layout.is_header(headings)]
        if len(tables) > 1:
            warn(
                f"{faults.name}: only the sheet {tables[0]} is read, not {name_some(tables[1:])}. "
                "To use another, save it as a file of its own."
            )
        return max(best, key=lambda found: layout.score(found[2]))

    def _rows(self, title: str) -> Iterator[list[str]]:
        """Each row as text. A formula gives its saved result, or itself if it has none."""
        results = None
        for number, cells in enumerate(_cells(self.book[title])):
            if results is None and any(cell.data_type == "f" for cell in cells):
                results = islice(_cells(self._load(results=True)[title]), number, None)
            values = [cell.value for cell in cells]
            for k, saved in enumerate(() if results is None else next(results)):
                if saved.value is not None or saved.data_type != "n":
                    values[k] = saved.value
            yield [cell_text(value) for value in values]

    def _load(self, results: bool) -> Any:
        import openpyxl

        file = self.stack.enter_context(self.path.open("rb"))  # so that any suffix will do
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=results)
        return self.stack.enter_context(closing(book))


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state too small a sheet
    return islice(sheet.iter_rows(), _SHEET_ROWS)
