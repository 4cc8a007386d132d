"""Read all sources into a spool, and make snapshots of it."""

from __future__ import annotations

from datetime import datetime, time
from functools import cached_property
from typing import Any

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.errors import DistlavError, warn
from distlav.io.readings.rows import Rows
from distlav.io.readings.sources import Sources
from distlav.io.readings.timed import clock_change
from distlav.io.readings.timed.channels import Channels, Instants, is_meter
from distlav.io.readings.timed.common_clock import Clock, Resampler
from distlav.io.readings.timed.records import RECORD, History, Snapshots
from distlav.io.readings.timed.repeats import Repeats
from distlav.io.readings.timed.stamps import Stamps
from distlav.io.tables.moments import Moment
from distlav.io.tables.spool import Spool
from distlav.io.tables.times import (
    MICROSECOND,
    form_of,
    in_microseconds,
    label_of,
    order_times,
    zero_of,
)
from distlav.meters.readings import Measurements

_DOUBLED = 1.75  # a snapshot with so many times the usual rows for each quantity holds two
_SPARSE = 0.6  # snapshots with a smaller share of the meters, on average, are parts of scans


def collect(sources: Sources) -> Measurements | Snapshots:
    """Read snapshots if any source has times, and otherwise one set of readings."""
    return _Collector(sources).collect()


