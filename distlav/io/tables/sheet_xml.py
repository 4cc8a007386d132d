"""Follow the XML elements of a worksheet, and gather its filled cells."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache

import polars as pl

_CELLS = {"row": pl.Int32, "column": pl.Int32, "text": pl.String, "number": pl.Boolean}
_RANGE = re.compile(r"([A-Z]+)([0-9]+):[A-Z]+([0-9]+)")

Attributes = dict[str, str]


class TextRuns:
    """Gathers the text of a cell or a string, which may come in runs."""

    def __init__(self) -> None:
        self.value: list[str] = []
        self.formula: list[str] = []
        self._phonetic = False  # a reading aid follows the text, and is no part of it

    def handler(self, name: str) -> Callable[[str], None] | None:
        if name == "v" or (name == "t" and not self._phonetic):
            return self.value.append
        if name == "f":
            self.formula.append("=")
            return self.formula.append
        self._phonetic |= name == "rPh"
        return None

    def take(self) -> str:
        text = "".join(self.value)
        self.value, self.formula, self._phonetic = [], [], False
        return text


class SheetReader:
    """`convert` gives a cell's text, and whether it is a number, from its attributes and XML."""

    def __init__(self, convert: Callable[[Attributes, str], tuple[str, bool]]) -> None:
        self.texts = TextRuns()
        self.cells: list[tuple[int, int, str, bool]] = []
        self.merged: list[tuple] = []
        self.row, self._column = 0, -1
        self._convert = convert
        self._cell: Attributes = {}

    def start(self, name: str, found: Attributes) -> None:
        if name == "c":
            self.finish_cell()
            place = found.get("r")
            self._column = _column_of(place.rstrip("0123456789")) if place else self._column + 1
            self._cell = found
        elif name == "row":
            self.finish_cell()
            self.row, self._column = int(found.get("r", self.row + 1)), -1
        elif name == "mergeCell" and (span := _RANGE.fullmatch(found["ref"])):
            self.merged.append((_column_of(span[1]), int(span[2]), int(span[3])))
        elif name == "extLst":  # holds formulas of its own
            self.finish_cell()
            self._column = -1

    def finish_cell(self) -> None:
        """Note the open cell. A formula gives its saved result, or itself if it has none."""
        formula = self.texts.formula
        if not (self.texts.value or formula):
            return
        text = self.texts.take()
        if text and self._column >= 0:
            self.cells.append((self.row, self._column, *self._convert(self._cell, text)))
        elif self._column >= 0 and self._cell.get("t", "n") == "n":
            self.cells.append((self.row, self._column, "".join(formula), False))

    def drain(self) -> pl.DataFrame:
        cells, self.cells = self.cells, []
        return pl.DataFrame(cells, _CELLS, orient="row")


@lru_cache(2**14)
def _column_of(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"{letters!r:.20} is no column")
    return sum(26**k * (ord(c) - ord("A") + 1) for k, c in enumerate(reversed(letters))) - 1
