"""Tidy the cells that come from text files and spreadsheets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from distlav.core.arrays import Texts, texts
from distlav.io.tables.formulas import unguard
from distlav.io.tables.table import LINE

# How programs and people write that a cell holds nothing, in lower case.
NOTHING = ("", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "<na>", "null", "none")


def cell_text(value: object) -> str:
    """A cell of any type as text, with no digit lost."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
    return str(value)


def gather(
    rows: Sequence[Sequence[str]], lines: Sequence[int], columns: Mapping[str, int]
) -> pl.DataFrame:
    """Turn rows of any length into the columns at the given positions."""
    cells = {
        name: pl.Series([row[k] if k < len(row) else None for row in rows], dtype=pl.String)
        for name, k in columns.items()
    }
    return pl.DataFrame({**cells, LINE: pl.Series(lines, dtype=pl.Int64)})


def shared_texts(column: pl.Series) -> Texts:
    """A column of few distinct texts as an array that stores each once, with "" for null."""
    filled = column.fill_null("")
    distinct = filled.unique()
    return texts(distinct)[filled.cast(pl.Enum(distinct)).to_physical().to_numpy()]


def trim(frame: pl.DataFrame) -> pl.DataFrame:
    """Strip the text columns, and make their empty cells null."""
    stripped = frame.with_columns(pl.col(pl.String).str.strip_chars())
    return stripped.with_columns(pl.when(pl.col(pl.String) != "").then(pl.col(pl.String)))


def holds_data(headings: Mapping[str, str]) -> pl.Expr:
    """False for empty rows, rules of dashes and repeats of the header."""
    filled = pl.any_horizontal(pl.col(name) != "-" for name in headings).fill_null(False)
    repeat = pl.all_horizontal(pl.col(name).eq_missing(text) for name, text in headings.items())
    return filled & ~repeat


def unguarded(frame: pl.DataFrame) -> pl.DataFrame:
    """Take off the apostrophes that kept text from being a formula."""
    text = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    guarded = [name for name in text if frame[name].str.starts_with("'").any()]
    return frame.with_columns(unguard(pl.col(name)).alias(name) for name in guarded)
