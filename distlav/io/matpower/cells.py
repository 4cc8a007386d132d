"""A case's matrices, with their columns by name and errors that name the row."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.errors import file_error, name_some, warn
from distlav.io.matpower.columns import COLUMNS

_LAST_NEEDED = {"bus": "ZONE", "gen": "GEN_STATUS", "branch": "BR_STATUS", "dcline": "QT"}


@dataclass(frozen=True)
class CaseTables:
    """A case's numbers, and where they stand."""

    name: str
    source: str | Path
    fields: Mapping[str, Floats]  # `baseMVA` and the tables of COLUMNS, as matrices
    other_tables: Sequence[str]
    line_of: Callable[[str, int | None], int | None] = lambda field, row: None


class Matrix:
    """One of a case's tables, with its columns by name."""

    def __init__(self, case: CaseTables, name: str) -> None:
        self.case, self.name = case, name
        width = COLUMNS[name].index(_LAST_NEEDED.get(name, COLUMNS[name][-1])) + 1
        cells = case.fields.get(name, np.zeros(0))
        self.cells = cells if cells.size else np.zeros((0, width))
        if self.cells.shape[1] < width:
            problem = f"the {name} table has {cells.shape[1]} columns, but needs at least {width}"
            remedy = f"Give {' '.join(COLUMNS[name][:width])}"
            raise file_error(case.source, case.line_of(name, None), problem, remedy)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, column: str) -> Floats:
        values = self.cells[:, COLUMNS[self.name].index(column)]
        self.refuse(~np.isfinite(values), column, "is not a finite number", "Correct it")
        return values

    def has(self, column: str) -> bool:
        return COLUMNS[self.name].index(column) < self.cells.shape[1]

    def optional(self, column: str) -> Floats:
        """A column that no estimate needs, such as a limit: NaN where it is absent or infinite."""
        if not self.has(column):
            return np.full(len(self), np.nan)
        values = self.cells[:, COLUMNS[self.name].index(column)]
        return np.where(np.isfinite(values), values, np.nan)

    def pair(self, real: str, imaginary: str) -> Complexes:
        return self[real] + 1j * self[imaginary]

    def whole(self, column: str) -> Ints:
        values = self[column]
        faulty = (values != np.floor(values)) | (abs(values) > 2**53)
        self.refuse(faulty, column, "is not a whole number", "Check the order of the columns")
        return values.astype(np.int64)

    def refuse(self, faulty: Mask, column: str, fault: str, remedy: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            value = self.cells[row, COLUMNS[self.name].index(column)]
            problem = f"{column} {value:.15g} in row {row + 1} of the {self.name} table {fault}"
            raise file_error(self.case.source, self.case.line_of(self.name, row), problem, remedy)


class BusFinder:
    """Turns bus numbers into positions."""

    def __init__(self, numbers: Ints) -> None:
        self.order = np.argsort(numbers, kind="stable")
        self.sorted = numbers[self.order]

    def __call__(self, table: Matrix, column: str, in_service: Mask) -> Ints:
        """The bus of each row. A row out of service may name an unknown one, and gets -1."""
        wanted = table.whole(column)
        found = np.searchsorted(self.sorted, wanted).clip(max=len(self.sorted) - 1)
        unknown = self.sorted[found] != wanted
        remedy = "Add the bus, or correct the row"
        table.refuse(unknown & in_service, column, "is not in the bus table", remedy)
        if rows := (np.flatnonzero(unknown) + 1).tolist():
            warn(
                f"{table.case.source}: these rows of the {table.name} table are out of service at "
                f"an unknown bus, and were left out: {name_some(rows)}."
            )
        return np.where(unknown, -1, self.order[found])
