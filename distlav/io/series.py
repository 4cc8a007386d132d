"""Read a time series of readings. Its snapshots wait on disk, so memory does not grow with them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from distlav.core.arrays import Floats
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.io.grids import GridSource, as_grid
from distlav.io.readings.options import ReadingOptions
from distlav.io.readings.sources import Sources
from distlav.io.readings.timed.collect import collect
from distlav.io.readings.timed.records import Snapshots
from distlav.meters.readings import Measurements
from distlav.meters.settings import Settings


@dataclass(frozen=True, eq=False)
class Scan:
    """The readings of one time, in the order and units of `Series.meters`."""

    time: str
    value: Floats  # NaN where a meter is absent
    sigma: Floats  # an absent meter keeps the sigma of its first row
    settings: Settings | None = None  # those in force, in the order of `Series.meters.settings`


class Series:
    """Snapshots of one set of meters. `read_series` makes one. A pickle holds all its readings."""

    times: list[str]  # in chronological order
    meters: Measurements  # every meter that ever reports, with the first snapshot's readings

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        self.times, self.meters = snapshots.times, snapshots.readings(0)

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Scan]:
        return map(self.snapshot, range(len(self)))

    def __repr__(self) -> str:
        span = f"{self.times[0]} to {self.times[-1]}"
        return f"<Series: {len(self):,} snapshots of {len(self.meters):,} meters, {span}>"

    def snapshot(self, k: int) -> Scan:
        """Load the readings at `times[k]`."""
        readings = self._snapshots.readings(k)
        return Scan(self.times[k], readings.value, readings.sigma, readings.settings)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the meters, times and readings, whatever the files' format."""
        digest = hashlib.sha256(json.dumps([self.times, self.meters.ids().tolist()]).encode())
        for column in self._columns():
            gaps = np.isnan(column)  # which may have any of many patterns of bits
            plain = np.where(gaps, np.nan, column) if gaps.any() else column
            digest.update(np.ascontiguousarray(plain, "<f8").data)
        return digest.hexdigest()

    def close(self) -> None:
        """Free the temporary file now, and not only when the series is dropped."""
        self._snapshots.close()

    def _columns(self) -> Iterator[np.ndarray]:
        """Stored fingerprints must hold: what is new counts only where present, and no device."""
        meters, settings = self.meters, self.meters.settings
        for name, column in meters.columns().items():
            if name not in ("value", "sigma", "device"):
                yield column
        if settings is not None:
            yield from (settings.kind, settings.bus, settings.branch)
        for snapshot in self:
            yield from (snapshot.value, snapshot.sigma)
            if snapshot.settings is not None:
                yield snapshot.settings.value


def read_series(
    sources: Any,
    grid: Grid | GridSource,
    *,
    points: Any = None,
    every: str | timedelta | None = None,
    max_age: str | timedelta | None = None,
    timezone: str | tzinfo | None = None,
    time_format: str | None = None,
    quality: Mapping[Any, str] | None = None,
) -> Series:
    """Read readings that have a `time` column, from any source that `read_measurements` takes.

    Rows may come in any order and from several sources. A source without times holds in every
    snapshot. Every row is checked before this returns.

    Args:
        points: A point map, which lets the sources be long or wide exports of tags.
        every: Make snapshots at round times, such as "15min", from each meter's nearest reading.
        max_age: How far from its snapshot a reading may be. By default, half of `every`.
        timezone: The zone of times that have no offset, such as "Europe/Berlin".
        time_format: How times are written, in the codes of `strptime`.
        quality: What quality codes mean, such as `{0: "good", "S": "suspect", 1: "bad"}`.
    """
    options = ReadingOptions.check(
        points=points,
        every=every,
        max_age=max_age,
        timezone=timezone,
        time_format=time_format,
        quality=quality,
    )
    found = collect(Sources(sources, as_grid(grid), options))
    if isinstance(found, Measurements):
        raise DistlavError(
            "The readings have no times. Add a `time` column, or use `read_measurements`."
        )
    return Series(found)


def open_readings(sources: Any, grid: Grid, **options: Any) -> Measurements | Series:
    """Read a series if any source has times, and otherwise one snapshot, with packed ids."""
    checked = replace(ReadingOptions.check(**options), packed_ids=True)
    return read_sources(Sources(sources, grid, checked))


def read_sources(sources: Sources) -> Measurements | Series:
    found = collect(sources)
    return found if isinstance(found, Measurements) else Series(found)
