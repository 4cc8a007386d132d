"""What every source of a table delivers: chunks of named columns, and a list of its bad rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Mask
from distlav.core.errors import DistlavError, warn
from distlav.io.tables.schema import Header, Schema

LINE = "line"  # in every chunk: where each row stands in its source, from 1
COLUMN = "column"  # in the chunks of a wide table: the position of each cell's heading
CHUNK_ROWS = 250_000
MOST_ROWS_ABOVE_HEADER = 100
SCREENFUL = 20

Explain = Callable[[int], tuple[str, str]]  # from a row to its problem and remedy


class Faults:
    """Gathers the bad rows of one source, so that they are reported together."""

    def __init__(self, name: str, counts_in: str = "line") -> None:
        self.name = name
        self.counts_in = counts_in
        self._messages: dict[int, str] = {}
        self._bad_lines: list[Ints] = []

    def place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, {self.counts_in} {line}"

    def error(self, line: int | None, problem: str, remedy: str) -> DistlavError:
        """The error for a fault that ends the reading at once."""
        return DistlavError(f"{self.place(line)}: {problem}. {remedy}.")

    def add(self, lines: Ints, bad: Mask, explain: Explain) -> None:
        """Note the rows marked `bad`. A row's first fault is the one that is shown."""
        rows = np.flatnonzero(bad)
        if len(rows):
            self._bad_lines.append(lines[rows])
        for row in rows[:SCREENFUL].tolist():
            line = int(lines[row])
            if line not in self._messages:
                self._messages[line] = str(self.error(line, *explain(row)))

    def __len__(self) -> int:
        return len(np.unique(np.concatenate(self._bad_lines))) if self._bad_lines else 0

    def raise_any(self) -> None:
        shown = [self._messages[line] for line in sorted(self._messages)[:SCREENFUL]]
        if len(self) > len(shown):
            shown.append(f"{self.name}: at least {len(self) - len(shown):,} more rows are bad.")
        if shown:
            raise DistlavError("\n".join(shown))


@dataclass(eq=False)
class InputTable:
    """An open table. Its chunks hold trimmed text, null where a cell is empty.

    A wide table's chunks have a row for each filled cell, under `value` and COLUMN.
    """

    faults: Faults
    schemas: tuple[Schema, ...]  # what it may be; the first that fits counts
    chunks: Iterator[pl.DataFrame] = field(default_factory=lambda: iter(()))
    ahead: Callable[[], Iterator[pl.DataFrame]] = lambda: iter(())  # all chunks, read apart
    quiet: bool = False
    separator: str = ""
    unended_line: int | None = None  # the last line, if no line end shows that it is whole
    unended_column: str | None = None  # the column in which that line stops
    header: Header = field(init=False)  # there from the first chunk on
    raw: tuple[str, ...] = ()

    def fit(self, headings: list[str]) -> float:
        """How much like a header a row is; 1 if it is one."""
        return max(schema.fit(headings) for schema in self.schemas)

    def read_header(self, headings: list[str], line: int | None) -> Header:
        if not hasattr(self, "header") or self.header.headings != headings:
            schema = max(self.schemas, key=lambda schema: schema.fit(headings))
            self.header = schema.header(headings, self.faults.place(line))
            for heading, remedy in self.header.cautioned().items():
                self.warn(None, f"the column {heading!r:.40} is ignored. {remedy}")
        return self.header

    def leave_raw(self, columns: tuple[str, ...]) -> None:
        """Let later chunks hold these columns untrimmed or as integers, if that saves time."""
        self.raw = columns

    def warn(self, line: int | None, message: str) -> None:
        if not self.quiet:
            warn(f"{self.faults.place(line)}: {message}.")


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some rows of a table, and the way to refuse them."""

    frame: pl.DataFrame
    faults: Faults
    tag: Callable[[int], str | None] = lambda _: None  # a row's tag, for messages

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def __getitem__(self, name: str) -> pl.Series:
        """A column; all null if the table lacks it."""
        if name in self.frame:
            return self.frame[name]
        return pl.repeat(None, len(self), dtype=pl.String, eager=True).alias(name)

    def take(self, rows: Ints) -> Chunk:
        return Chunk(self.frame[rows], self.faults, lambda row: self.tag(int(rows[row])))

    def with_column(self, column: pl.Series) -> Chunk:
        return Chunk(self.frame.with_columns(column), self.faults, self.tag)

    def refuse(self, bad: Mask, explain: Explain) -> None:
        def with_tag(row: int) -> tuple[str, str]:
            (problem, remedy), tag = explain(row), self.tag(row)
            return problem if tag is None else f"tag {tag:.100}: {problem}", remedy

        if bad.any():
            self.faults.add(self.frame[LINE].to_numpy(), bad, with_tag)
