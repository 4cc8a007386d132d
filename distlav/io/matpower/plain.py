"""Fast reading of tables that hold only numbers, as all large ones do."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from distlav.core.arrays import Floats

_COMMENT = re.compile(r"%.*")
_MISSING_CELL = re.compile(r",[ \t]*,")
_DIGIT = re.compile(r"[0-9]")
_LARGE = 100_000  # characters, above which Polars's start-up pays off
_MOST_COLUMNS = 100


def plain_table(body: str) -> Floats | None:
    """The matrix whose text stands between brackets; None unless it is even rows of numbers."""
    if "%" in body:
        body = _COMMENT.sub("", body)
    if ("," in body and _MISSING_CELL.search(body)) or not _DIGIT.search(body):
        return None
    if len(body) > _LARGE and (table := _tab_separated(body)) is not None:
        return table
    try:
        rows = body.replace(",", " ").replace(";", "\n").split("\n")
        return np.loadtxt(rows, comments=None, ndmin=2)
    except ValueError:
        return None


def plain_row(text: str) -> Floats | None:
    """One row, as a matrix; None unless it is only numbers."""
    if _MISSING_CELL.search(text):
        return None
    try:
        return np.array([[float(cell) for cell in text.replace(",", " ").split()]])
    except ValueError:
        return None


def _tab_separated(body: str) -> Floats | None:
    """The layout that MATPOWER's savecase writes, which Polars reads several times faster."""
    data = body.strip().removesuffix(";").encode().replace(b";\n\t", b"\n").replace(b";\n", b"\n")
    width = data.partition(b"\n")[0].count(b"\t") + 1
    if b" " in data or width > _MOST_COLUMNS:
        return None
    schema = {str(column): pl.Float64 for column in range(width)}
    try:
        frame = pl.read_csv(data, has_header=False, separator="\t", quote_char=None, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    # A short row leaves nulls; a long one could be cut to fit.
    if any(frame.null_count().row(0)) or data.count(b"\t") != len(frame) * (width - 1):
        return None
    return frame.to_numpy(writable=True)
