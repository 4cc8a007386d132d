"""Gather rows into `Measurements`, keep their ids apart, and set their settings beside them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Texts, texts
from distlav.core.errors import DistlavError, name_some, warn
from distlav.grid.model import Grid
from distlav.io.readings.units import FIRST_SETTING, TYPE_NAMES
from distlav.io.tables.cells import shared_texts
from distlav.io.tables.distinct import Distinct
from distlav.meters.ids import ids_as, packed_ids, plain_id
from distlav.meters.readings import AT_BUS, BLANKS, Measurements
from distlav.meters.settings import Settings

_COLUMNS = ("kind", "bus", "branch", "value", "sigma", "scale")


def assemble(
    rows: pl.DataFrame, names: Sequence[str], grid: Grid, packed: bool = False
) -> tuple[Measurements, Ints]:
    """The meters and settings of rows that have a `source`, whose `names` are given.

    Also returns each row's position among the meters or, counting on after them, the settings.
    """
    is_setting = (rows["kind"] >= FIRST_SETTING).to_numpy()
    position = np.cumsum(~is_setting, dtype=np.int32) - 1
    settings = None
    if is_setting.any():
        settings, number = _settings(rows.filter(is_setting), names, grid)
        rows = rows.filter(~is_setting)
        position[is_setting] = len(rows) + number
    columns: dict[str, Any] = {name: rows[name].to_numpy(writable=True) for name in _COLUMNS}
    for name, blank in BLANKS.items():
        if name in rows:
            column = rows[name].fill_null(blank)
            columns[name] = _one_spelling(column) if blank == "" else column.to_numpy(writable=True)
    used = {
        name for name, blank in BLANKS.items() if name in rows and (columns[name] != blank).any()
    }
    for name in BLANKS.keys() - used - ({"injector"} if "element" in used else set()):
        columns.pop(name, None)
    ids = _distinct_ids(rows["id"], rows["source"].to_numpy(), names)
    if ids is not None:
        columns["id"] = packed_ids(ids) if packed else ids_as(object, ids)
    return Measurements(**columns, settings=settings), position


def as_rows(readings: Measurements) -> pl.DataFrame:
    """The rows that `assemble` turns into these readings."""
    columns = {
        name: pl.Series(column.tolist(), dtype=pl.String) if column.dtype == object else column
        for name, column in readings.columns().items()
    }
    ids = [None] * len(readings) if readings.id is None else readings.ids().tolist()
    parts = [pl.DataFrame({**columns, "id": pl.Series(ids, dtype=pl.String)})]
    if (settings := readings.settings) is not None:
        fields = dataclasses.asdict(settings)
        fields["id"] = pl.Series(settings.id.tolist(), dtype=pl.String).replace("", None)
        fields["kind"] = settings.kind + FIRST_SETTING
        parts.append(pl.DataFrame(fields).with_columns(sigma=0.0, scale=1.0))
    rows = pl.concat(parts, how="diagonal_relaxed")
    return rows.cast({pl.selectors.integer(): pl.Int32, pl.selectors.float(): pl.Float64})


def _settings(rows: pl.DataFrame, names: Sequence[str], grid: Grid) -> tuple[Settings, Ints]:
    """One setting for each kind and place, and each row's among them."""
    number, firsts = Distinct().number(rows.select("kind", "bus", "branch"))
    kind, bus, branch, given = (rows[name].to_numpy() for name in _COLUMNS[:4])

    def describe(row: int) -> str:
        at_bus = branch[row] == AT_BUS
        place = (
            f"bus {grid.buses.id[bus[row]]}"
            if at_bus
            else f"branch {grid.branches.id[branch[row]]}"
        )
        return f"{names[rows['source'][row]]}: the {TYPE_NAMES[kind[row]]} of {place}"

    value, reported = np.full(len(firsts), np.nan), ~np.isnan(given)
    value[number[reported]] = given[reported]
    for row in np.flatnonzero(reported & (given != value[number]))[:1].tolist():
        raise DistlavError(
            f"{describe(row)} is given as {given[row]:g} and as {value[number[row]]:g}. "
            "Keep one, give each a time, or give a breaker the `bus` at its end."
        )
    ids = rows["id"].gather(firsts)
    for row in (rows["id"] != ids.gather(number)).arg_true()[:1]:
        warn(
            f"{describe(row)} comes from both {ids[int(number[row])]} and {rows['id'][row]}, and "
            "the latest counts. If they are breakers, give each the `bus` at its end."
        )
    place = kind[firsts] - FIRST_SETTING, bus[firsts], branch[firsts]
    return Settings(*place, value, shared_texts(ids)), number


def _one_spelling(names: pl.Series) -> Texts:
    """`RTU 1` and `rtu 1` are one name, spelled as it first is."""
    spelling, firsts = Distinct().number(names.to_frame())
    name, heads = Distinct().number(plain_id(names.gather(firsts)).to_frame())
    return texts(names.gather(firsts[heads]))[name][spelling]


def _distinct_ids(ids: pl.Series, source: Ints, names: Sequence[str]) -> pl.Series | None:
    """An id that two sources use becomes `north:a1`, and a missing one `north:#7`."""
    if ids.null_count() == len(ids) and np.all(source[:1] == source[-1:]):
        return None
    if ids.has_nulls() or _may_repeat(ids):
        frame = pl.DataFrame({"id": ids, "source": source})
        repeated = frame.drop_nulls().filter(pl.struct("id", "source").is_duplicated())
        for (number,), same in repeated.group_by("source", maintain_order=True):
            listed = name_some(same["id"].unique(maintain_order=True).to_list())
            warn(f"{names[number]}: several meters share each of the ids {listed}.")
        prefix = pl.lit(pl.Series(names).gather(source)) + ":"
        count = pl.int_range(1, pl.len() + 1).over("source").cast(pl.String)
        ids = frame.select(
            pl.when(pl.col("id").is_null())
            .then(prefix + "#" + count)
            .when(pl.col("source").min().over("id") != pl.col("source").max().over("id"))
            .then(prefix + pl.col("id"))
            .otherwise("id")
        ).to_series()
    return ids


def _may_repeat(ids: pl.Series) -> bool:
    hashes = np.sort(ids.hash().to_numpy())  # a fraction of the memory of a table of the texts
    return bool(np.any(hashes[1:] == hashes[:-1]))
