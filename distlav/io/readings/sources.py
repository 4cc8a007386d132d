"""Read several sources of readings as one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Ints
from distlav.core.errors import DistlavError, file_error, warn
from distlav.grid.model import Grid
from distlav.io.readings.meters import as_rows, assemble
from distlav.io.readings.options import ReadingOptions
from distlav.io.readings.points import PointMap
from distlav.io.readings.quality import Grader
from distlav.io.readings.rows import Rows, read_rows
from distlav.io.readings.schemas import READINGS
from distlav.io.tables.read import look_through, open_table
from distlav.io.tables.table import Faults, InputTable
from distlav.meters.locate import Locator
from distlav.meters.readings import Measurements


class Sources:
    """One source of readings or a list of them: paths, tables in memory, or `Measurements`."""

    def __init__(self, sources: Any, grid: Grid, options: ReadingOptions) -> None:
        self._sources = list(sources) if isinstance(sources, list | tuple) else [sources]
        if not self._sources:
            raise DistlavError("No readings were given. Name at least one file or table.")
        self.options, self._locator = options, Locator(grid)
        self._names = _short_names(self._sources)
        self._faults: dict[int, Faults] = {}
        self.points = None if options.points is None else PointMap(options.points, self._locator)
        self._schemas = (READINGS,) if self.points is None else (*self.points.schemas, READINGS)
        self.untimed: list[pl.DataFrame] = []  # rows, with their source's number

    def read(self, take: Callable[[int, Rows], None]) -> None:
        """Keep the rows without times, and hand over the others with their source's number.

        All the sources' errors are raised together.
        """
        errors, tagged = [], False
        for number, source in enumerate(self._sources):
            try:
                if _is_path(source) and Path(source).suffix.lower() == ".xml":
                    from distlav.io.gridpack import read_gridpack

                    source = read_gridpack(Path(source), self._locator.grid)
                if isinstance(source, Measurements):
                    self.keep(number, as_rows(source))
                    continue
                table = open_table(source, self._schemas, self._names[number])
                self._faults[number] = table.faults
                for rows in self._read_rows(table):
                    if rows.time is None:
                        self.keep(number, rows.frame())
                    else:
                        take(number, rows)
                tagged |= table.header.schema is not READINGS
            except DistlavError as error:
                errors.append(str(error))
        if errors:
            raise DistlavError("\n".join(errors))
        if self.points is not None and tagged:
            self.points.report()
        elif self.points is not None:
            warn(f"{self.points.name} is not used: every table gives its own types and buses.")

    def keep(self, source: int, rows: pl.DataFrame) -> None:
        """Count rows among those without times."""
        self.untimed.append(rows.with_columns(source=pl.lit(source, pl.Int32)))

    def place(self, source: int, line: int | None) -> str:
        return self._faults[source].place(line)

    def combine(self, timed: pl.DataFrame | None = None) -> tuple[Measurements, Ints]:
        """All meters in the order of their sources, and the position of each of the `timed`."""
        parts = self.untimed if timed is None else [timed, *self.untimed]
        rows, self.untimed = pl.concat(parts, how="diagonal"), []
        if timed is None:
            return assemble(rows, self._names, self._locator.grid, self.options.packed_ids)
        order = rows.select(pl.arg_sort_by("source", "rank", maintain_order=True)).to_series()
        meters, position = assemble(rows[order], self._names, self._locator.grid)
        return meters, position[np.argsort(order.to_numpy())[: len(timed)]]

    def _read_rows(self, table: InputTable) -> Iterator[Rows]:
        def qualities() -> Iterator[pl.Series]:
            """Those of this table; of all, if it is an export, as one may hold only bad ones."""
            readers = [table.ahead()]
            if table.header.schema is not READINGS:
                tables = (s for s in self._sources if not isinstance(s, Measurements))
                readers = [look_through(source, self._schemas) for source in tables]
            return (
                frame["quality"] for chunks in readers for frame in chunks if "quality" in frame
            )

        grader = Grader(table, self.options.grades, qualities)
        return read_rows(table, self._locator, self.points, grader, self.options.forecast)


def _is_path(source: object) -> bool:
    return isinstance(source, str | PathLike)


def _short_names(sources: list[Any]) -> list[str]:
    """Each file's stem, or its path where stems repeat."""
    paths = {k: Path(source) for k, source in enumerate(sources) if _is_path(source)}
    seen = set()
    for path in paths.values():
        if path.resolve() in seen:
            raise file_error(path, None, "the file is given twice", "Name each file once")
        seen.add(path.resolve())
    unique = len({path.stem for path in paths.values()}) == len(paths)
    names = [f"table {k + 1}" for k in range(len(sources))] if len(sources) > 1 else ["table"]
    for k, path in paths.items():
        names[k] = path.stem if unique else str(path)
    return names
