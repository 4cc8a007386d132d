"""Tables that grow by a snapshot at a time in a journal, and end as CSV or Parquet files.

Nothing here knows which tables there are. A table may appear, or gain columns, part of the way
through, as when a later version resumes a series: its earlier rows are then left empty there.
"""

from __future__ import annotations

import io
import itertools
import json
import shutil
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from distlav.io.tables.formulas import guard, unguard
from distlav.io.tables.table import CHUNK_ROWS
from distlav.io.tables.write import to_frame
from distlav.results.trends import Table
from distlav.study.journal import Journal

_SIZES = struct.Struct("<QQ")


class LongTables(Protocol):
    """One format of the long tables. `encode` needs no journal, so any rank can do that work."""

    def encode(self, name: str, time: str, table: Table) -> bytes:
        """One snapshot's rows. All that one instance encodes must be appended, in that order."""

    def append(self, journal: Journal, name: str, encoded: bytes) -> None: ...

    def scan(self, journal: Journal, name: str) -> pl.LazyFrame:
        """All rows so far. Any column may come as text."""

    def publish(self, journal: Journal, name: str, folder: Path) -> None:
        """Make the table's result file in a folder."""


class CsvTables:
    """Each table grows as the file that it will be. Other columns begin another file."""

    def __init__(self) -> None:
        self._columns = _RecentColumns(guarded=True)

    def encode(self, name: str, time: str, table: Table) -> bytes:
        frame, _ = self._columns.convert(name, table)
        content = io.BytesIO()
        _timed(frame, guard(pl.lit(time))).write_csv(content)
        return content.getvalue()

    def append(self, journal: Journal, name: str, encoded: bytes) -> None:
        parts, header = self._parts(journal, name), encoded[: encoded.index(b"\n") + 1]
        if parts:
            with parts[-1].open("rb") as file:
                if file.readline() == header:
                    journal.append(parts[-1].name, encoded[len(header) :])
                    return
        journal.append(self._part_name(name, len(parts)), encoded)

    def scan(self, journal: Journal, name: str) -> pl.LazyFrame:
        text = self._scan_text(self._parts(journal, name))
        return text.select(
            unguard(pl.col(column)).alias(column) for column in text.collect_schema()
        )

    def publish(self, journal: Journal, name: str, folder: Path) -> None:
        parts, target = self._parts(journal, name), folder / f"{name}.csv"
        if len(parts) > 1:
            with target.open("wb") as file:
                self._scan_text(parts).sink_csv(file)
            return
        try:
            target.hardlink_to(parts[0])
        except OSError:  # some file systems have no hard links
            shutil.copyfile(parts[0], target)

    @staticmethod
    def _part_name(name: str, number: int) -> str:
        return f"{name}.{number + 1}.csv" if number else f"{name}.csv"

    def _parts(self, journal: Journal, name: str) -> list[Path]:
        names = (self._part_name(name, number) for number in itertools.count())
        return [journal.folder / part for part in itertools.takewhile(journal.__contains__, names)]

    @staticmethod
    def _scan_text(parts: list[Path]) -> pl.LazyFrame:
        frames = [pl.scan_csv(part, infer_schema=False, glob=False) for part in parts]
        return pl.concat(frames, how="diagonal")


