"""Work out how a text table was saved: its encoding, its separator and where its header is."""

from __future__ import annotations

import codecs
import csv
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

from distlav.core.errors import DistlavError
from distlav.io.tables.table import MOST_ROWS_ABOVE_HEADER, InputTable

_SEPARATORS = ",;\t| "
_MARKS = {  # UTF-32 comes first, as its mark starts like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Dialect:
    separator: str
    header_line: int
    headings: list[str]
    width: int  # above the number of headings where the rows end in a separator


def open_text(path: Path) -> TextIO:
    """Open a file in the encoding that it shows, with any line end read as a newline."""
    return path.open(encoding=_encoding(path), errors="replace")


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        block = file.read(2**16)
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        if block.count(0) > len(block) / 4:
            return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(2**16)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8"


def longest_line(table: InputTable) -> int:
    return max(schema.longest_line for schema in table.schemas)


def line_too_long(table: InputTable, line: int) -> DistlavError:
    problem = f"the line is over the limit of {longest_line(table):,} characters"
    return table.faults.error(line, problem, "Check that the file is a table with one row a line")


def find_dialect(file: TextIO, table: InputTable) -> Dialect:
    """Find the header, or else the line most like one, and leave the file just after it."""
    lines, longest = [], longest_line(table)
    for line in islice(iter(lambda: file.readline(longest + 1), ""), MOST_ROWS_ABOVE_HEADER):
        lines.append(line)
        if len(line.rstrip("\n")) > longest:
            raise line_too_long(table, len(lines))
    if not any(line.strip() for line in lines):
        raise table.faults.error(1, "the file is empty", "Export or copy it again")

    # Blanks separate only if nothing else does, or a title could pass for the header.
    trials = [(k, mark) for k in range(len(lines)) for mark in _SEPARATORS[:-1]]
    trials += [(k, " ") for k in range(len(lines))]
    headers = (trial for trial in trials if table.fit(_row(lines, *trial)[0]) == 1)
    start, separator = next(headers, None) or max(
        trials, key=lambda trial: table.fit(_row(lines, *trial)[0])
    )
    headings, end = _row(lines, start, separator)
    below = [k for k in range(end, len(lines)) if lines[k].strip()]
    widths = Counter(len(_row(lines, k, separator)[0]) for k in below)
    usual_width = max(widths, key=widths.__getitem__, default=0)
    file.seek(0)
    for _ in range(end):
        file.readline()
    return Dialect(separator, end, headings, max(len(headings), usual_width))


def _row(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """The cells of the row that starts at `lines[start]`, and where the next one starts."""
    rest = (line.strip(" \n\ufeff") + "\n" for line in lines[start:])
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return [cell.strip() for cell in next(reader)], start + reader.line_num
    except csv.Error:
        return [], start + 1
