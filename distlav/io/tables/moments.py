"""Read one time as a date, a clock and a zone. Nothing in it is skipped or guessed."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache


@dataclass(frozen=True)
class Period:
    """A part of a day that has a number or a name, such as a settlement period."""

    day: datetime
    name: str


# A timedelta is a time of day, which may be 24:00.
Moment = datetime | timedelta | Decimal | Period | str

NUMBER = re.compile(r"[+-]?[0-9]{1,20}([.,][0-9]{1,20})?([eE][+-]?[0-9]{1,2})?")
YEAR_LAST = re.compile(r"([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])")
YEAR_FIRST = re.compile(r"([0-9]{4})([./-]) ?([0-9]{1,2})\2 ?([0-9]{1,2})(?![0-9])")
_COMPACT_DATE = re.compile(r"([0-9]{4})()([0-9]{2})([0-9]{2})(?=[T _-][0-9]| #)")
_MONTH = (
    r"(?<![a-z])(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])\.?"
)
_DAY = r"[0-9]{1,2}(?:st|nd|rd|th|\.)?"
_SPELLED_DATE = re.compile(
    rf"(?:(?:{_DAY}[ /-]?(?:of )?{_MONTH},?[ /-]?|{_MONTH}[ /-]?{_DAY}(?:, ?|[ /-]))"
    rf"(?:[0-9]{{4}}|'?[0-9]{{2}}(?![:.][0-9]{{2}}(?![:.][0-9]{{2}}:)))"
    rf"|[0-9]{{4}}[ /-]?{_MONTH}[ /-]?{_DAY})(?![0-9])",
    re.IGNORECASE,
)
_YEAR_AFTER_CLOCK = re.compile(r"([A-Za-z]{3} [0-9]{1,2}) ([0-9]{1,2}:.*) ([0-9]{4})")  # as in C
_CLOCK_FIRST = re.compile(r"([0-9]{1,2}(?:[:h][0-9:.]*(?: ?[AP]M)?| ?[AP]M)),? (\w.{5,})", re.I)
_CLOCK = re.compile(
    r"(?:(?P<hour>[0-9]{1,2})(?:(?P<mark>[:.h]|-(?=[0-9]{2}-))(?P<minute>[0-9]{2})"
    r"(?:(?P=mark)(?P<second>[0-9]{2})(?P<part>[.,][0-9]+|:[0-9]{3})?)?)?"
    r"|(?P<packed>[0-9]{4}|[0-9]{6}(?:[.,][0-9]+)?))(?![0-9])"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?| ?(?:hrs|h|uhr|min|m)(?![a-y]))?(?P<zone>.*)",
    re.IGNORECASE,
)
_BEFORE_CLOCK = re.compile(r"\.?(?:,? (?:at |- )?|[T_:,-])", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:UTC|GMT)? ?([+-])([0-9]{1,2})(?::?([0-9]{2})(?::00)?)?(?: ?\(?[A-Za-z ]+\)?|\[.+\])?"
)
_OFFSETS = {*range(-12, 0), -9.5, -4.5, -3.5, -2.5, *(quarters / 4 for quarters in range(57))}
_MOST_CHARS = 100


def parse_moment(text: str, day_first: bool, zone: tzinfo | None) -> Moment | None:
    """What a time stands for, or None. `zone` serves to read its own abbreviations."""
    if len(text) > _MOST_CHARS:
        return None
    if NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    try:
        day, rest = split_date(date_first(text), day_first)
        if day is None:
            if text[0].isalpha():  # a name, unless it is part of a date
                return None if re.match(rf"{_MONTH}[ /-]?[0-9]", text, re.IGNORECASE) else text
            clock, after = _clock(text)
            return clock if re.search("[:hmHM]", text) and not after else None
        if rest in ("", "."):
            return day
        if rest.startswith(" #"):
            return Period(day, rest[2:])
        if not (between := _BEFORE_CLOCK.match(rest)):
            return None
        clock, after = _clock(rest[between.end() :])
        return _in_zone(day + clock, after, zone) if after else day + clock
    except (ValueError, ArithmeticError, Warning):
        return None


def date_first(text: str) -> str:
    """Move the date ahead of the clock."""
    if found := _YEAR_AFTER_CLOCK.fullmatch(text):
        return f"{found[1]} {found[3]} {found[2]}"
    found = _CLOCK_FIRST.fullmatch(text)
    return f"{found[2]} {found[1]}" if found else text


def split_date(text: str, day_first: bool) -> tuple[datetime | None, str]:
    """The date at the start of a text, and the rest. A date that does not exist raises."""
    if found := YEAR_FIRST.match(text) or _COMPACT_DATE.match(text):
        return datetime(int(found[1]), int(found[3]), int(found[4])), text[found.end() :]
    if found := YEAR_LAST.match(text):
        first, mark, second, year = found.groups()
        if len(year) == 2 and mark == "-":  # 24-03-14 may as well start with its year
            raise ValueError(text)
        day, month = (first, second) if day_first or mark == "." else (second, first)
        return datetime(full_year(year), int(month), int(day)), text[found.end() :]
    if found := _SPELLED_DATE.match(text):
        return _spelled_date(found[0]), text[found.end() :]
    return None, text


def full_year(year: str) -> int:
    return int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)


@lru_cache(2**10)
def _spelled_date(text: str) -> datetime:
    from dateutil import parser

    with warnings.catch_warnings(action="error"):
        one, other = (
            parser.parse(text.replace(".", " "), default=datetime(year, month, month))
            for year, month in ((2000, 1), (2004, 3))
        )
    if one != other or one.hour or one.minute:  # a part came from the default, or became a clock
        raise ValueError(text)
    return one


def _clock(text: str) -> tuple[timedelta, str]:
    """The time of day at the start of a text, and what follows it."""
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    if packed := found["packed"]:
        hour, minute, second, part = packed[:2], packed[2:4], packed[4:6], packed[6:]
    else:
        hour, minute, second, part = found.group("hour", "minute", "second", "part")
    hours, minutes, seconds = int(hour), int(minute or 0), int(second or 0)
    after = found["zone"].strip()
    if half := found["half"]:
        if hours > 12 and half in "aA":
            raise ValueError(text)
        hours = hours % 12 + 12 * (half in "pP")
    elif not minute and re.fullmatch("-[0-9]{2}", after):  # 13-05 is no hour in a zone
        raise ValueError(text)
    micros = int((part or ".")[1:7].ljust(6, "0"))
    clock = timedelta(hours=hours, minutes=minutes, seconds=seconds, microseconds=micros)
    if minutes > 59 or seconds > 59 or clock > timedelta(days=1):
        raise ValueError(text)
    return clock, after


def parse_offset(text: str) -> timezone | None:
    """The zone of `Z`, `UTC`, `+01:00` and the like, if some place keeps such a time."""
    if text.upper().strip("()") in ("Z", "UTC", "GMT"):
        return timezone(timedelta())
    if not (found := _OFFSET.fullmatch(text.strip("()"))):
        return None
    offset = int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    hours = offset / timedelta(hours=1)
    return timezone(offset) if hours in _OFFSETS else None


def _in_zone(moment: datetime, written: str, zone: tzinfo | None) -> datetime:
    if offset := parse_offset(written):
        return moment.replace(tzinfo=offset)
    # CST, IST and others each name several zones, so only those of the given one are read.
    for fold in (0, 1):
        local = moment.replace(tzinfo=zone, fold=fold)
        if local.tzname() == written.upper().strip("()"):
            return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()))
    raise ValueError(written)