class _Collector:
    def __init__(self, sources: Sources) -> None:
        self.sources, self.options = sources, sources.options
        self.stamps, self.channels = Stamps(sources), Channels()
        self.timed_sources: set[int] = set()
        self.moments: list[Any] = []  # by key

    @cached_property
    def spool(self) -> Spool:
        return Spool(RECORD)

    def collect(self) -> Measurements | Snapshots:
        self.sources.read(self._take)
        if not len(self.stamps):
            if self.options.every is not None:
                warn("--every is not used, as the readings have no times.")
            return self.sources.combine()[0]
        self._read_times()
        return self._by_time() if self.options.every is None else self._by_clock()

    def _take(self, source: int, rows: Rows) -> None:
        records = np.empty(len(rows.line), RECORD)
        records["key"], records["late"] = self.stamps.number(source, rows)
        records["channel"], to_first_unit = self.channels.find(source, rows)
        records["source"], records["line"] = source, rows.line
        records["value"], records["sigma"] = rows.value * to_first_unit, rows.sigma * to_first_unit
        self.spool.append(records)
        if not rows.tagged:
            self.timed_sources.add(source)

    def _read_times(self) -> None:
        read = self.stamps.read()
        self.moments = [*read.first, *read.again.values()]
        if read.again:
            second_key = np.full(len(read.first), -1)
            second_key[list(read.again)] = len(read.first) + np.arange(len(read.again))
            clock_change.mark_second_pass(
                self.spool, self._instants(), second_key, len(self.channels), self._describe
            )

    def _instants(self) -> Instants:
        of_key = in_microseconds(self.moments)
        return lambda records: of_key[records["key"]] + records["late"]

    def _by_time(self) -> Snapshots:
        """A snapshot for each time at which a meter has a row."""
        distinct, rank = order_times(self.moments)
        moments = [distinct[k] for k in self.spool.regroup(lambda records: rank[records["key"]])]
        rows, unnamed, further = self._identify(lambda records: rank[records["key"]])
        self._check_for_fused(moments, unnamed, further)
        if not self.options.forecast:
            self._check_synchronised(moments, rows[rows > 0])
        meters, position = self._meters()
        groups = np.flatnonzero(rows > 0 if rows.any() else rows == 0).tolist()
        times = [label_of(moments[k]) for k in groups]
        history = self._hold_settings(meters, position, groups)
        return Snapshots(times, meters, position, self.spool, groups, history)

    def _by_clock(self) -> Snapshots:
        """A snapshot for each round time that has a reading near it."""
        zero, first = zero_of(self.moments[0]), self.moments[0]
        if zero is None or self.options.every is None:
            raise DistlavError(
                f"{self.stamps.place(0)}: --every needs dates or times of day, and the time "
                f"{label_of(first)} is {form_of(first)}. Give --time-format, or leave out --every."
            )
        instants, start = self._instants(), min(self.moments)
        if _is_local(first):
            clock_change.warn_of_steps_back(
                self.spool, instants, len(self.channels), self._describe
            )
        origin = zero
        if isinstance(start, datetime):  # midnight, so that whole hours and days are local ones
            zone = self.options.zone or start.tzinfo
            origin = datetime.combine((start.astimezone(zone) if zone else start), time(), zone)
        every, max_age = self.options.every // MICROSECOND, self.options.max_age // MICROSECOND
        rate = self.spool.size / ((max(self.moments) - start) // MICROSECOND + every)
        clock = Clock.fit((origin - zero) // MICROSECOND, every, max_age, rate)
        spans = self.spool.regroup(lambda records: clock.span_of(instants(records)))
        self._identify(instants)
        meters, position = self._meters()
        found, samples, history = Resampler(self.spool, instants, position, meters).run(
            clock, spans
        )
        self.spool.close()
        if not found:
            raise DistlavError(
                f"{self.stamps.place(0)}: no reading is within {self.options.max_age} of a round "
                f"time; the first is at {label_of(start)}. Give a longer --max-age."
            )
        times = [label_of(zero + instant * MICROSECOND) for instant in found]
        groups = list(range(len(times)))
        return Snapshots(times, meters, np.arange(len(meters)), samples, groups, history)

    def _identify(self, instants: Instants) -> Ints:
        """Settle which records are of which meter. Returns the counts of `Repeats.settle`."""
        self.channels.join_spellings(self.spool, instants)
        if len(self.timed_sources) > 1:
            self.channels.part_sources(self.spool, instants)
        return Repeats(self.channels, self.sources, self._time_of).settle(self.spool, instants)

    def _meters(self) -> tuple[Measurements, Ints]:
        """All meters and settings, each channel's position among them, and one past their end."""
        meters, position = self.sources.combine(self.channels.table.with_columns(value=np.nan))
        return meters, np.append(position, len(meters) + len(meters.settings or ()))

    def _hold_settings(self, meters: Measurements, position: Ints, groups: list[int]) -> History:
        history, shown = History(), set(groups)
        if meters.settings is not None:
            value = meters.settings.value.copy()
            for k in range(len(self.spool)):
                records = self.spool.group(k)
                setting = position[records["channel"]] - len(meters)
                rows = np.flatnonzero((setting >= 0) & (setting < len(value)))
                rows = rows[~np.isnan(records["value"][rows])]
                value[setting[rows]] = records["value"][rows]
                if k in shown:
                    history.append(value)
        return history

    def _check_for_fused(self, moments: list[Moment], unnamed: Ints, further: Ints) -> None:
        """Without ids, two snapshots under one time would pass for twice the meters."""
        groups = np.flatnonzero(unnamed)
        per_quantity = unnamed[groups] / (unnamed[groups] - further[groups])
        if not further.any():
            return
        at_night = np.zeros(len(groups), bool)
        if _is_local(moments[0]):
            at_night = clock_change.at_night(in_microseconds(moments)[groups])
        doubled = per_quantity >= _DOUBLED * per_quantity.min()
        suspect = doubled if doubled.any() or not at_night.all() else per_quantity >= _DOUBLED
        if suspect.any():
            k = int(groups[suspect][0])
            message = (
                f"{self._place(self.spool.group(k)[-1])}: the rows at {label_of(moments[k])} give "
                "their quantities twice, as two snapshots with one time would. Give --timezone or "
                "the UTC offsets if the clocks went back, or ids if these are further meters."
            )
            if doubled.any() and at_night[doubled].all():
                raise DistlavError(message)
            warn(message)

    def _check_synchronised(self, moments: list[Moment], rows: Ints) -> None:
        meters = int(self.channels.mask(is_meter()).sum())
        on_clock = zero_of(moments[0]) is not None
        if on_clock and len(rows) and rows.max() < meters and rows.mean() <= _SPARSE * meters:
            warn(
                f"{self.stamps.place(0)}: the times look unsynchronised: {meters:,} meters report "
                f"at {len(rows):,} different times, and at most {rows.max():,} at once. To put "
                "them on a common clock give --every, as in --every 15min --max-age 30s."
            )

    def _place(self, record: np.void) -> str:
        return self.sources.place(int(record["source"]), int(record["line"]))

    def _time_of(self, record: np.void) -> str:
        moment, late = self.moments[record["key"]], int(record["late"])
        return label_of(moment + late * MICROSECOND if late else moment)

    def _describe(self, record: np.void) -> str:
        name = self.channels.table["id"][int(record["channel"])]
        return f"{self._place(record)}: {'a meter' if name is None else f'tag {name}'}"


def _is_local(moment: Moment) -> bool:
    return isinstance(moment, datetime) and moment.tzinfo is None
