"""Read a forecast: readings that no meter made, which are interpolated in time."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from decimal import Decimal
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.core.errors import DistlavError, name_some, warn
from distlav.grid.model import Grid
from distlav.io.readings.options import ReadingOptions
from distlav.io.readings.sources import Sources
from distlav.io.series import Series, read_sources
from distlav.io.tables.times import form_of, in_microseconds, read_times, zero_of
from distlav.meters.readings import AT_BUS, Element, Kind, Measurements, join
from distlav.meters.units import units_of

SCHEDULE = "case"  # in place of a forecast: the grid file's own loads and generation


class Forecast:
    """What is expected of some loads, generators and buses. `read_forecast` makes one."""

    def __init__(self, name: str, found: Measurements | Series, grid: Grid) -> None:
        self.name, self._series = name, found if isinstance(found, Series) else None
        self._rows = replace(
            found.meters if isinstance(found, Series) else found, id=None, settings=None
        )
        self._lone, self._q_per_p = _without_q(self._rows, grid)
        self.rows = self._with_q(self._rows)  # with the values of its first time

    def __repr__(self) -> str:
        return f"<Forecast {self._fingerprint}>"

    def at(self, time: object = None) -> Measurements:
        """Between a row's times its value is interpolated. NaN where it has none near."""
        rows = self._rows
        if self._series is not None and len(self._series) > 1:
            if time is None:
                raise DistlavError(
                    f"{self.name} has several times, and the readings have none. Give the readings "
                    "a `time` column, or `solve` a `time`; or keep one time of the forecast."
                )
            rows = self._interpolated(self._places([str(time)])[0])
        return self._with_q(rows)

    def check_times(self, times: Sequence[str]) -> None:
        """Raise if it has nothing for any of them, and warn if it lacks some."""
        if self._series is None or len(self._series) == 1:
            return
        lacking = [
            t for t, place in zip(times, self._places(times), strict=True) if np.isnan(place)
        ]
        own = self._series.times
        problem = f"{self.name} runs from {own[0]} to {own[-1]}, and misses {name_some(lacking)}"
        if len(lacking) == len(times):
            raise DistlavError(f"{problem}. Give a forecast for the readings' times.")
        if lacking:
            warn(f"{problem}: those snapshots get no pseudo-measurements from it.")

    def _with_q(self, rows: Measurements) -> Measurements:
        active = rows.select(self._lone)
        kind, value = np.full_like(active.kind, Kind.Q), active.value * self._q_per_p
        return join([rows, replace(active, kind=kind, value=value, id=None)])

    @cached_property
    def _fingerprint(self) -> str:
        if self._series is not None:
            return self._series.fingerprint
        columns = (c for c in self._rows.columns().values() if c.dtype != object)
        return hashlib.sha256(b"".join(column.tobytes() for column in columns)).hexdigest()

    @cached_property
    def _moments(self) -> list[Any]:
        assert self._series is not None
        return read_times(self._series.times, lambda _: self.name).first

    @cached_property
    def _clock(self) -> Floats:
        """Its times as numbers. Names, which have no distance, count from 0."""
        clock = _as_numbers(self._moments)
        return np.arange(len(self._moments), dtype=float) if clock is None else clock

    def _places(self, times: Sequence[str]) -> Floats:
        """Some times on its clock. NaN for one that lies further outside than its own step."""
        wanted = read_times(times, lambda _: "the readings").first
        if form_of(wanted[0]) != form_of(self._moments[0]):
            raise DistlavError(
                f"{self.name}: its times are each {form_of(self._moments[0])}, but the readings' "
                f"{times[0]} is {form_of(wanted[0])}. Write both alike, or give --timezone."
            )
        places, clock = _as_numbers(wanted), self._clock
        if places is None:
            number = {moment: k for k, moment in enumerate(self._moments)}
            return np.array([number.get(moment, np.nan) for moment in wanted])
        near = (places >= 2 * clock[0] - clock[1]) & (places <= 2 * clock[-1] - clock[-2])
        return np.where(near, places, np.nan)

    def _interpolated(self, place: float) -> Measurements:
        if np.isnan(place):
            return self._rows.with_values(np.full(len(self._rows), np.nan))
        last = int(np.searchsorted(self._clock, place, side="right")) - 1
        before = self._nearest(range(last, -1, -1), self._spans[0] <= last)
        after = self._nearest(range(last + 1, len(self._clock)), self._spans[1] > last)
        before, after = np.where(
            np.isnan([before[0], after[0]])[:, None], [after, before], [before, after]
        )
        span = after[0] - before[0]
        share = np.divide(place - before[0], span, out=np.zeros_like(span), where=span > 0)
        with np.errstate(invalid="ignore"):  # a row that is switched off has an infinite sigma
            _, value, sigma = (1 - share) * before + share * after
        off = np.isinf(before[2] + after[2])
        return replace(self._rows, value=np.where(off, np.nan, value), sigma=sigma)

    def _nearest(self, snapshots: range, wanted: np.ndarray) -> Floats:
        """For each wanted row, the time, value and sigma of the first snapshot that has it."""
        assert self._series is not None
        found = np.full((3, len(wanted)), np.nan)
        for k in snapshots:
            if not wanted.any():
                break
            snapshot = self._series.snapshot(k)
            new = wanted & ~np.isnan(snapshot.value)
            found[0, new], found[1:, new] = (
                self._clock[k],
                (snapshot.value[new], snapshot.sigma[new]),
            )
            wanted = wanted & ~new
        return found

    @cached_property
    def _spans(self) -> Ints:
        """Each row's first and last snapshot with a value."""
        assert self._series is not None
        first, last = np.full(len(self._rows), len(self._series)), np.full(len(self._rows), -1)
        for k, snapshot in enumerate(self._series):
            has = ~np.isnan(snapshot.value)
            first[has], last[has] = np.minimum(first[has], k), k
        return np.array([first, last])


