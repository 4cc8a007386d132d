"""Read a time series of readings. Its snapshots wait on disk, so memory does not grow with them."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.io.readings.rows import Rows
from distlav.io.readings.sources import Sources
from distlav.io.tables.cells import shared_texts
from distlav.io.tables.spool import Spool
from distlav.io.tables.table import SCREENFUL
from distlav.meters.readings import Measurements
from distlav.meters.settings import Settings

# A channel is a distinct id, kind and place. It is one meter if it has an id, and otherwise as
# many as the snapshot with most rows for it shows.
_CHANNEL = ["id", "kind", "bus", "branch"]
_RECORD = np.dtype(
    [
        ("key", np.int32),  # how the row spells its time
        ("channel", np.int32),
        ("source", np.int32),
        ("line", np.int64),
        ("value", float),  # both in the unit of the channel's first row
        ("sigma", float),
    ]
)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The readings of one time, in the order and units of `Series.meters`."""

    time: str
    value: Floats  # NaN where a meter is absent
    sigma: Floats  # an absent meter keeps the sigma of its first row
    settings: Settings | None = None  # those in force, in the order of `Series.meters.settings`


class Series:
    """Snapshots of one set of meters. `read_series` makes one."""

    times: list[str]  # in chronological order
    meters: Measurements  # every meter that ever reports, with the first snapshot's readings

    def __init__(self, times: list[str], meters: Measurements, first_meter: Ints, spool: Spool):
        self.times = times
        self._unread, self._first_meter, self._spool = meters, first_meter, spool
        first = self.snapshot(0)
        self.meters = dataclasses.replace(meters, value=first.value, sigma=first.sigma)

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Snapshot]:
        return map(self.snapshot, range(len(self)))

    def __repr__(self) -> str:
        span = f"{self.times[0]} to {self.times[-1]}"
        return f"<Series: {len(self):,} snapshots of {len(self.meters):,} meters, {span}>"

    def snapshot(self, k: int) -> Snapshot:
        """Load the readings at `times[k]`."""
        records = self._spool.group(range(len(self))[k])
        meter = self._first_meter[records["channel"]] + _occurrence(records["channel"])
        value, sigma = self._unread.value.copy(), self._unread.sigma.copy()
        value[meter], sigma[meter] = records["value"], records["sigma"]
        return Snapshot(self.times[k], value, sigma)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the meters, times and readings, whatever the files' format."""
        meters = self.meters
        digest = hashlib.sha256(json.dumps([self.times, meters.ids().tolist()]).encode())
        for column in (meters.kind, meters.bus, meters.branch, meters.scale):
            digest.update(column.astype("<f8").data)
        for snapshot in self:
            for column in (snapshot.value, snapshot.sigma):
                digest.update(np.where(np.isnan(column), np.nan, column).astype("<f8").data)
        return digest.hexdigest()

    def close(self) -> None:
        """Free the temporary file now, and not only when the series is dropped."""
        self._spool.close()


def read_series(sources: Any, grid: Grid) -> Series:
    """Read readings that have a `time` column, from any source that `read_measurements` takes.

    Rows may come in any order and from several sources. A source without times holds in every
    snapshot. Every row is checked before this returns.
    """
    readings = open_readings(sources, grid)
    if not isinstance(readings, Series):
        raise DistlavError(
            "The readings have no times. Add a `time` column, or use `read_measurements`."
        )
    return readings


def open_readings(sources: Any, grid: Grid) -> Measurements | Series:
    """Read a series if any source has times, and otherwise one snapshot."""
    return _Collector(Sources(sources, grid)).collect()


