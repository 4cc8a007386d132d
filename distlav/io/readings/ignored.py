"""Look in a table's ignored columns for anything that would change what its rows mean."""

from __future__ import annotations

import polars as pl

from distlav.io.readings.schemas import PLACE_COLUMNS
from distlav.io.readings.units import OTHER_UNITS, plain_units
from distlav.io.tables.table import InputTable

_TIME = r"[0-9]:[0-9]{2}|^[0-9]{1,4}[./-][0-9A-Za-z]{1,3}[./-][0-9]{2,4}"


def review_ignored(table: InputTable, rows: pl.DataFrame) -> None:
    """Warn of ignored columns of times or units, or that tell repeated rows apart.

    `rows` is the table's first chunk, which alone holds them.
    """
    header = table.header
    quantity = [name for name in (*PLACE_COLUMNS, "time", "date") if name in rows and name != "id"]
    shown = {name: header.headings[k] for name, k in header.shown().items() if name in rows}
    repeated = _repeated(rows, quantity) if shown else rows
    timed = "time" in rows or "date" in rows
    apart: list[tuple[int, str]] = []
    for name, heading in shown.items():
        cells, column = rows[name].drop_nulls(), f"the column {heading!r:.40} is ignored"
        if cells.is_empty() or heading in header.cautioned():
            continue
        if not timed and cells.str.contains(_TIME).all():
            table.warn(None, f"{column}, and holds times. To read a series, name it `time`")
        elif "unit" not in rows and _holds_units(cells):
            table.warn(
                None, f"{column}, and holds units. If the values are in them, name it `unit`"
            )
        elif heading and repeated.n_unique([*quantity, name]) > repeated.n_unique(quantity):
            apart.append((cells.n_unique(), column))
    if apart:  # a remark or a row number differs everywhere; a scenario or a phase has few values
        table.warn(
            None,
            f"{min(apart)[1]}, yet it tells apart rows that repeat a quantity. They are read as "
            "several meters of one snapshot. If they are different times or cases, name it `time`",
        )


def _repeated(rows: pl.DataFrame, quantity: list[str]) -> pl.DataFrame:
    """The rows that repeat a quantity, unless they are a few meters with ids of their own."""
    repeated = rows.filter(pl.struct(quantity).is_duplicated())
    if "id" in rows and 2 * len(repeated) <= len(rows):
        return repeated.filter(pl.struct(*quantity, "id").is_duplicated())
    return repeated


def _holds_units(cells: pl.Series) -> bool:
    plain = plain_units(cells.unique())
    return bool((plain.is_in(OTHER_UNITS) & (plain.str.len_chars() > 1)).any())
