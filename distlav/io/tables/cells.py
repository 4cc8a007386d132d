"""Tidy the cells that come from text files and spreadsheets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from distlav.core.arrays import Texts, texts
from distlav.io.tables.formulas import unguard
from distlav.io.tables.schema import Header
from distlav.io.tables.table import LINE

# How programs and people write that a cell holds nothing, in lower case.
NOTHING = ("", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "<na>", "null", "none")
# What a spreadsheet shows for a formula that failed, in any language: #N/A, #REF!, #NV, Err:502.
FAILED_FORMULA = r"(?i)^(#N/?[ABDV]|#[^ ]+[!?]|#{3,}|Err:[0-9]+)$"
# Ends a number that was stored as one beside cells of text: its point is beyond doubt, and says
# nothing about theirs.
STORED = "e0"


def cell_text(value: object) -> str:
    """A cell of any type as text, with no digit lost."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
    return str(value)


def stored_number(value: object) -> str:
    text = cell_text(value)
    return text + STORED if "." in text and "e" not in text else text


def stored_numbers(text: pl.Expr) -> pl.Expr:
    return text.str.replace(r"^([^e]*\.[^e]*)$", "${1}" + STORED)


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


def blanked(column: pl.Series) -> pl.Series:
    """The column with null for words such as `n/a`."""
    return column.set(column.str.to_lowercase().is_in(NOTHING).fill_null(False), None)


def trim(frame: pl.DataFrame) -> pl.DataFrame:
    """Strip the text columns, and make their empty cells null."""
    stripped = frame.with_columns(pl.col(pl.String).str.strip_chars())
    return stripped.with_columns(pl.when(pl.col(pl.String) != "").then(pl.col(pl.String)))


def holds_data(header: Header) -> pl.Expr:
    """False for empty rows, rules of dashes and repeats of the header."""
    headings = {name: header.headings[k] for name, k in header.columns.items()}
    names = ["value"] if header.spread else headings
    filled = pl.any_horizontal(pl.col(name) != "-" for name in names).fill_null(False)
    repeat = pl.all_horizontal(pl.col(name).eq_missing(text) for name, text in headings.items())
    return filled & ~repeat


def unguarded(frame: pl.DataFrame) -> pl.DataFrame:
    """Take off the apostrophes that kept text from being a formula."""
    text = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    guarded = [name for name in text if frame[name].str.starts_with("'").any()]
    return frame.with_columns(unguard(pl.col(name)).alias(name) for name in guarded)
