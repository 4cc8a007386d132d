"""Read the times of one file. What a single time leaves open, the file's other times decide."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo

from distlav.core.errors import DistlavError
from distlav.io.tables.moments import (
    NUMBER,
    YEAR_FIRST,
    YEAR_LAST,
    Moment,
    date_first,
    full_year,
    parse_moment,
    parse_offset,
    split_date,
)

JOINT = "\t"  # stands between the cells of a `date` and a `time` column
ISO_REMEDY = "Write times year first, as 2024-01-31 13:45:00, or give --time-format"
SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)

_WEEKDAY = re.compile(
    r"\b(?:(?:mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so)(?:[.,]* |$)",
    re.IGNORECASE,
)
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0*)?)?|12:00(?::00)? ?AM)(?:Z|\+00:00)?$")
_NO_DAY = re.compile(r"^(?:1899-12-3[01]|1900-01-01)[ T]")  # what programs put before a clock
_SPAN = re.compile(
    r"(.*?[0-9]:[0-9]{2}(?: ?[AP]M|Z|[+-][0-9:]{5})?)(?: - | ?[–—/] ?| to )([0-9].*)"
)
_DASHED = re.compile(  # with seconds on both sides or neither
    r"(.*?(?<![0-9]:)(?<![0-9])([0-9]{1,2}):([0-9]{2})(:00)?)-(([0-9]{1,2}):([0-9]{2}))(?(4):00)"
)
_LONGEST_INTERVAL = 240  # minutes

Place = Callable[[int], str]  # from a spelling to where it first occurs


def read_spellings(
    written: Sequence[str], place: Place, pattern: str | None, zone: tzinfo | None
) -> list[Moment | None]:
    """What each of a file's distinct times stands for; None if it cannot be read."""
    texts = [_tidy(text) for text in written]
    if pattern is not None:
        return [_by_pattern(text, pattern, zone) for text in texts]
    _refuse_rounded(texts, place)
    texts = _starts_of_intervals(_join_days(texts), place)
    dated = [date_first(text) for text in texts]
    day_first = _day_first(dated, place)
    _refuse_year_first(dated, day_first, place)
    _refuse_half_converted(dated, day_first, place)
    return [parse_moment(text, day_first, zone) for text in texts]


def _tidy(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    return re.sub(" +", " ", re.sub("[\u200b\u200e\u200f]", "", plain)) or text


def _refuse(place: str, text: str, problem: str, remedy: str = ISO_REMEDY) -> DistlavError:
    return DistlavError(f"{place}: the time {text.replace(JOINT, ' ')!r:.50} {problem}. {remedy}.")


def _by_pattern(text: str, pattern: str, zone: tzinfo | None) -> Moment | None:
    day, joint, clock = text.rpartition(JOINT)
    whole = f"{_MIDNIGHT.sub('', day)} {clock}" if joint else text
    next_day, late = re.subn(r"(?<![0-9:])24(?=:00(:00)?(?![:.0-9]))", "00", whole)
    try:
        moment = datetime.strptime(next_day, pattern) + timedelta(days=late)
    except ValueError:  # cells that are stored as dates come year first, whatever they show
        stored = re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9]{2}:[0-9]{2}:", whole)
        return parse_moment(whole, False, zone) if stored and "%Y-%d" not in pattern else None
    return moment if re.search("%[Yy]", pattern) else moment - datetime(1900, 1, 1)


def _refuse_rounded(texts: Sequence[str], place: Place) -> None:
    """A spreadsheet saves 202401311345 as 2.02401E+11."""
    for k, text in enumerate(texts):
        if found := re.search(r"(?:^|\t)[1-9][.,]?([0-9]*)[eE]\+?([0-9]{1,2})$", text):
            decimals, exponent = len(found[1]), int(found[2])
            if exponent >= 7 and decimals < min(exponent, 14):
                remedy = "Export it again with all digits, or as 2024-01-31 13:45:00"
                raise _refuse(place(k), text, "has lost digits, as in a spreadsheet", remedy)


def _join_days(texts: list[str]) -> list[str]:
    """Make one text of each `date` and `time`."""
    pairs = [text.rpartition(JOINT) for text in texts]
    as_clock = _clock_of_numbers([time for _, joint, time in pairs if joint])
    joined = []
    for day, joint, time in pairs:
        time = _without_weekday(_NO_DAY.sub("", time) if joint else time)
        if joint and not _has_date(time):
            day = _without_weekday(_MIDNIGHT.sub("", day))
            if re.fullmatch(r"[3-6][0-9]{4}", day):
                day = f"{SPREADSHEET_DAY_ZERO + timedelta(int(day)):%Y-%m-%d}"
            time = as_clock(time)
            is_clock = re.match(r"[0-9]{1,2}(:|h| ?[ap]\.?m|\.[0-9]{2}\.)", time, re.IGNORECASE)
            time = f"{day} {time}" if is_clock else f"{day} #{time}"
        joined.append(time)
    return joined


def _without_weekday(text: str) -> str:
    rest = _WEEKDAY.sub("", text, count=1).strip()
    return rest if rest != text and not NUMBER.fullmatch(rest) and _has_date(rest) else text


def _has_date(text: str) -> bool:
    if NUMBER.fullmatch(text):
        return float(text.replace(",", ".")) >= 1e9 or bool(re.match(r"[3-6][0-9]{4}[.,]", text))
    if re.fullmatch(r"[0-9]{1,2}\.[0-9]{2}\.[0-9]{2}([.,][0-9]+)?", text):  # 13.45.00
        return False
    text = date_first(text)
    with suppress(ValueError):
        return bool(YEAR_LAST.match(text)) or split_date(text, False)[0] is not None
    return True


