"""Read several sources of readings as one, and keep their meters' ids apart."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Texts
from distlav.core.errors import DistlavError, file_error, name_some, warn
from distlav.grid.model import Grid
from distlav.io.readings.rows import LAYOUT, Rows, read_rows
from distlav.io.tables.read import open_table
from distlav.io.tables.table import CHUNK_ROWS, Faults
from distlav.io.tables.times import order_times
from distlav.meters.locate import Locator
from distlav.meters.readings import Measurements, join


class Sources:
    """One source of readings or a list of them: paths, tables in memory, or `Measurements`."""

    def __init__(self, sources: Any, grid: Grid) -> None:
        self._sources = list(sources) if isinstance(sources, list | tuple) else [sources]
        if not self._sources:
            raise DistlavError("No readings were given. Name at least one file or table.")
        self._grid = grid
        self._names = _short_names(self._sources)
        self._faults: dict[int, Faults] = {}
        self._spellings: dict[str, int] = {}
        self._first_seen: list[tuple[int, int]] = []  # the source and line of each spelling

    def read(self, take: Callable[[int, Rows], None]) -> None:
        """Hand over every chunk with its source's number, then raise all the sources' errors."""
        locator, errors = Locator(self._grid), []
        for number, source in enumerate(self._sources):
            try:
                if _is_path(source) and Path(source).suffix.lower() == ".xml":
                    from distlav.io.gridpack import read_gridpack

                    source = read_gridpack(Path(source), self._grid)
                if isinstance(source, Measurements):
                    take(number, _as_rows(source))
                    continue
                table = open_table(source, LAYOUT, self._names[number])
                self._faults[number] = table.faults
                for rows in read_rows(table, locator):
                    take(number, rows)
            except DistlavError as error:
                errors.append(str(error))
        if errors:
            raise DistlavError("\n".join(errors))

    def place(self, source: int, line: int) -> str:
        return self._faults[source].place(line)

    def number_times(self, source: int, times: pl.Series, lines: Ints) -> Ints:
        """Number the rows by how their time is spelled, across all sources."""
        firsts = times.arg_unique().sort()
        distinct = times.gather(firsts)
        for text, line in zip(distinct, lines[firsts.to_numpy()].tolist(), strict=True):
            if text not in self._spellings:
                self._spellings[text] = len(self._spellings)
                self._first_seen.append((source, line))
        numbers = [self._spellings[text] for text in distinct]
        return times.replace_strict(distinct, numbers, return_dtype=pl.Int32).to_numpy()

    def times(self) -> tuple[list[str], Ints]:
        """The labels of the times in order, and the position there of each spelling."""
        if not self._spellings:
            return [], np.zeros(0, int)
        return order_times(list(self._spellings), lambda k: self.place(*self._first_seen[k]))

    def first_place_of(self, spelling: int) -> str:
        return self.place(*self._first_seen[spelling])

    def combine(self, parts: list[tuple[int, Rows]]) -> Measurements:
        """Join chunks, each with its source's number, and empty the list to free them."""
        numbers = np.array([number for number, _ in parts], np.int32)
        source = np.repeat(numbers, [len(rows.line) for _, rows in parts])
        readings = join([rows.readings for _, rows in parts])
        ids = pl.concat([rows.id for _, rows in parts])
        parts.clear()
        return dataclasses.replace(readings, id=self._distinct_ids(ids, source))

    def _distinct_ids(self, ids: pl.Series, source: Ints) -> Texts | None:
        """An id that two sources use becomes `north:a1`, and a missing one `north:#7`."""
        if ids.null_count() == len(ids) and source[0] == source[-1]:
            return None
        if ids.has_nulls() or _may_repeat(ids):
            frame = pl.DataFrame({"id": ids, "source": source})
            repeated = frame.drop_nulls().filter(pl.struct("id", "source").is_duplicated())
            for (number,), same in repeated.group_by("source", maintain_order=True):
                listed = name_some(same["id"].unique(maintain_order=True).to_list())
                warn(f"{self._names[number]}: several meters share each of the ids {listed}.")
            prefix = pl.lit(pl.Series(self._names).gather(source)) + ":"
            count = pl.int_range(1, pl.len() + 1).over("source").cast(pl.String)
            ids = frame.select(
                pl.when(pl.col("id").is_null())
                .then(prefix + "#" + count)
                .when(pl.col("source").min().over("id") != pl.col("source").max().over("id"))
                .then(prefix + pl.col("id"))
                .otherwise("id")
            ).to_series()
        named = np.empty(len(ids), object)
        for start in range(0, len(ids), CHUNK_ROWS):
            named[start : start + CHUNK_ROWS] = ids.slice(start, CHUNK_ROWS).to_numpy()
        return named


def _may_repeat(ids: pl.Series) -> bool:
    hashes = np.sort(ids.hash().to_numpy())  # a fraction of the memory of a table of the texts
    return bool(np.any(hashes[1:] == hashes[:-1]))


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


def _as_rows(readings: Measurements) -> Rows:
    ids = [None] * len(readings) if readings.id is None else readings.id.tolist()
    lines = np.arange(1, len(readings) + 1)
    return Rows(
        dataclasses.replace(readings, id=None), lines, pl.Series(ids, dtype=pl.String), None
    )
