"""Any spelling of a date or a number gives the right value, or a message."""

import random
import re
import warnings
from datetime import UTC, datetime, timedelta, timezone

import pytest

from distlav import DistlavError, DistlavWarning, read_measurements, read_series
from distlav.io.tables import text
from distlav.io.tables.spellings import JOINT
from distlav.io.tables.times import label_of, read_times

DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%-m-%-d", "%d.%m.%Y", "%-d.%-m.%y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%-m/%-d/%y", "%d-%m-%Y", "%m-%d-%Y", "%y-%m-%d", "%d %b %Y"),
    *("%d-%b-%y", "%d%b%Y", "%B %-d, %Y", "%a %d %B %Y", "%A, %d.%m.%Y", "%Y %b %d"),
)
CLOCKS = (
    *("%H:%M", "%-H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%H:%M:%S,000", "%H.%M", "%H.%M.%S", "%H%M"),
    *("%H%M%S", "%Hh%M", "%H-%M-%S", "%H-%M", "%I:%M %p", "%-I:%M:%S%p", "%I.%M %p", "%H:%M Uhr"),
    *("%H,%M", "%H:%M-END", "%H:%M - END", "%H:%M–END"),
)
BETWEEN = (" ", " ", "T", ", ", "_", "\u00a0", "  ", JOINT, JOINT)
ZONES = ("", "", "", "Z", " UTC", "%z", " %z", "COLON", " GMTCOLON")


def spell(moment, pattern):
    offset = f"{moment:%z}"
    pattern = pattern.replace("END", f"{moment + timedelta(minutes=15):%H:%M}")
    return moment.strftime(pattern.replace("COLON", f"{offset[:3]}:{offset[3:]}"))


def test_any_spelling_of_a_date():
    draw, read = random.Random(0), 0
    for _ in range(3000):
        clock = draw.choice(CLOCKS)
        zone = "" if "END" in clock else draw.choice(ZONES)
        pattern = draw.choice(DATES) + draw.choice(BETWEEN) + clock + zone
        hours = 0 if zone in ("Z", " UTC") else draw.choice([-8, -5, -3.5, -1, 1, 5.75, 10])
        start = datetime(2021, 1, 1, tzinfo=timezone(timedelta(hours=hours)) if zone else None)
        start += timedelta(minutes=15 * draw.randrange(100_000))
        step = timedelta(minutes=draw.choice([15, 60, 1440, 10_000]))
        moments = [start + k * step for k in range(draw.choice([1, 2, 5, 30]))]
        written = [spell(moment, pattern) for moment in moments]
        try:
            found = read_times(written, str).first
        except DistlavError:
            continue
        if " #" in label_of(found[0]) or not isinstance(found[0], datetime):
            assert JOINT in pattern and len(set(found)) == len(found), written  # kept as names
            continue
        assert found == [moment.astimezone(UTC) if zone else moment for moment in moments], written
        read += 1
    assert read > 2000


def spell_number(thousandths, decimal, grouping, style, draw):
    whole, part = divmod(abs(thousandths), 1000)
    digits = {"fixed": f"{part:03}", "short": f"{part:03}".rstrip("0"), "long": f"{part:03}0"}[
        style
    ]
    sign = draw.choice("-−") if thousandths < 0 else draw.choice(["", "", "+"])
    return sign + f"{whole:,}".replace(",", grouping) + (decimal + digits if digits else "")


