"""Read a text table in blocks, keeping each row's true line and its number of cells."""

from __future__ import annotations

import csv
import unicodedata
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np
import polars as pl

from distlav.io.tables.cells import gather, holds_data, trim, unguarded
from distlav.io.tables.dialect import Dialect, find_dialect, line_too_long, longest_line, open_text
from distlav.io.tables.table import COLUMN, LINE, InputTable

BLOCK_CHARS = 4 * 2**20
MAX_COLUMNS = 16_384
_WIDTH = "width"
_CELLS = "cells"  # of a wide table: all of a row's, as a list
_NEWLINE, _QUOTE = ord("\n"), ord('"')


def text_chunks(path: Path, table: InputTable) -> Iterator[pl.DataFrame]:
    with open_text(path) as file:
        dialect = find_dialect(file, table)
        table.separator = dialect.separator
        header = table.read_header(dialect.headings, dialect.header_line)
        if dialect.width - len(dialect.headings) * bool(header.spread) > MAX_COLUMNS:
            problem = f"the table is over the limit of {MAX_COLUMNS:,} columns"
            raise table.faults.error(dialect.header_line, problem, "Give one row a line")
        blocks = _Blocks(file, dialect, table)
        while (frame := blocks.read()) is not None:
            yield frame


class _Blocks:
    """Splits whole lines into cells: with polars, or with `csv` where quotes hide separators."""

    def __init__(self, file: TextIO, dialect: Dialect, table: InputTable) -> None:
        self.file, self.dialect, self.table, self.header = file, dialect, table, table.header
        self.lines_read, self.longest = dialect.header_line, longest_line(table)
        self.unnamed = {f"unnamed {k}": k for k in range(len(dialect.headings), dialect.width)}
        self.shown = self.header.shown()
        lenient, columns = self.header.schema.lenient, self.header.columns
        self.needed = {name: k for name, k in columns.items() if name not in lenient}
        self.last_read = max([*self.needed.values(), *self.header.spread])

    @property
    def wanted(self) -> dict[str, int]:
        # The first cell shows a comment, even in a column that is not read.
        return {"first": 0, **self.header.columns, **self.shown, **self.unnamed}

    def read(self) -> pl.DataFrame | None:
        text = self.file.read(BLOCK_CHARS) + self.file.readline(self.longest + 1)
        # Files that were joined keep their byte-order marks, and DOS adds one for the end.
        if not (text := text.replace("\ufeff", "").removesuffix("\x1a")):
            return None
        ended = text.endswith("\n")
        text = unicodedata.normalize("NFC", text if ended else text + "\n")
        frame = self._split_plain(text.encode())
        if frame is None:
            frame = self._split_quoted(text)
        frame = self._whole_rows(trim(frame))
        if self.header.spread:
            return unguarded(self._melt(frame))
        if not ended:
            self._note_open_end(frame)
        frame, self.shown = frame.select(*self.header.columns, *self.shown, LINE), {}
        return unguarded(frame)

    def _split_plain(self, data: bytes) -> pl.DataFrame | None:
        separator = self.dialect.separator
        codes = np.frombuffer(data, np.uint8)
        breaks = np.flatnonzero((codes == ord(separator)) | (codes == _NEWLINE))
        last_cells = np.flatnonzero(codes[breaks] == _NEWLINE)
        too_long = np.diff(breaks[last_cells], prepend=-1) > self.longest + 1
        if too_long.any():
            raise line_too_long(self.table, self.lines_read + 1 + int(too_long.argmax()))
        if separator == " " or (b'"' in data and not _quotes_are_idle(codes, breaks)):
            return None

        data = data.replace(b'"', b"")
        frame = self._split_wide(data) if self.header.spread else self._split_narrow(data)
        lines = self.lines_read + 1 + np.arange(len(last_cells))
        self.lines_read += len(lines)
        widths = np.diff(last_cells, prepend=-1)
        return frame.with_columns(pl.Series(LINE, lines), pl.Series(_WIDTH, widths))

    def _split_narrow(self, data: bytes) -> pl.DataFrame:
        separator = self.dialect.separator
        header = separator.join(map(str, range(self.dialect.width))) + "\n"
        cells = pl.read_csv(
            header.encode() + data,
            columns=[str(k) for k in sorted(set(self.wanted.values()))],
            separator=separator,
            quote_char=None,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        return cells.select(pl.col(str(k)).alias(name) for name, k in self.wanted.items())

    def _split_wide(self, data: bytes) -> pl.DataFrame:
        """A column for each tag would cost more than its few cells in a block."""
        cells = pl.Series(_CELLS, data.decode().split("\n")[:-1]).str.split(self.dialect.separator)
        named = {name: cells.list.get(k, null_on_oob=True) for name, k in self.wanted.items()}
        return pl.DataFrame({**named, _CELLS: cells})

    def _split_quoted(self, text: str) -> pl.DataFrame:
        block = [line.strip(" ") + "\n" for line in text.split("\n")[:-1]]
        beyond = iter(lambda: self.file.readline(self.longest), "")  # if a cell runs on
        reader = csv.reader(
            chain(block, beyond),
            delimiter=self.dialect.separator,
            skipinitialspace=True,
            strict=True,
        )
        rows, lines = [], []
        while reader.line_num < len(block):
            lines.append(self.lines_read + reader.line_num + 1)
            try:
                rows.append(next(reader))
            except csv.Error:
                problem = "a quoted cell does not end at a separator, or the file is cut off"
                remedy = "Close the quotation mark, and double any that is part of the text"
                raise self.table.faults.error(lines[-1], problem, remedy) from None
        self.lines_read += reader.line_num
        widths = pl.Series(_WIDTH, [len(row) for row in rows])
        frame = gather(rows, lines, self.wanted).with_columns(widths)
        if self.header.spread:
            return frame.with_columns(pl.Series(_CELLS, rows, pl.List(pl.String)))
        return frame

    def _whole_rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Drop what is not data, and report the rows whose cells cannot be told apart."""
        alone = pl.col(_WIDTH) == 1
        remark = pl.col("first").str.starts_with("#") | pl.col("first").str.starts_with("```")
        remark = (alone & remark).fill_null(False)
        stub = (pl.col(_WIDTH) < len(self.dialect.headings)) & pl.col("first").is_not_null()
        if self.header.spread:
            filled = pl.col(_CELLS).list.join("").str.contains(r"[^\s-]")
        else:
            filled = holds_data(self.header)
        frame = frame.filter((filled | stub) & ~remark)

        widths, expected = frame[_WIDTH].to_numpy(), len(self.dialect.headings)
        short = widths <= self.last_read
        long = widths > self.dialect.width
        for name in self.unnamed:
            long |= frame[name].is_not_null().to_numpy()

        def explain(row: int) -> tuple[str, str]:
            problem = f"the row has {widths[row]} of the header's {expected} cells"
            if short[row]:
                return problem, "If the file is cut off, copy it again; else add the empty cells"
            problem = f"the row has {widths[row]} cells, and the header {expected}"
            separator = self.dialect.separator
            return problem, f"Put quotes round text or decimals that contain {separator!r}"

        self.table.faults.add(frame[LINE].to_numpy(), short | long, explain)
        return frame.filter(~(short | long))

    def _melt(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A row for each filled cell under a tag."""
        spread, widths = np.array(self.header.spread, np.int32), frame[_WIDTH].to_numpy()
        chosen = (np.cumsum(widths) - widths)[:, None] + spread
        value = frame[_CELLS].explode().gather(chosen.ravel()).to_frame("value")
        rows = frame.select(*self.header.columns, LINE)[
            np.repeat(np.arange(len(frame)), len(spread))
        ]
        column = pl.Series(COLUMN, np.tile(spread, len(frame)))
        return rows.with_columns(trim(value).to_series(), column).filter(holds_data(self.header))

    def _note_open_end(self, frame: pl.DataFrame) -> None:
        """A last cell that only starts like others in its column has probably lost its end."""
        name = max(self.needed, key=self.needed.__getitem__)
        if frame.is_empty() or frame[LINE][-1] != self.lines_read:
            return
        if frame[_WIDTH][-1] > self.last_read + 1:
            return
        self.table.unended_line, self.table.unended_column = self.lines_read, name
        last, others = frame[name][-1], frame[name][:-1]
        if last and others.str.starts_with(last).any() and not (others == last).any():
            problem = f"the file stops at {last!r:.40}, with no line end"
            self.table.warn(self.lines_read, f"{problem}. Check that it is not cut off")


def _quotes_are_idle(codes: np.ndarray, breaks: np.ndarray) -> bool:
    """Whether each pair of quotes encloses one whole cell, so that dropping them is safe."""
    quotes = np.flatnonzero(codes == _QUOTE)
    if len(quotes) % 2:
        return False
    opening, closing = quotes[::2], quotes[1::2]
    cell = np.searchsorted(breaks, opening)
    starts = np.where(cell > 0, breaks[cell - 1] + 1, 0)
    return bool(np.all((opening == starts) & (closing + 1 == breaks[cell])))
