"""Write a series as a historian exports it: a column for each tag, and a point map beside it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from distlav.grid.model import Grid
from distlav.io.readings.write import Tabulator
from distlav.io.tables.write import whole_file, write_csv
from distlav.meters.readings import Measurements

_NO_REPORT = "I/O Timeout"


def write_export(
    path: Path, points: Path, grid: Grid, snapshots: Iterable[tuple[str, Measurements]]
) -> None:
    """Write each (time, readings) as a row of CSV. The first snapshot's sigmas go in the map."""
    tabulator = Tabulator(grid)
    rows = ((time, pl.concat(tabulator.frames(now), how="diagonal")) for time, now in snapshots)
    first = next(rows)
    tags = _tags(first[1])
    with whole_file(path) as file:
        file.write(f"Time,{','.join(tags)}\n".encode())
        for time, frame in itertools.chain([first], rows):
            cells = frame["value"].cast(pl.String).fill_null(_NO_REPORT)
            file.write(f"{time.replace('T', ' ')},{cells.str.join(',').item()}\n".encode())
        write_csv({"tag": tags} | first[1].drop("value").to_dict(), points)


def _tags(places: pl.DataFrame) -> pl.Series:
    """`BUS38.BR96.P`, and `BUS38.BR96.P.2` for a second of that name."""
    plain = {
        name: pl.col(name).str.replace_all(r"[^A-Za-z0-9]", "_").str.to_uppercase()
        for name in ("bus", "branch", "type")
    }
    parts = "BUS" + plain["bus"], "BR" + plain["branch"], plain["type"]
    tag = pl.concat_str(parts, separator=".", ignore_nulls=True)
    number = pl.int_range(1, pl.len() + 1).over(tag)
    return places.select(
        tag=pl.when(number > 1).then(pl.format("{}.{}", tag, number)).otherwise(tag)
    )["tag"]
