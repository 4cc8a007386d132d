"""Bring the times of all files to one form, give each one label, and put them in order."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.errors import DistlavError, warn
from distlav.io.tables.moments import NUMBER, Moment, Period
from distlav.io.tables.spellings import (
    ISO_REMEDY,
    JOINT,
    SPREADSHEET_DAY_ZERO,
    Place,
    read_spellings,
)
from distlav.io.tables.table import SCREENFUL

MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1)
_COMPACT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


@dataclass(frozen=True)
class Moments:
    """What each spelling stands for. All are of one form, and those with a zone are in UTC."""

    first: list[Moment]
    again: dict[int, datetime]  # for spellings in an hour that the clocks repeat


def read_times(
    written: Sequence[str],
    place: Place,
    file: Sequence[int] | None = None,
    pattern: str | None = None,
    zone: tzinfo | None = None,
) -> Moments:
    """Read distinct spellings. `file` numbers their files, and `place` names them in messages."""
    files: dict[int, list[int]] = {}
    for k in range(len(written)):
        files.setdefault(0 if file is None else file[k], []).append(k)
    moments: list[Any] = [None] * len(written)
    for own in files.values():
        texts = [written[k] for k in own]
        read = read_spellings(texts, lambda k, own=own: place(own[k]), pattern, zone)  # type: ignore[misc]
        for k, moment in zip(own, read, strict=True):
            moments[k] = moment
    if len({moment.day for moment in moments if isinstance(moment, Period)}) == 1:
        moments = [_without_day(moment) for moment in moments]
    for keys in (range(len(written)), *files.values()):
        numbers = [k for k in keys if isinstance(moments[k], Decimal)]
        dates = numbers and _numbers_as_dates([moments[k] for k in numbers], place(numbers[0]))
        for k, moment in zip(numbers, dates or (), strict=False):
            moments[k] = moment

    def refuse(k: int, problem: str, remedy: str) -> str:
        return f"{place(k)}: the time {written[k].replace(JOINT, ' ')!r:.50} {problem}. {remedy}."

    again = {}
    for k, moment in enumerate(moments):
        if isinstance(moment, datetime) and (moment.tzinfo or zone):
            moments[k], later = _in_utc(moment, zone)
            if later < moments[k]:
                problem = f"does not exist in {zone}, where the clocks went forward"
                raise DistlavError(refuse(k, problem, "Check --timezone: the times may be UTC"))
            if later > moments[k]:
                again[k] = later
    if messages := [refuse(*fault) for fault in _unlike(written, moments, pattern)[:SCREENFUL]]:
        raise DistlavError("\n".join(messages))
    if zone and not isinstance(moments[0], datetime):
        warn(f"{place(0)}: the time zone is not used, as a time is {form_of(moments[0])}.")
    return Moments(moments, again)


def order_times(moments: Sequence[Any]) -> tuple[list[Moment], Ints]:
    """The distinct moments in order, and the position there of each."""
    distinct = list(dict.fromkeys(moments))
    if isinstance(distinct[0], Period):
        names, _ = order_times([_without_day(period) for period in distinct])
        rank = {name: k for k, name in enumerate(names)}
        distinct.sort(key=lambda period: (period.day, rank[_without_day(period)]))
    elif not any(isinstance(moment, str) for moment in distinct):
        distinct.sort()
    elif len({re.sub("[0-9]+", "", str(name)) for name in distinct}) == 1:  # t1, t2, t10
        distinct.sort(key=lambda name: [int(digits) for digits in re.findall("[0-9]+", name)])
    position = {moment: k for k, moment in enumerate(distinct)}
    return distinct, np.array([position[moment] for moment in moments])


def label_of(moment: Moment) -> str:
    if isinstance(moment, Decimal):
        return f"{moment.normalize():f}"
    if isinstance(moment, Period):
        return f"{moment.day:%Y-%m-%d} #{label_of(_without_day(moment))}"
    if isinstance(moment, timedelta):
        return f"{moment // timedelta(hours=1):02}{(_EPOCH + moment).time().isoformat()[2:]}"
    return moment if isinstance(moment, str) else moment.isoformat().replace("+00:00", "Z")


def form_of(moment: Moment | None) -> str:
    if isinstance(moment, datetime):
        return "a date with a time zone" if moment.tzinfo else "a date without a time zone"
    forms = {timedelta: "a time of day", Decimal: "a number", Period: "a part of a day"}
    return {**forms, str: "a name"}.get(type(moment), "")


def zero_of(moment: Moment) -> Any:
    """The moment from which those of this form are counted; None if they are on no clock."""
    if isinstance(moment, datetime):
        return _EPOCH.replace(tzinfo=moment.tzinfo)
    return timedelta() if isinstance(moment, timedelta) else None


def in_microseconds(moments: Sequence[Any]) -> Ints:
    zero = zero_of(moments[0])
    return np.array([(moment - zero) // MICROSECOND for moment in moments], np.int64)


def _without_day(moment: Any) -> Any:
    if not isinstance(moment, Period):
        return moment
    return Decimal(moment.name.replace(",", ".")) if NUMBER.fullmatch(moment.name) else moment.name


def _in_utc(moment: datetime, zone: tzinfo | None) -> tuple[datetime, datetime]:
    """A time before and after the clocks change. The second is earlier if the time is skipped."""
    local = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    try:
        return local.astimezone(UTC), local.replace(fold=1).astimezone(UTC)
    except OverflowError:  # in the year 1 or 9999
        return moment.replace(tzinfo=UTC), moment.replace(tzinfo=UTC)


def _unlike(
    written: Sequence[str], moments: Sequence[Moment | None], pattern: str | None
) -> list[tuple[int, str, str]]:
    """The times that cannot be read or are not like most, each with its problem and remedy."""
    forms = [form_of(moment) for moment in moments]
    counts = Counter(filter(None, forms))
    usual = max(counts, key=counts.__getitem__, default=None)
    faults = []
    for k in [k for k, form in enumerate(forms) if form != usual]:
        if forms[k]:
            zoned = "zone" in forms[k] and "zone" in str(usual)
            remedy = "Write all times alike" + ", or give --timezone" * zoned
            faults.append((k, f"is {forms[k]}, while another is {usual}", remedy))
        elif pattern is not None:
            faults.append((k, f"does not match the format {pattern!r}", "Correct --time-format"))
        elif re.search(r"[0-9M] \(?(?![AP]M|UTC|GMT)[A-Z]{3,5}\)?$", written[k]):
            remedy = "Name its zone with --timezone, such as Europe/Paris, or write an offset"
            faults.append((k, "cannot be read", remedy))
        else:
            faults.append((k, "cannot be read", ISO_REMEDY))
    return faults


def _numbers_as_dates(numbers: list[Decimal], place: str) -> list[datetime] | None:
    """The dates that numbers stand for, where their size shows that they are not mere counts."""
    low, high = min(numbers), max(numbers)
    for per_second in (1, 10**3, 10**6, 10**9):
        if low >= 10**9 * per_second and high < 2 * 10**9 * per_second:
            epoch = datetime.fromtimestamp(0, UTC)
            return [epoch + timedelta(microseconds=round(n * 10**6 / per_second)) for n in numbers]
    if low > 30_000 and high < 70_000 and any(n % 1 for n in numbers):
        seconds = [round(n * 86_400) for n in numbers]
        if len(set(seconds)) == len(set(numbers)):
            dates = [SPREADSHEET_DAY_ZERO + timedelta(seconds=s) for s in seconds]
            warn(f"{place}: times are read as spreadsheet dates, so {numbers[0]} is {dates[0]}.")
            return dates
    if re.fullmatch("(19|20)[0-9]+", str(low)) and len(str(low)) == len(str(high)):
        try:
            return [datetime.strptime(str(n), _COMPACT_FORMATS[len(str(n))]) for n in numbers]
        except (KeyError, ValueError):
            return None
    return None