def read_forecast(
    source: Any, grid: Grid, *, timezone: str | tzinfo | None = None, time_format: str | None = None
) -> Forecast:
    """Read pseudo-measurements from a table of readings, with times or without.

    A row with no sigma may be off by 30%. A load with a P and no Q keeps the grid file's power
    factor. The keywords are those of `read_series`.
    """
    is_path = isinstance(source, str | PathLike)
    options = ReadingOptions.check(timezone=timezone, time_format=time_format)
    found = read_sources(Sources(source, grid, replace(options, forecast=True)))
    return Forecast(str(source) if is_path else "the forecast", found, grid)


def as_forecast(given: Any, grid: Grid, **options: Any) -> Forecast | None:
    """The forecast that the keyword `pseudo` stands for, if any, read with these options."""
    if given is None or (isinstance(given, str) and given == SCHEDULE):
        return None
    if isinstance(given, Forecast):
        return given
    if isinstance(given, bool) or (isinstance(given, str | PathLike) and not Path(given).exists()):
        raise DistlavError(
            f"--pseudo: there is no file {str(given)!r}. Name a table of forecasts, or give "
            f"`{SCHEDULE}` for the grid file's own loads and generation."
        )
    keywords = {name: options.get(name) for name in ("timezone", "time_format")}
    return read_forecast(given, grid, **keywords)


def _as_numbers(moments: Sequence[Any]) -> Floats | None:
    if isinstance(moments[0], Decimal):
        return np.array(moments, float)
    return None if zero_of(moments[0]) is None else in_microseconds(moments).astype(float)


def _without_q(rows: Measurements, grid: Grid) -> tuple[Ints, Floats]:
    """The rows of P at a bus that have no row of Q beside them, and the scheduled Q over P."""
    places = [c for name, c in rows.columns().items() if c.dtype.kind == "i" and name != "kind"]
    place = np.unique(np.column_stack(places), axis=0, return_inverse=True)[1].ravel()
    lone = (rows.kind == Kind.P) & (rows.branch == AT_BUS)
    lone = np.flatnonzero(lone & ~np.isin(place, place[rows.kind == Kind.Q]))
    bus, element = rows.bus[lone], rows.elements()[lone]
    unit = np.full(len(lone), -1) if rows.injector is None else rows.injector[lone]
    power = (grid.buses.generation - grid.buses.load)[bus]
    for kind, units in zip((Element.LOAD, Element.GENERATOR), units_of(grid), strict=True):
        named = (element == kind) & (unit >= 0)
        power[element == kind] = units.total(len(grid.buses))[bus[element == kind]]
        power[named] = units.power[unit[named]]
    return lone, np.divide(power.imag, power.real, out=np.zeros(len(lone)), where=power.real != 0)
