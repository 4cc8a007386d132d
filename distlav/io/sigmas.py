"""Read the sigmas that an earlier series suggested, to use them in another run."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Floats
from distlav.core.errors import name_some, warn
from distlav.io.series import Series
from distlav.io.tables.numbers import NumberReader
from distlav.io.tables.read import open_table
from distlav.io.tables.schema import Schema
from distlav.io.tables.table import LINE, Chunk
from distlav.meters.ids import NOT_FOUND, IdIndex
from distlav.meters.readings import Measurements

_COLUMN = "suggested_sigma"
_LAYOUT = Schema(required=("id", _COLUMN), numeric=(_COLUMN,))
_SAMPLES = 15


def sigma_factors(source: Any, meters: Measurements) -> Floats:
    """What to multiply each meter's sigma by, given a table with `id` and `suggested_sigma`.

    A meter without a suggestion keeps its sigma, as does one that is exact or switched off.
    """
    table = open_table(source, _LAYOUT, "sigmas")
    faults, chunks = table.faults, list(table.chunks)
    if not any(len(chunk) for chunk in chunks):
        faults.raise_any()
        raise faults.error(None, "there are no rows under the header", "Add one row a meter")
    rows = pl.concat(chunks)
    lines, ids = rows[LINE].to_numpy(), rows["id"].fill_null("")
    (suggested,) = NumberReader(table).read(Chunk(rows, faults), [_COLUMN])
    meter = IdIndex(pl.Series(meters.ids().tolist(), dtype=pl.String)).find(ids)
    known, sigma = meter != NOT_FOUND, meters.sigma.take(meter, mode="clip")
    again = known & ~pl.Series(meter).is_first_distinct().to_numpy()
    weighed = known & (sigma > 0) & np.isfinite(sigma)

    for bad, problem, remedy in (
        (again, "has an earlier row", "Keep one row for it"),
        (weighed & (suggested <= 0), "needs a sigma above 0", "Give one, or leave the cell empty"),
    ):
        faults.add(lines, bad, lambda row: (f"meter {ids[row]} {problem}", remedy))  # noqa: B023
    faults.raise_any()
    if not known.any():
        problem = f"none of its meters, such as {ids[0]}, is among the readings"
        raise faults.error(None, problem, "Give the meter_stats of a series with these meters")
    if not known.all():
        warn(f"{faults.name}: the readings have no meter {name_some(ids.filter(~known).to_list())}")
    factors, changed = np.ones(len(meters)), weighed & ~np.isnan(suggested)
    factors[meter[changed]] = suggested[changed] / sigma[changed]
    return factors


def typical_meters(series: Series) -> Measurements:
    """The meters with their usual sigmas: a sigma may follow the reading's size or quality."""
    sample = np.unique(np.linspace(0, len(series) - 1, _SAMPLES).astype(int)).tolist()
    sigma = np.median([series.snapshot(number).sigma for number in sample], axis=0)
    return dataclasses.replace(series.meters, sigma=sigma)
