"""Read numbers as people write them, and refuse those that could mean two things."""

from __future__ import annotations

import numpy as np
import polars as pl

from distlav.core.arrays import Floats
from distlav.io.tables.cells import NOTHING
from distlav.io.tables.table import LINE, InputTable

_EITHER = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1,234 is a little over 1, or over 1000
_COMMA_GROUPS = r"^[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?$"
_POINT_GROUPS = r"^[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?$"
_BLANK_GROUPS = r"^[+-]?[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]*)?$"


class NumberReader:
    """Reads the numeric columns of one table, and learns its decimal mark on the way."""

    def __init__(self, table: InputTable) -> None:
        self._table = table
        self._marks: set[str] = set()  # the decimal marks that the table has used beyond doubt

    def read(self, chunk: pl.DataFrame, names: list[str]) -> list[Floats]:
        """The named columns, NaN where a cell is empty or bad. Bad cells join the faults."""
        numbers = {name: chunk[name].cast(pl.Float64, strict=False) for name in names}
        text = [name for name in names if chunk[name].dtype == pl.String]
        plain = all(numbers[name].null_count() == chunk[name].null_count() for name in text)
        if plain and "," not in self._marks:
            if "." not in self._marks:
                for name in text:
                    self._learn(chunk[name].head(1000))
        else:
            tidied = {name: _tidy(chunk[name]) for name in text}
            for cells in tidied.values():
                self._learn(cells)
            numbers |= {name: self._convert(cells, chunk) for name, cells in tidied.items()}
        return [numbers[name].fill_null(np.nan).to_numpy(writable=True) for name in names]

    def _learn(self, cells: pl.Series) -> None:
        clear = cells.filter(~cells.str.contains(_EITHER))
        if clear.str.contains(r"^[^.]*\.[0-9]+([eE][+-]?[0-9]+)?$").any():
            self._marks.add(".")
        if clear.str.contains(r"^[^,]*,[0-9]+([eE][+-]?[0-9]+)?$").any():
            self._marks.add(",")

    def _convert(self, cells: pl.Series, chunk: pl.DataFrame) -> pl.Series:
        either = cells.str.contains(_EITHER).fill_null(False)
        with_comma = either & cells.str.contains(",", literal=True).fill_null(False)
        marks = self._marks
        if not marks and self._table.separator == ";" and with_comma.any():
            marks = {","}
        doubtful = with_comma & (marks != {","}) | (either & ~with_comma & ("," in marks))

        cell = pl.col(cells.name)
        ungrouped = (
            pl.when(either)
            .then(cell)
            .when(cell.str.contains(_COMMA_GROUPS))
            .then(cell.str.replace_all(",", "", literal=True))
            .when(cell.str.contains(_POINT_GROUPS))
            .then(cell.str.replace_all(".", "", literal=True))
            .when(cell.str.contains(_BLANK_GROUPS))
            .then(cell.str.replace_all("[ '’]", ""))
            .otherwise(cell)
        )
        pointed = cells.to_frame().select(ungrouped.str.replace(",", ".", literal=True)).to_series()
        numbers = pointed.cast(pl.Float64, strict=False)
        unread = numbers.is_null() & cells.is_not_null()

        def explain(row: int) -> tuple[str, str]:
            written = f"the {cells.name} {chunk[cells.name][row]!r:.40}"
            if doubtful[row]:
                problem = f"{written} may hold a decimal mark or a thousands separator"
                return problem, "Use one decimal mark throughout, and no thousands separators"
            return f"{written} is not a number", "Write a number alone, or leave the cell empty"

        self._table.faults.add(chunk[LINE].to_numpy(), (unread | doubtful).to_numpy(), explain)
        return numbers


def _tidy(cells: pl.Series) -> pl.Series:
    """Put plain signs and blanks for typographic ones, and null for words such as `n/a`."""
    cell = pl.col(cells.name)
    odd = ["−", "–", "\u00a0", "\u2009", "\u202f", "∞"]
    plain = cell.str.replace_many(odd, ["-", "-", " ", " ", " ", "inf"])
    filled = pl.when(~cell.str.to_lowercase().is_in(NOTHING)).then(plain)
    return cells.to_frame().select(filled).to_series()
