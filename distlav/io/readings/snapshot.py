"""Read one snapshot of readings."""

from __future__ import annotations

from typing import Any

from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.io.grids import GridSource, as_grid
from distlav.io.readings.options import ReadingOptions
from distlav.io.readings.rows import Rows
from distlav.io.readings.sources import Sources
from distlav.io.readings.timed.collect import collect
from distlav.io.readings.timed.stamps import Stamps
from distlav.io.tables.times import label_of, order_times
from distlav.meters.readings import Measurements

_MOST_SPELLINGS_KEPT = 8
_SEVERAL_TIMES = "Read them with `read_series`, or keep the rows of one time."


def read_measurements(source: Any, grid: Grid | GridSource, **options: Any) -> Measurements:
    """Read the meters of one snapshot.

    `source` is a file (CSV or other delimited text, .xlsx, Parquet, GridPACK XML), a pandas or
    polars DataFrame, a mapping from column names to arrays, or a list of those. One
    `DistlavError` lists the bad rows. The options are the keywords of `read_series`.
    """
    sources = Sources(source, as_grid(grid), ReadingOptions.check(**options))
    if sources.options.every is None and sources.points is None:
        return _read_one_time(sources)
    found = collect(sources)
    if isinstance(found, Measurements):
        return found
    if len(found.times) > 1:
        times = f"{found.times[0]} and {found.times[1]}"
        raise DistlavError(f"The readings have several times, such as {times}. {_SEVERAL_TIMES}")
    return found.readings(0)


def _read_one_time(sources: Sources) -> Measurements:
    """Rows that all have one time read as if they had none."""
    stamps = Stamps(sources)

    def take(number: int, rows: Rows) -> None:
        stamps.number(number, rows)
        if len(stamps) > _MOST_SPELLINGS_KEPT:  # a long series need not fill the memory
            _refuse_several_times(stamps)
        sources.keep(number, rows.frame())

    sources.read(take)
    if len(stamps):
        _refuse_several_times(stamps)
    return sources.combine()[0]


def _refuse_several_times(stamps: Stamps) -> None:
    moments, position = order_times(stamps.read().first)
    if len(moments) > 1:
        other = int((position != position[0]).argmax())
        one, another = (label_of(moments[position[k]]) for k in (0, other))
        raise DistlavError(
            f"{stamps.place(other)}: the readings have several times, such as {one} and "
            f"{another}. {_SEVERAL_TIMES}"
        )
