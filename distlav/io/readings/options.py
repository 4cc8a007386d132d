"""How to read a control room's exports: the keywords of `read_series`, checked."""

from __future__ import annotations

import difflib
import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

from distlav.core.errors import DistlavError
from distlav.io.readings.quality import Grade, own_grades
from distlav.io.tables.moments import parse_offset

_SECONDS = {
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}
_PART = r"([0-9]{1,9}(?:\.[0-9]+)?) *([a-z]+) *"
_LONGEST = timedelta(days=3660)
_NO_DATE = date(1900, 1, 1)  # what strptime gives a time of day


@dataclass(frozen=True)
class ReadingOptions:
    points: Any
    every: timedelta | None
    max_age: timedelta
    zone: tzinfo | None
    time_format: str | None
    grades: dict[str, Grade]
    forecast: bool = False  # rows may leave their sigmas open, and keep times of their own
    packed_ids: bool = False  # of a single snapshot, which then gives them as texts by `ids()` only

    @classmethod
    def check(
        cls,
        *,
        points: Any = None,
        every: str | timedelta | None = None,
        max_age: str | timedelta | None = None,
        timezone: str | tzinfo | None = None,
        time_format: str | None = None,
        quality: Mapping[Any, str] | None = None,
    ) -> ReadingOptions:
        if every is None and max_age is not None:
            raise DistlavError("--max-age needs --every. Add it, as in --every 15min.")
        period = None if every is None else _duration("--every", every)
        if period == timedelta():
            raise DistlavError("--every must be longer than 0. Give one such as 15min.")
        age = (period or timedelta()) / 2 if max_age is None else _duration("--max-age", max_age)
        if time_format is not None:
            _check_format(time_format)
        return cls(points, period, age, _zone(timezone), time_format, own_grades(quality or {}))


def _duration(flag: str, given: str | timedelta) -> timedelta:
    if isinstance(given, timedelta):
        seconds = given.total_seconds()
    elif re.fullmatch(f"({_PART})+|0", text := str(given).strip().lower()):
        parts = re.findall(_PART, text)
        seconds = sum(float(count) * _SECONDS.get(unit, float("nan")) for count, unit in parts)
    else:
        seconds = -1
    if not 0 <= seconds <= _LONGEST.total_seconds():
        raise DistlavError(
            f"{flag}: {given!r:.40} is not a length of time. Write one such as 30s, 15min or 1h."
        )
    return timedelta(seconds=seconds)


def _zone(given: str | tzinfo | None) -> tzinfo | None:
    if given is None or isinstance(given, tzinfo):
        # pytz's zones give right offsets only through their own methods.
        return _zone(name) if (name := getattr(given, "zone", None)) else given
    if offset := parse_offset(str(given)):
        return offset
    names = {name.lower(): name for name in zoneinfo.available_timezones()}
    if name := names.get(wanted := str(given).strip().lower().replace(" ", "_")):
        return zoneinfo.ZoneInfo(name)
    near = [name for name in names if name.endswith(f"/{wanted}")]
    near += difflib.get_close_matches(wanted, names, 1, 0.8)
    example = names[near[0]] if near else "Europe/Berlin"
    raise DistlavError(
        f"--timezone: no zone is named {given!r:.40}. Give a name such as {example}, or UTC."
    )


def _check_format(pattern: str) -> None:
    """A pattern must tell a whole date, or none, and all 24 hours."""
    sample = datetime(2024, 11, 23, 15).astimezone()
    try:
        read = datetime.strptime(sample.strftime(pattern), pattern)
    except (ValueError, re.error):
        read = datetime.min
    whole = read.date() == sample.date() or (read.date(), read.hour) == (_NO_DATE, sample.hour)
    if not whole or read.hour not in (0, sample.hour):
        raise DistlavError(
            f"--time-format: {pattern!r:.60} does not describe a whole time. Use the codes of "
            "strptime, as in '%d/%m/%Y %H:%M:%S' or '%m/%d/%y %I:%M %p'."
        )
