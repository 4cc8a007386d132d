"""Read times as people write them, give each one label, and put them in order."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.errors import DistlavError, warn
from distlav.io.tables.table import SCREENFUL

Moment = datetime | time | Decimal | str

_ISO_REMEDY = "Write times year first, as 2024-01-31 13:45:00"
_NUMBER = re.compile(r"[+-]?[0-9]{1,20}([.,][0-9]{1,20})?([eE][+-]?[0-9]{1,2})?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])(.*)")
_YEAR_FIRST = re.compile(r"[0-9]{4}[./-][0-9]{1,2}[./-][0-9]{1,2}|[0-9]{8}T")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)? ?([ap]m)?", re.IGNORECASE)
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?(?![:.0-9]))")
_COMPACT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)
_MOST_CHARS = 100


def order_times(written: Sequence[str], place: Callable[[int], str]) -> tuple[list[str], Ints]:
    """The distinct times' labels in order, and the position there of each spelling.

    `place` says where a spelling first occurs, for messages.
    """
    day_first = _day_first(written, place)
    moments = [_parse(text, day_first) for text in written]
    _check_alike(written, moments, place)
    read: list[Any] = moments
    if isinstance(read[0], Decimal):
        read = _numbers_as_dates(read, place(0)) or read
    distinct = list(dict.fromkeys(read))
    if not isinstance(read[0], str):
        distinct.sort()
    elif len({re.sub("[0-9]+", "", name) for name in distinct}) == 1:  # t1, t2, t10
        distinct.sort(key=lambda name: [int(digits) for digits in re.findall("[0-9]+", name)])
    position = {moment: k for k, moment in enumerate(distinct)}
    return [_label(moment) for moment in distinct], np.array([position[m] for m in read])


def _day_first(written: Sequence[str], place: Callable[[int], str]) -> bool:
    """Whether 01/02/2024 is in February, as some other date must show."""
    dates = {
        k: (int(found[1]), int(found[3]))
        for k, text in enumerate(written)
        if (found := _YEAR_LAST.match(text)) and found[2] != "."
    }
    if any(first > 12 for first, _ in dates.values()):
        return True
    if not any(second > 12 for _, second in dates.values()):
        for k, (first, second) in dates.items():
            if first != second:
                problem = f"the time {written[k]!r:.50} may have the day or the month first"
                raise DistlavError(f"{place(k)}: {problem}. {_ISO_REMEDY}.")
    return False


def _parse(text: str, day_first: bool) -> Moment | None:
    if len(text) > _MOST_CHARS:
        return None
    if _NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    if found := _YEAR_LAST.match(text):
        first, mark, second, year, clock = found.groups()
        if len(year) == 2 and mark == "-":  # 24-03-14 may as well start with its year
            return None
        day, month = (first, second) if day_first or mark == "." else (second, first)
        text = f"{year if len(year) == 4 else '20' + year}-{month:0>2}-{day:0>2}{clock}"
    try:
        if _CLOCK.fullmatch(text):
            return _date_and_time(f"2000-01-01 {text}").time()
        if _YEAR_FIRST.match(text) or (_MONTH_NAME.search(text) and re.search("[0-9]", text)):
            return _date_and_time(text)
    except (ValueError, ArithmeticError, Warning):
        return None
    return text if text[0].isalpha() else None


def _date_and_time(text: str) -> datetime:
    text, days = _END_OF_DAY.subn("00", text)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _spelled_out(text)
    moment += timedelta(days=days)
    return moment.astimezone(UTC) if moment.tzinfo else moment


def _spelled_out(text: str) -> datetime:
    from dateutil import parser, tz

    def zone(name: str | None, offset: int | None) -> Any:
        if offset is None and name:  # CST, IST and others each name several zones
            raise ValueError(name)
        return None if offset is None else tz.tzoffset(None, offset)

    if re.match("[0-9]{4}[./-](1[3-9]|[2-9][0-9])", text):  # dateutil would swap month and day
        raise ValueError(text)
    text = re.sub("(?:UTC|GMT)(?=[+-])", "", text)  # or it would reverse the offset
    with warnings.catch_warnings(action="error"):
        one, other = (
            parser.parse(text, default=datetime(year, month, month), tzinfos=zone)
            for year, month in ((2000, 1), (2004, 3))
        )
    if one != other:  # part of the date came from the default
        raise ValueError(text)
    return one


def _form(moment: Moment | None) -> str:
    if isinstance(moment, datetime):
        return "a date with a time zone" if moment.tzinfo else "a date without a time zone"
    return {time: "a time of day", Decimal: "a number", str: "a name"}.get(type(moment), "")


def _check_alike(
    written: Sequence[str], moments: Sequence[Moment | None], place: Callable[[int], str]
) -> None:
    forms = [_form(moment) for moment in moments]
    counts = Counter(filter(None, forms))
    usual = max(counts, key=counts.__getitem__, default=None)
    messages = []
    for k in [k for k, form in enumerate(forms) if form != usual][:SCREENFUL]:
        problem, remedy = "cannot be read", _ISO_REMEDY
        if forms[k]:
            problem, remedy = f"is {forms[k]}, while another is {usual}", "Write all times alike"
        messages.append(f"{place(k)}: the time {written[k]!r:.50} {problem}. {remedy}.")
    if messages:
        raise DistlavError("\n".join(messages))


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
            dates = [_SPREADSHEET_DAY_ZERO + timedelta(seconds=s) for s in seconds]
            warn(f"{place}: times are read as spreadsheet dates, so {numbers[0]} is {dates[0]}.")
            return dates
    if re.fullmatch("(19|20)[0-9]+", str(low)) and len(str(low)) == len(str(high)):
        try:
            return [datetime.strptime(str(n), _COMPACT_FORMATS[len(str(n))]) for n in numbers]
        except (KeyError, ValueError):
            return None
    return None


def _label(moment: Moment) -> str:
    if isinstance(moment, Decimal):
        return f"{moment.normalize():f}"
    return moment if isinstance(moment, str) else moment.isoformat().replace("+00:00", "Z")