class ParquetTables:
    """Parquet cannot be appended to, so each table waits as a run of records, one a snapshot.

    A record is two sizes, a heading in JSON, and in Arrow's format the columns that have changed.
    """

    def __init__(self) -> None:
        self._columns = _RecentColumns(guarded=False)

    def encode(self, name: str, time: str, table: Table) -> bytes:
        frame, changed = self._columns.convert(name, table)
        types = {column: str(dtype) for column, dtype in frame.schema.items()}
        heading, content = json.dumps({"time": time, "types": types}).encode(), io.BytesIO()
        if changed:
            frame.select(changed).write_ipc(content, compression="uncompressed")
        return b"".join([_SIZES.pack(len(heading), content.tell()), heading, content.getbuffer()])

    def append(self, journal: Journal, name: str, encoded: bytes) -> None:
        journal.append(f"{name}.records", encoded)

    def scan(self, journal: Journal, name: str) -> pl.LazyFrame:
        path = journal.folder / f"{name}.records"
        empty = self._empty(path)

        def source(
            columns: list[str] | None, condition: pl.Expr | None, *_: object
        ) -> Iterator[pl.DataFrame]:
            for batch in _in_batches(self._frames(path)):
                frame = pl.concat([empty, *batch], how="diagonal_relaxed")
                frame = frame if condition is None else frame.filter(condition)
                yield frame.select(columns or frame.columns)

        return register_io_source(source, schema=empty.schema)

    def publish(self, journal: Journal, name: str, folder: Path) -> None:
        with (folder / f"{name}.parquet").open("wb") as file:
            try:
                self.scan(journal, name).sink_parquet(
                    file, compression="lz4", statistics=False, row_group_size=CHUNK_ROWS
                )
            except pl.exceptions.ComputeError as error:
                if "os error" in str(error):  # such as a full disk
                    raise OSError(str(error)) from None
                raise

    def _empty(self, path: Path) -> pl.DataFrame:
        """A table without rows, with every column that any record has."""
        seen: set[str] = set()
        layouts = []
        with path.open("rb") as file:
            for heading, size in self._headings(file):
                if (types := str(heading["types"])) not in seen:  # then all columns have changed
                    seen.add(types)
                    layouts.append(_timed(pl.read_ipc(file.read(size)).clear(), pl.lit("")))
        return pl.concat(layouts, how="diagonal_relaxed")

    def _frames(self, path: Path) -> Iterator[pl.DataFrame]:
        latest: dict[str, pl.Series] = {}
        with path.open("rb") as file:
            for heading, size in self._headings(file):
                if size:
                    latest |= pl.read_ipc(file.read(size)).to_dict()
                frame = pl.DataFrame([latest[column] for column in heading["types"]])
                yield _timed(frame, pl.lit(heading["time"]))

    @staticmethod
    def _headings(file: io.BufferedReader) -> Iterator[tuple[dict[str, Any], int]]:
        """Each record's heading and the size of its columns, with the file set to read those."""
        while sizes := file.read(_SIZES.size):
            heading_size, size = _SIZES.unpack(sizes)
            heading, end = json.loads(file.read(heading_size)), file.tell() + size
            yield heading, size
            file.seek(end)


def long_tables(table_format: str) -> LongTables:
    return CsvTables() if table_format == "csv" else ParquetTables()


class _RecentColumns:
    """Converts tables for writing. Most columns, such as ids, are the same as a snapshot ago."""

    def __init__(self, guarded: bool) -> None:
        self._guarded = guarded
        self._recent: dict[str, tuple[Table, dict[str, pl.Series]]] = {}

    def convert(self, name: str, table: Table) -> tuple[pl.DataFrame, list[str]]:
        """The table as a frame, and the columns in which it differs from the last of its name."""
        earlier, columns = self._recent.get(name, ({}, {}))
        if _layout(earlier) != _layout(table):
            earlier, columns = {}, {}
        changed = [c for c, cells in table.items() if not _identical(cells, earlier.get(c))]
        fresh = to_frame({column: table[column] for column in changed})
        if self._guarded:
            text = [column for column, dtype in fresh.schema.items() if dtype == pl.String]
            fresh = fresh.with_columns(guard(pl.col(column)).alias(column) for column in text)
        columns |= fresh.to_dict()
        self._recent[name] = earlier | {c: table[c].copy() for c in changed}, columns
        return pl.DataFrame([columns[column] for column in table]), changed


def _layout(table: Table) -> list[tuple[str, np.dtype]]:
    return [(column, cells.dtype) for column, cells in table.items()]


def _identical(cells: np.ndarray, earlier: np.ndarray | None) -> bool:
    """The bytes of text are its addresses, which cannot be reused while `earlier` holds them."""
    return earlier is not None and cells.tobytes() == earlier.tobytes()


def _timed(frame: pl.DataFrame, time: pl.Expr) -> pl.DataFrame:
    return frame.with_columns(time=time).select("time", *frame.columns)


def _in_batches(frames: Iterator[pl.DataFrame]) -> Iterator[list[pl.DataFrame]]:
    batch, cost = [], 0
    for frame in frames:
        batch.append(frame)
        cost += len(frame) + 100  # a frame weighs something even without rows
        if cost >= CHUNK_ROWS:
            yield batch
            batch, cost = [], 0
    yield batch
