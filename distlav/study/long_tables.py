"""Tables that grow by a snapshot at a time in a journal, and end as CSV or Parquet files.

Nothing here knows which tables there are. A table may appear, or gain columns, part of the way
through, as when a later version resumes a series: its earlier rows are then left empty there.
"""

from __future__ import annotations

import functools
import io
import itertools
import shutil
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from distlav.io.tables.formulas import guard, unguard
from distlav.io.tables.table import CHUNK_ROWS
from distlav.io.tables.write import to_frame
from distlav.output.parquet import MARK, TableEncoder, joint_ending
from distlav.results.trends import Table
from distlav.study.journal import Journal

_HEADING = struct.Struct("<QQI")  # of a record: its bytes, its rows, and a checksum of its schema
_ENDING = 2**64 - 1  # the rows of a record that is the footer of all before it
_FEWEST_ROWS = 100  # on average, that make a row group worth its entry in the footer
_BATCH_BYTES = 2**20
_PARQUET: dict[str, Any] = {"compression": "lz4", "statistics": False, "row_group_size": CHUNK_ROWS}


class LongTables(Protocol):
    """One format of the long tables. `encode` needs no journal, so any rank can do that work."""

    def encode(self, name: str, time: str, table: Table) -> bytes:
        """One snapshot's rows."""

    def append(self, journal: Journal, name: str, encoded: bytes) -> None: ...

    def scan(self, journal: Journal, name: str) -> pl.LazyFrame:
        """All rows so far. Any column may come as text."""

    def publish(self, journal: Journal, name: str, folder: Path) -> None:
        """Make the table's result file in a folder."""


class CsvTables:
    """Each table grows as the file that it will be. Other columns begin another file."""

    def __init__(self) -> None:
        self._columns = _RecentColumns()
        self._last_part: dict[str, tuple[str, bytes]] = {}  # of each table: its name and header

    def encode(self, name: str, time: str, table: Table) -> bytes:
        content = io.BytesIO()
        self._columns.convert(name, _guarded(time), table).write_csv(content)
        return content.getvalue()

    def append(self, journal: Journal, name: str, encoded: bytes) -> None:
        if name not in self._last_part and (parts := self._parts(journal, name)):
            with parts[-1].open("rb") as file:
                self._last_part[name] = parts[-1].name, file.readline()
        header = encoded[: encoded.index(b"\n") + 1]
        part, its_header = self._last_part.get(name, ("", b""))
        if header == its_header:
            journal.append_for_good(part, memoryview(encoded)[len(header) :])
        else:
            self._last_part.pop(name, None)
            journal.append(self._part_name(name, len(self._parts(journal, name))), encoded)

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
        _link(parts[0], target)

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
    """Each table grows as a run of files, one a snapshot, which a last footer makes into one."""

    def __init__(self) -> None:
        self._encoders: dict[str, TableEncoder] = defaultdict(TableEncoder)

    def encode(self, name: str, time: str, table: Table) -> bytes:
        encoder, rows = self._encoders[name], len(next(iter(table.values())))
        parts = encoder.encode({"time": np.broadcast_to(np.array(time, object), rows)} | table)
        heading = _HEADING.pack(sum(map(len, parts)), rows, zlib.crc32(encoder.schema))
        return b"".join([heading, *parts])

    def append(self, journal: Journal, name: str, encoded: bytes) -> None:
        if f"{name}.records" not in journal:
            journal.append(f"{name}.records", MARK)
        journal.append_for_good(f"{name}.records", encoded)

    def scan(self, journal: Journal, name: str) -> pl.LazyFrame:
        path = journal.folder / f"{name}.records"
        headings = self._headings(path)
        one_of_each = {heading.schema: heading for heading in headings}.values()
        layouts = [pl.read_parquet(part, n_rows=0) for part in self._parts(path, one_of_each)]
        empty = pl.concat(layouts, how="diagonal_relaxed")

        def source(
            columns: list[str] | None, condition: pl.Expr | None, *_: object
        ) -> Iterator[pl.DataFrame]:
            for batch in _in_batches(heading for heading in headings if heading.rows):
                rows = pl.read_parquet(list(self._parts(path, batch)))
                frame = pl.concat([empty, rows], how="diagonal_relaxed")
                frame = frame if condition is None else frame.filter(condition)
                yield frame.select(columns or frame.columns)

        return register_io_source(source, schema=empty.schema)

    def publish(self, journal: Journal, name: str, folder: Path) -> None:
        path = journal.folder / f"{name}.records"
        headings = self._headings(path)
        alike = len({heading.schema for heading in headings}) == 1
        large = sum(heading.rows for heading in headings) >= _FEWEST_ROWS * len(headings)
        marked = headings[0].start > _HEADING.size  # an earlier version wrote no mark
        if alike and large and marked:
            with path.open("rb", buffering=0) as file:
                ending = joint_ending(
                    file, ((h.start, h.start + h.size) for h in headings if h.rows)
                )
            journal.append(path.name, _HEADING.pack(len(ending), _ENDING, 0) + ending)
            journal.commit(journal.state)  # or closing the journal would cut the result short
            _link(path, folder / f"{name}.parquet")
            return
        with (folder / f"{name}.parquet").open("wb") as file:
            try:
                self.scan(journal, name).sink_parquet(file, **_PARQUET)
            except pl.exceptions.ComputeError as error:
                if "os error" in str(error):  # such as a full disk
                    raise OSError(str(error)) from None
                raise

    @staticmethod
    def _headings(path: Path) -> list[_Record]:
        found = []
        with path.open("rb", buffering=0) as file:
            file.seek(len(MARK) * (file.read(len(MARK)) == MARK))
            while heading := file.read(_HEADING.size):
                found.append(_Record(file.tell(), *_HEADING.unpack(heading)))
                file.seek(found[-1].size, io.SEEK_CUR)
        return [record for record in found if record.rows != _ENDING]

    @staticmethod
    def _parts(path: Path, headings: Iterable[_Record]) -> Iterator[bytes]:
        with path.open("rb") as file:
            for heading in headings:
                file.seek(heading.start)
                yield file.read(heading.size)


