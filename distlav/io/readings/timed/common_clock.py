"""Put readings that come at their own times on a common clock."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.core.errors import DistlavError
from distlav.io.readings.timed.channels import Instants
from distlav.io.readings.timed.records import SAMPLE, History
from distlav.io.tables.spool import Spool
from distlav.meters.readings import Measurements

_MOST_SNAPSHOTS = 10**7
_GROUP_RECORDS = 2**18
_NEVER = 2**62
_SCANNED = 0.9  # a setting with this share of a usual meter's rows is scanned with the meters


@dataclass(frozen=True)
class Clock:
    """Round times, in microseconds: `origin` and any whole number of `every` from it."""

    origin: int
    every: int
    max_age: int
    width: int  # of the spans in which records are grouped; a whole fraction of `every`

    @classmethod
    def fit(cls, origin: int, every: int, max_age: int, records_per_microsecond: float) -> Clock:
        width = every
        while width % 2 == 0 and width * records_per_microsecond > _GROUP_RECORDS:
            width //= 2
        return cls(origin, every, max_age, width)

    def span_of(self, instant: Ints) -> Ints:
        return (instant - self.origin) // self.width

    def near(self, spans: Ints) -> Iterator[int]:
        """The round times that a reading in these spans, which are in order, may serve."""
        first = -((self.max_age - spans * self.width) // self.every)
        last = ((spans + 1) * self.width - 1 + self.max_age) // self.every
        first[1:] = np.maximum(first[1:], last[:-1] + 1)
        if (last + 1 - first).clip(0).sum() > _MOST_SNAPSHOTS:
            raise DistlavError(
                f"--every and --max-age give over {_MOST_SNAPSHOTS:,} snapshots. "
                "Make --every longer, or --max-age shorter."
            )
        for start, stop in zip(first.tolist(), last.tolist(), strict=True):
            yield from (self.origin + k * self.every for k in range(start, stop + 1))


class _Side:
    """For each meter and setting, its reading that is closest to a time on one side."""

    def __init__(self, size: int, never: int) -> None:
        self.instant = np.full(size, never)
        self.value, self.sigma = np.full(size, np.nan), np.zeros(size)

    def take(self, readings: _Readings, rows: slice) -> None:
        """Where a position repeats, its last row stays."""
        at = readings.position[rows]
        self.instant[at], self.value[at] = readings.instant[rows], readings.value[rows]
        self.sigma[at] = readings.sigma[rows]


@dataclass(frozen=True, eq=False)
class _Readings:
    """Those of one span, oldest first."""

    position: Ints
    instant: Ints
    value: Floats
    sigma: Floats


class Resampler:
    """Gives each round time every meter's nearest reading, and the settings in force."""

    def __init__(
        self, spool: Spool, instants: Instants, position: Ints, meters: Measurements
    ) -> None:
        """`position` has each channel's meter or, counting on, setting; then one to be dropped."""
        self._spool, self._instants, self._position = spool, instants, position
        self._meters, self._size = len(meters), int(position[-1])
        self._filed = np.zeros(0) if meters.settings is None else meters.settings.value
        self._last_read: tuple[int, _Readings] | None = None

    def run(self, clock: Clock, spans: Ints) -> tuple[list[int], Spool, History]:
        """The times that have a reading, and the meters' readings and the settings at each."""
        count = np.zeros(self._size + 1, np.int64)
        for _, block in self._spool.blocks():
            count += np.bincount(self._position[block["channel"]], minlength=len(count))
        heard = count[: self._meters][count[: self._meters] > 0]
        scanned = count[self._meters : -1] >= _SCANNED * (np.median(heard) if len(heard) else 0)

        times, samples, history = [], Spool(SAMPLE), History()
        before, done = _Side(self._size, -_NEVER), 0
        for time in clock.near(spans):
            first, last = clock.span_of(np.array([time, time + clock.max_age]))
            start, stop = np.searchsorted(spans, [first, last + 1])
            for k in range(done, start):
                before.take(self._read(k), slice(None))
            done, after = start, _Side(self._size, _NEVER)
            for k in reversed(range(start, stop)):
                readings = self._read(k)
                now = np.searchsorted(readings.instant, time, "right")
                before.take(readings, slice(now))
                after.take(readings, slice(None, now - 1 if now else None, -1))
            ahead = after.instant - time < time - before.instant
            instant = np.where(ahead, after.instant, before.instant)
            near = np.abs(instant - time) <= clock.max_age
            meter = np.flatnonzero(near[: self._meters])
            if not (len(meter) if len(heard) else near.any()):
                continue
            sample = np.empty(len(meter), SAMPLE)
            sample["channel"] = meter
            for name in ("value", "sigma"):
                sample[name] = np.where(ahead, getattr(after, name), getattr(before, name))[meter]
            samples.append(sample)
            times.append(time)

            # A setting that is sent when it changes counts from then on, and not before. Only
            # its first report may come with the meters of this scan.
            own = slice(self._meters, None)
            held = np.where(np.isnan(before.value[own]), self._filed, before.value[own])
            in_scan = after.instant[own] <= instant[meter].max(initial=time)
            early = (ahead & near)[own] & (scanned | np.isnan(held) & in_scan)
            history.append(np.where(early, after.value[own], held))
        return times, samples, history

    def _read(self, k: int) -> _Readings:
        if self._last_read is None or self._last_read[0] != k:
            records = self._spool.group(k)
            position, instant = self._position[records["channel"]], self._instants(records)
            rows = np.flatnonzero((position < self._size) & ~np.isnan(records["value"]))
            rows = rows[np.argsort(instant[rows], kind="stable")]
            value, sigma = records["value"][rows], records["sigma"][rows]
            self._last_read = k, _Readings(position[rows], instant[rows], value, sigma)
        return self._last_read[1]
