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

from distlav.core.errors import warn
from distlav.io.limits import MAX_LINE_CHARS
from distlav.io.tables.cells import gather, holds_data, trim, unguarded
from distlav.io.tables.dialect import Dialect, find_dialect, line_too_long, open_text
from distlav.io.tables.table import LINE, Faults, InputTable, Schema

BLOCK_CHARS = 4 * 2**20
MAX_COLUMNS = 16_384
_WIDTH = "width"
_NEWLINE, _QUOTE = ord("\n"), ord('"')


def open_text_table(path: Path, layout: Schema) -> InputTable:
    table = InputTable(Faults(str(path)))
    table.chunks = _chunks(path, layout, table)
    return table


def _chunks(path: Path, layout: Schema, table: InputTable) -> Iterator[pl.DataFrame]:
    with open_text(path) as file:
        dialect = find_dialect(file, layout, table.faults)
        if dialect.width > MAX_COLUMNS:
            problem = f"the table is over the limit of {MAX_COLUMNS:,} columns"
            raise table.faults.error(dialect.header_line, problem, "Give one row a line")
        table.separator = dialect.separator
        columns = layout.columns(dialect.headings, table.faults, dialect.header_line)
        blocks = _Blocks(file, dialect, columns, table)
        while (frame := blocks.read()) is not None:
            yield frame


class _Blocks:
    """Splits whole lines into cells: with polars, or with `csv` where quotes hide separators."""

    def __init__(
        self, file: TextIO, dialect: Dialect, columns: dict[str, int], table: InputTable
    ) -> None:
        self.file, self.dialect, self.columns, self.table = file, dialect, columns, table
        self.lines_read = dialect.header_line
        self.unnamed = {f"unnamed {k}": k for k in range(len(dialect.headings), dialect.width)}
        # The first cell shows a comment, even in a column that is not read.
        self.wanted = {"first": 0, **columns, **self.unnamed}

    def read(self) -> pl.DataFrame | None:
        text = self.file.read(BLOCK_CHARS) + self.file.readline(MAX_LINE_CHARS + 1)
        if not text:
            return None
        ended = text.endswith("\n")
        text = unicodedata.normalize("NFC", text if ended else text + "\n")
        frame = self._split_plain(text.encode())
        if frame is None:
            frame = self._split_quoted(text)
        frame = self._whole_rows(trim(frame))
        if not ended:
            self._note_open_end(frame)
        return unguarded(frame.select(*self.columns, LINE))

    def _split_plain(self, data: bytes) -> pl.DataFrame | None:
        separator = self.dialect.separator
        codes = np.frombuffer(data, np.uint8)
        breaks = np.flatnonzero((codes == ord(separator)) | (codes == _NEWLINE))
        last_cells = np.flatnonzero(codes[breaks] == _NEWLINE)
        too_long = np.diff(breaks[last_cells], prepend=-1) > MAX_LINE_CHARS + 1
        if too_long.any():
            raise line_too_long(self.table.faults, self.lines_read + 1 + int(too_long.argmax()))
        if separator == " " or (b'"' in data and not _quotes_are_idle(codes, breaks)):
            return None

        header = separator.join(map(str, range(self.dialect.width))) + "\n"
        cells = pl.read_csv(
            header.encode() + data.replace(b'"', b""),
            columns=[str(k) for k in sorted(set(self.wanted.values()))],
            separator=separator,
            quote_char=None,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        frame = cells.select(pl.col(str(k)).alias(name) for name, k in self.wanted.items())
        lines = self.lines_read + 1 + np.arange(len(last_cells))
        self.lines_read += len(lines)
        widths = np.diff(last_cells, prepend=-1)
        return frame.with_columns(pl.Series(LINE, lines), pl.Series(_WIDTH, widths))

    def _split_quoted(self, text: str) -> pl.DataFrame:
        block = [line.strip(" ") + "\n" for line in text.split("\n")[:-1]]
        beyond = iter(lambda: self.file.readline(MAX_LINE_CHARS), "")  # if a cell runs on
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
        return gather(rows, lines, self.wanted).with_columns(widths)

    def _whole_rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Drop what is not data, and report the rows whose cells cannot be told apart."""
        headings = {name: self.dialect.headings[k] for name, k in self.columns.items()}
        alone = pl.col(_WIDTH) == 1
        remark = pl.col("first").str.starts_with("#") | pl.col("first").str.starts_with("```")
        remark = (alone & remark).fill_null(False)
        stub = (pl.col(_WIDTH) < len(self.dialect.headings)) & pl.col("first").is_not_null()
        frame = frame.filter((holds_data(headings) | stub) & ~remark)

        widths, expected = frame[_WIDTH].to_numpy(), len(self.dialect.headings)
        short = widths <= max(self.columns.values())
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

    def _note_open_end(self, frame: pl.DataFrame) -> None:
        """A last cell that only starts like others in its column has probably lost its end."""
        name = max(self.columns, key=self.columns.__getitem__)
        if frame.is_empty() or frame[LINE][-1] != self.lines_read:
            return
        if frame[_WIDTH][-1] > self.columns[name] + 1:
            return
        self.table.unended_line, self.table.unended_column = self.lines_read, name
        last, others = frame[name][-1], frame[name][:-1]
        if last and others.str.starts_with(last).any() and not (others == last).any():
            warn(
                f"{self.table.faults.place(self.lines_read)}: the file stops at {last!r:.40}, with "
                "no line end. Check that it is not cut off."
            )


def _quotes_are_idle(codes: np.ndarray, breaks: np.ndarray) -> bool:
    """Whether each pair of quotes encloses one whole cell, so that dropping them is safe."""
    quotes = np.flatnonzero(codes == _QUOTE)
    if len(quotes) % 2:
        return False
    opening, closing = quotes[::2], quotes[1::2]
    cell = np.searchsorted(breaks, opening)
    starts = np.where(cell > 0, breaks[cell - 1] + 1, 0)
    return bool(np.all((opening == starts) & (closing + 1 == breaks[cell])))
