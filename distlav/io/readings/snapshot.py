"""Read one snapshot of readings."""

from __future__ import annotations

from typing import Any

from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.io.readings.rows import Rows
from distlav.io.readings.sources import Sources
from distlav.meters.readings import Measurements

_MOST_SPELLINGS_KEPT = 8


def read_measurements(source: Any, grid: Grid) -> Measurements:
    """Read the meters of one snapshot.

    `source` is a file (CSV or other delimited text, .xlsx, Parquet, GridPACK XML), a pandas or
    polars DataFrame, a mapping from column names to arrays, or a list of those. One
    `DistlavError` lists the bad rows.
    """
    sources = Sources(source, grid)
    parts: list[tuple[int, Rows]] = []

    def take(number: int, rows: Rows) -> None:
        if rows.time is not None:
            spelling = sources.number_times(number, rows.time, rows.line)
            if spelling.max() >= _MOST_SPELLINGS_KEPT:  # a long series need not fill the memory
                _refuse_several_times(sources)
        parts.append((number, rows))

    sources.read(take)
    _refuse_several_times(sources)
    return sources.combine(parts)


def _refuse_several_times(sources: Sources) -> None:
    labels, position = sources.times()
    if len(labels) > 1:
        other = int((position != position[0]).argmax())
        raise DistlavError(
            f"{sources.first_place_of(other)}: the readings have several times, such as "
            f"{labels[position[0]]} and {labels[position[other]]}. "
            "Read them with `read_series`, or keep the rows of one time."
        )
