"""Read numbers as people write them, and refuse those that could mean two things."""

from __future__ import annotations

import numpy as np
import polars as pl

from distlav.core.arrays import Floats
from distlav.io.tables.cells import NOTHING, STORED
from distlav.io.tables.table import LINE, Chunk, InputTable

_EITHER = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1,234 is a little over 1, or over 1000
_GROUPED = {
    ",": r"^[+-]?[1-9]([0-9]{0,2}(,[0-9]{3})+|[0-9]?(,[0-9]{2})+,[0-9]{3})(\.[0-9]*)?$",  # or lakhs
    ".": r"^[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?$",
}
_BLANK_GROUPS = r"^[+-]?[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]*)?$"
_DECIMAL = r"^[+-]?[0-9 '’{other}]*[{mark}][0-9]+([eE][+-]?[0-9]+)?$"
_OTHER = {".": ",", ",": "."}
_TYPOGRAPHIC = {
    **dict.fromkeys("−–", "-"),
    **dict.fromkeys("\u00a0\u2009\u202f", " "),
    **dict(zip("０１２３４５６７８９．，＋－", "0123456789.,+-", strict=True)),
    "∞": "inf",
}
_SAMPLE = 1000


class NumberReader:
    """Reads the numeric columns of one table, and learns its marks from the clear numbers."""

    def __init__(self, table: InputTable) -> None:
        self._table = table
        self._decimal: set[str] = set()  # the marks seen before decimals
        self._grouping: set[str] = set()  # and between thousands
        self._looked_ahead = self._warned = False

    def read(self, chunk: Chunk, names: list[str]) -> list[Floats]:
        """The named columns, NaN where a cell is empty or bad. Bad cells are refused."""
        numbers = {name: chunk[name].cast(pl.Float64, strict=False) for name in names}
        text = [name for name in names if chunk[name].dtype == pl.String]
        plain = all(numbers[name].null_count() == chunk[name].null_count() for name in text)
        if plain and not self._decimal:
            for name in text:
                self._learn(chunk[name].head(_SAMPLE))
        if plain and not (self._decimal == {"."} and "." not in self._grouping):
            plain = not any(chunk[name].str.contains(_EITHER).any() for name in text)
        if not plain:
            tidied = {name: _tidy(chunk[name]) for name in text}
            for cells in tidied.values():
                self._learn(cells)
            numbers |= {name: self._convert(cells, chunk) for name, cells in tidied.items()}
        return [numbers[name].fill_null(np.nan).to_numpy(writable=True) for name in names]

    def _learn(self, cells: pl.Series) -> None:
        clear = cells.filter(~cells.str.contains(_EITHER) & ~cells.str.ends_with(STORED))
        for mark, other in _OTHER.items():
            if clear.str.contains(_DECIMAL.format(mark=mark, other=other)).any():
                self._decimal.add(mark)
            if clear.str.contains(_GROUPED[mark]).any():
                self._grouping.add(mark)

    def _meaning(self, mark: str) -> str | None:
        """What the mark in `1.234` or `1,234` stands for, if the table shows that."""
        if mark in self._grouping:
            return None if mark in self._decimal else "thousands"
        if _OTHER[mark] in self._decimal:
            return None
        return "decimals" if mark in self._decimal or _OTHER[mark] in self._grouping else None

    def _decide(self, mark: str, chunk: Chunk, name: str, row: int) -> str | None:
        if not self._meaning(mark) and not self._looked_ahead:
            self._looked_ahead = True
            for frame in self._table.ahead():
                for numeric in self._table.header.schema.numeric:
                    if frame.schema.get(numeric) == pl.String:
                        self._learn(_tidy(frame[numeric]))
                if self._meaning(mark):
                    break
        if self._decimal or self._grouping:
            return self._meaning(mark)
        # With nothing to go by, semicolons between cells suggest a decimal comma.
        semicolons = self._table.separator == ";"
        if semicolons and not self._warned:
            self._warned = True
            self._table.warn(
                chunk[LINE][row],
                f"the {name} {chunk[name][row]!r} is read as having decimals. If its mark "
                "separates thousands, save the file without such separators",
            )
        return "decimals" if semicolons or mark == "." else None

    def _convert(self, cells: pl.Series, chunk: Chunk) -> pl.Series:
        either = cells.str.contains(_EITHER).fill_null(False)
        doubtful = np.zeros(len(cells), bool)
        cell = ungrouped = pl.col(cells.name)
        for mark, grouped in _GROUPED.items():
            unclear = either & cells.str.contains(mark, literal=True).fill_null(False)
            is_grouped = cell.str.contains(grouped)
            if unclear.any():
                meaning = self._decide(mark, chunk, cells.name, unclear.arg_true()[0])
                doubtful |= unclear.to_numpy() & (meaning is None)
                is_grouped &= ~pl.lit(either) | (meaning == "thousands")
            whole = cell.str.replace_all(mark, "", literal=True)
            ungrouped = pl.when(is_grouped).then(whole).otherwise(ungrouped)
        spaced = pl.when(cell.str.contains(_BLANK_GROUPS)).then(cell.str.replace_all("[ '’]", ""))
        pointed = spaced.otherwise(ungrouped).str.replace(",", ".", literal=True)
        numbers = cells.to_frame().select(pointed).to_series().cast(pl.Float64, strict=False)
        unread = (numbers.is_null() & cells.is_not_null()).to_numpy()

        def explain(row: int) -> tuple[str, str]:
            written = f"the {cells.name} {chunk[cells.name][row]!r:.40}"
            if doubtful[row]:
                problem = f"{written} may hold a decimal mark or a thousands separator"
                return problem, "Use one decimal mark throughout, and no thousands separators"
            return f"{written} is not a number", "Write a number alone, or leave the cell empty"

        chunk.refuse(unread | doubtful, explain)
        return numbers


def _tidy(cells: pl.Series) -> pl.Series:
    """Put plain signs and blanks for typographic ones, and null for words such as `n/a`."""
    cell = pl.col(cells.name)
    plain = cell.str.replace_many(_TYPOGRAPHIC)
    filled = pl.when(~cell.str.to_lowercase().is_in(NOTHING)).then(plain)
    return cells.to_frame().select(filled).to_series()