def test_any_spelling_of_a_number(save, grid):
    draw, read = random.Random(0), 0
    for _ in range(150):
        decimal, separator = draw.choice(".,"), draw.choice(";;,\t")
        grouping = draw.choice(
            ["", ".,".replace(decimal, ""), ".,".replace(decimal, ""), *" '\u202f"]
        )
        style, least = draw.choice(["fixed", "short", "short", "long"]), draw.choice([1, 100, 1000])
        numbers = [
            draw.choice([-1, 1]) * least * draw.randrange(10 ** draw.randint(1, 8))
            for _ in range(draw.choice([1, 2, 6]))
        ]
        cells = [spell_number(number, decimal, grouping, style, draw) for number in numbers]
        rows = [
            ["type", "bus", "value", "sigma"],
            *(["p", "1", f'"{cell}"', "1"] for cell in cells),
        ]
        path = save("".join(separator.join(row) + "\n" for row in rows))
        with warnings.catch_warnings(action="error", category=DistlavWarning):
            try:
                value = read_measurements(path, grid).value
            except (DistlavError, DistlavWarning):
                continue
        if grouping == "." and separator == "," and not re.search(r",|\.\d+\.", " ".join(cells)):
            continue  # between commas, `1.234` alone has its usual meaning
        assert value.tolist() == [number / 1000 for number in numbers], cells
        read += 1
    assert read > 110


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["18.300", "7", "-1.094.200"], [18300, 7, -1094200]),
        (["18,300", "7", "1,094,200"], [18300, 7, 1094200]),
        (["18,300", "7", "1.094,5"], [18.3, 7, 1094.5]),
        (["18.300", "7", "12,34,567.5"], [18.3, 7, 1234567.5]),
    ],
)
def test_a_later_number_shows_what_a_mark_means(cells, values, save, grid, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARS", 3)
    table = "type;bus;value;sigma\n" + "".join(f"p;1;{cell};5\n" for cell in cells)
    assert read_measurements(save(table), grid).value.tolist() == values


def times(grid, *files, **columns):
    tables = [{"time": written} for written in files] or [columns]
    rest = {"id": "a", "type": "p", "bus": 1, "value": 1, "sigma": 1}
    return read_series([table | rest for table in tables], grid).times


@pytest.mark.parametrize(
    ("time", "labels"),
    [
        ([1345, 1345], ["T13:45:00", "T13:45:00"]),
        ([15, 2400], ["T00:15:00", "T00:00:00"]),
        (["0.572916667", "0.25"], ["T13:45:00", "T06:00:00"]),
        (["1899-12-30 13:45:00", "1 PM"], ["T13:45:00", "T13:00:00"]),
        ([7, 7], [" #7", " #7"]),
        (["peak", "peak"], [" #peak", " #peak"]),
    ],
)
def test_a_date_column_is_never_dropped(time, labels, grid):
    for date in (["2024-01-31", "2024-02-01"], [20240131, 20240201], [45322, 45323]):
        found = times(grid, date=date, time=time)
        assert [label[10:] for label in found] == labels
        assert found[0][:10] == "2024-01-31"


def test_counts_within_one_date_stay_counts(grid):
    assert times(grid, date="2024-01-31", time=[10, 2]) == ["2", "10"]


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (["2024-01-31 04:00-05:00", "2024-01-31 05:00-06:00"], ["T04:00:00", "T05:00:00"]),
        (["2024-01-31 04:00-05:00", "2024-01-31 05:00-05:00"], ["T09:00:00Z", "T10:00:00Z"]),
        (["2024-03-10 01:00-05:00", "2024-03-10 03:00-04:00"], ["T06:00:00Z", "T07:00:00Z"]),
        (["2024-01-31 00:15-00:30"], ["T00:15:00"]),
        (["2024-01-31 13:00-05:00", "2024-07-31 12:00-04:00"], ["T18:00:00Z", "T16:00:00Z"]),
        (["2024-01-31 04:00:00-05:00"], ["T09:00:00Z"]),
        (["31.01.2024 23:45 - 01.02.2024 00:00 (CET)"], ["T23:45:00"]),
        (["Wed Jan 31 13:45:00 2024"], ["T13:45:00"]),
        (["13:45 31 Jan 2024"], ["T13:45:00"]),
        (["31JAN2024:13:45:00"], ["T13:45:00"]),
    ],
)
def test_intervals_zones_and_odd_orders(written, labels, grid):
    assert [label[10:] for label in times(grid, written)] == labels


def test_a_name_is_no_weekday(grid):
    assert times(grid, ["sunny 2024", "sun 2024"]) == ["sunny 2024", "sun 2024"]


def test_the_end_of_a_day_is_not_its_start(grid):
    assert times(grid, ["24:00", "0:00"]) == ["00:00:00", "24:00:00"]


def test_the_order_of_day_and_month_is_each_files_own(grid):
    found = times(grid, ["13/01/2024", "02/01/2024"], ["01/14/2024", "02/01/2024"])
    assert [label[5:10] for label in found] == ["01-02", "01-13", "01-14", "02-01"]
    with pytest.raises(DistlavError, match=r"table 2, row 1: .* the day or the month first"):
        times(grid, ["13/01/2024"], ["01/12/2024"])


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (["2.02401E+11"], "has lost digits"),
        (["1,70672E+12"], "has lost digits"),
        (["2024-01-31 04:45-05:00"], "may be an interval or have a time zone"),
        (["24/01/30 10:00", "24/01/31 10:00"], "may have the year first or last"),
        (["2024-12-01 10:00:00", "13/01/2024 10:00"], "day and month may be swapped"),
        (["2024-01-31 13:45.5"], "cannot be read"),
        (["2024-01-31+01:00"], "cannot be read"),
        (["2024-01-31 13.75"], "cannot be read"),
        (["45:00.0"], "cannot be read"),
    ],
)
def test_times_that_may_mislead_are_refused(written, cause, grid):
    with pytest.raises(DistlavError, match=cause):
        times(grid, written)