class _Record(NamedTuple):
    start: int
    size: int
    rows: int
    schema: int


def long_tables(table_format: str) -> LongTables:
    return CsvTables() if table_format == "csv" else ParquetTables()


class _RecentColumns:
    """Converts tables for CSV. Most columns, such as ids, are the same as a snapshot ago."""

    def __init__(self) -> None:
        self._recent: dict[str, tuple[Table, dict[str, pl.Series]]] = {}

    def convert(self, name: str, time: str, table: Table) -> pl.DataFrame:
        """The table as a frame, after a column `time`."""
        earlier, columns = self._recent.get(name, ({}, {}))
        changed = [c for c, cells in table.items() if not _identical(cells, earlier.get(c))]
        if changed:
            fresh = to_frame({column: table[column] for column in changed})
            text = [column for column in changed if table[column].dtype.kind in "OUT"]
            if text:
                fresh = fresh.with_columns(guard(pl.col(column)).alias(column) for column in text)
            columns |= fresh.to_dict()
        self._recent[name] = earlier | {c: table[c].copy() for c in changed}, columns
        ordered = [columns[column] for column in table]
        return pl.DataFrame(
            [pl.Series("time", [time]).new_from_index(0, len(ordered[0])), *ordered]
        )


def _link(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # some file systems have no hard links
        shutil.copyfile(source, target)


def _identical(cells: np.ndarray, earlier: np.ndarray | None) -> bool:
    """The bytes of text are its addresses, which cannot be reused while `earlier` holds them."""
    alike = earlier is not None and cells.dtype == earlier.dtype
    return alike and cells.tobytes() == earlier.tobytes()  # type: ignore[union-attr]


@functools.lru_cache(maxsize=1)
def _guarded(time: str) -> str:
    return pl.select(guard(pl.lit(time))).item()


def _in_batches(records: Iterable[_Record]) -> Iterator[list[_Record]]:
    """Runs of records with one schema, to read in one go."""
    for _, alike in itertools.groupby(records, lambda record: record.schema):
        batch: list[_Record] = []
        size = 0
        for record in alike:
            if size >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
            batch.append(record)
            size += record.size
        yield batch