def _clock_of_numbers(times: list[str]) -> Callable[[str], str]:
    """How to spell as a clock the numbers beside a date: 1345, 134500, 13.45 or 0.572917."""
    if not all(map(NUMBER.fullmatch, times)):
        return str
    longest = max(map(len, times), default=0)
    digits = 4 if longest <= 4 else 6
    packed = r"([01][0-9]|2[0-4])([0-5][0-9]){1,2}"
    if 3 <= longest <= 6 and all(re.fullmatch(packed, time.zfill(digits)) for time in times):
        return lambda time: ":".join(re.findall("..", time.zfill(digits)))
    numbers = [float(time.replace(",", ".")) for time in times]
    dotted = all(re.fullmatch(r"([01]?[0-9]|2[0-4])\.[0-5][0-9]", time) for time in times)
    if dotted and max(numbers, default=0) >= 1:
        return lambda time: time.replace(".", ":")
    if longest > 5 and all(0 <= number < 1 for number in numbers):
        seconds = {time: round(n * 86_400) for time, n in zip(times, numbers, strict=True)}
        if len(set(seconds.values())) == len(set(numbers)):
            return lambda time: str(timedelta(seconds=seconds[time]))
    return str


def _starts_of_intervals(texts: list[str], place: Place) -> list[str]:
    """An interval goes by its start. `04:45-05:00` is one, or else a time five hours behind UTC."""
    texts = [found[1] if (found := _SPAN.fullmatch(text)) else text for text in texts]
    dashed = {k: found for k, text in enumerate(texts) if (found := _DASHED.fullmatch(text))}
    spans = {
        (60 * int(found[2]) + int(found[3]), 60 * int(found[6]) + int(found[7]))
        for found in dashed.values()
    }
    starts, ends = {start for start, _ in spans}, {end for _, end in spans}
    lengths = {(end - start) % 1440 for start, end in spans}
    no_zones = any(
        found[4] or ":" in found[1][:3] or parse_offset(f"-{found[5]}") is None
        for found in dashed.values()
    )
    one_each = 1 < len(ends) == len(starts) == len(spans) and max(lengths) <= _LONGEST_INTERVAL
    chained = one_each and (len(lengths) == 1 or len(starts & ends) == len(ends) - 1)
    if no_zones or chained:
        return [dashed[k][1] if k in dashed else text for k, text in enumerate(texts)]
    for k, found in dashed.items():
        in_iso = re.search("[0-9]T[0-9]", found[1])
        if len(lengths) == 1 and 0 < min(lengths) <= 60 and not in_iso:
            remedy = "Give an interval's start alone, or a zone as in 2024-01-31T04:45:00-05:00"
            raise _refuse(place(k), texts[k], "may be an interval or have a time zone", remedy)
    return texts


def _day_first(texts: Sequence[str], place: Place) -> bool:
    """Whether 01/02/2024 is in February, as some other date must show."""
    dates = {
        k: (int(found[1]), int(found[3]))
        for k, text in enumerate(texts)
        if (found := YEAR_LAST.match(text)) and found[2] != "."
    }
    if any(first > 12 for first, _ in dates.values()):
        return True
    if not any(second > 12 for _, second in dates.values()):
        for k, (first, second) in dates.items():
            if first != second:
                remedy = "Give --time-format, such as '%d/%m/%Y %H:%M', or write times year first"
                raise _refuse(place(k), texts[k], "may have the day or the month first", remedy)
    return False


def _refuse_year_first(texts: Sequence[str], day_first: bool, place: Place) -> None:
    """24/01/30 and 24/01/31 are two days of 2024, and hardly one day in two later years."""
    short = {
        k: f for k, text in enumerate(texts) if (f := YEAR_LAST.match(text)) and len(f[4]) == 2
    }
    try:
        usual = [split_date(found[0], day_first)[0] or datetime.min for found in short.values()]
        other = [datetime(full_year(f[1]), int(f[3]), int(f[4])) for f in short.values()]
    except ValueError:
        return
    if short and all(len(found[1]) == 2 for found in short.values()):
        closer = max(other) - min(other) < max(usual) - min(usual)
        if closer or max(other).year <= date.today().year < max(usual).year:
            k = next(iter(short))
            raise _refuse(place(k), texts[k], "may have the year first or last")


def _refuse_half_converted(texts: Sequence[str], day_first: bool, place: Place) -> None:
    """A spreadsheet set for the other order takes 12/01 for a date, and leaves 13/01 as text."""
    stored = {k: found for k, text in enumerate(texts) if (found := YEAR_FIRST.match(text))}
    left = [found for text in texts if (found := YEAR_LAST.match(text))]
    if not stored or not left or any(max(int(f[1]), int(f[3])) <= 12 for f in left):
        return
    with suppress(ValueError):  # raised by a day over 12, which shows that nothing was swapped
        anchor = split_date(left[0][0], day_first)[0] or datetime.min
        for k, found in stored.items():
            year, month, day = int(found[1]), int(found[3]), int(found[4])
            if abs(datetime(year, day, month) - anchor) < abs(datetime(year, month, day) - anchor):
                if all(int(other[4]) <= 12 for other in stored.values()):
                    problem = f"stands beside {left[0][0]!r}, so its day and month may be swapped"
                    raise _refuse(place(k), texts[k], problem, "Export all times as text, alike")
                return