class _Collector:
    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.untimed: list[tuple[int, Rows]] = []
        self.channels = pl.DataFrame()  # the first row of each

    @cached_property
    def spool(self) -> Spool:
        return Spool(_RECORD)

    def collect(self) -> Measurements | Series:
        self.sources.read(self._take)
        times, position = self.sources.times()
        if not times:
            return self.sources.combine(self.untimed)
        self.spool.regroup(position)
        return Series(times, *self._meters(self._count_meters(times)), self.spool)

    def _take(self, source: int, rows: Rows) -> None:
        if rows.time is None:
            self.untimed.append((source, rows))
            return
        channel = self._find_channels(source, rows)
        to_first_unit = rows.readings.scale / self.channels["scale"].to_numpy()[channel]
        records = np.empty(len(channel), _RECORD)
        records["key"] = self.sources.number_times(source, rows.time, rows.line)
        records["channel"], records["source"], records["line"] = channel, source, rows.line
        records["value"] = rows.readings.value * to_first_unit
        records["sigma"] = rows.readings.sigma * to_first_unit
        self.spool.append(records)

    def _find_channels(self, source: int, rows: Rows) -> Ints:
        names = ("kind", "bus", "branch", "sigma", "scale")
        frame = pl.DataFrame({name: getattr(rows.readings, name) for name in names})
        device = "" if rows.readings.device is None else rows.readings.device.tolist()
        frame = frame.with_columns(
            id=rows.id.fill_null(""),
            source=source,
            device=pl.Series(device, dtype=pl.String) if device else pl.lit(""),
        )
        known = frame.clear() if self.channels.is_empty() else self.channels
        new = frame.join(known, _CHANNEL, "anti", maintain_order="left")
        if len(new):
            new = new.unique(_CHANNEL, keep="first", maintain_order=True)
            self.channels = pl.concat([known, new], rechunk=True)
        numbered = self.channels.select(_CHANNEL).with_row_index("channel")
        return frame.join(numbered, _CHANNEL, "left", maintain_order="left")["channel"].to_numpy()

    def _count_meters(self, times: list[str]) -> Ints:
        """How many meters each channel has. A meter with an id may report once a snapshot."""
        named = (self.channels["id"] != "").to_numpy()
        count = np.ones(len(named), np.int64)
        errors: list[str] = []
        for k, time in enumerate(times):
            records = self.spool.group(k)
            channel = records["channel"]
            occurrence = _occurrence(channel)
            again = np.flatnonzero(occurrence)
            np.maximum.at(count, channel[again], occurrence[again] + 1)
            for row in again[named[channel[again]]][: SCREENFUL - len(errors)]:
                first = records[np.argmax(channel == channel[row])]
                errors.append(self._reported_twice(first, records[row], time))
        if errors:
            raise DistlavError("\n".join(errors))
        return count

    def _reported_twice(self, first: np.void, second: np.void, time: str) -> str:
        here, there = (self.sources.place(int(r["source"]), r["line"]) for r in (second, first))
        return (
            f"{here}: meter {self.channels['id'][int(first['channel'])]} already has a reading at "
            f"{time} ({there}). Remove one, give two meters two ids, or add the UTC offset where "
            "the clocks went back."
        )

    def _meters(self, count: Ints) -> tuple[Measurements, Ints]:
        """All meters in the order of their sources, and the first meter of each channel."""
        timed = self.channels[np.repeat(np.arange(len(count)), count)]
        parts = list(self.untimed)
        for (source,), part in timed.group_by("source", maintain_order=True):
            names = ("kind", "bus", "branch", "scale")
            columns: dict[str, Any] = {name: part[name].to_numpy() for name in names}
            unread = np.full(len(part), np.nan)
            readings = Measurements(**columns, value=unread, sigma=part["sigma"].to_numpy())
            if (part["device"] != "").any():
                readings = dataclasses.replace(readings, device=shared_texts(part["device"]))
            ids = part["id"].replace("", None)
            parts.append((source, Rows(readings, np.arange(len(part)), ids, None)))
        parts.sort(key=lambda part: part[0])

        first_meter = np.cumsum(count) - count
        for source, rows in self.untimed:
            first_meter[self.channels["source"].to_numpy() > source] += len(rows.line)
        return self.sources.combine(parts), first_meter


def _occurrence(channel: Ints) -> Ints:
    """For each row, how many earlier rows have its channel."""
    order = np.argsort(channel, kind="stable")
    ordered = channel[order]
    occurrence = np.empty(len(channel), np.int64)
    occurrence[order] = np.arange(len(channel)) - np.searchsorted(ordered, ordered)
    return occurrence
