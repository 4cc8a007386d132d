"""Time zones, the repeated hour, and scans that are put on a common clock."""

import random
import tracemalloc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from distlav import DistlavError, DistlavWarning, read_series
from distlav.io.readings.timed import common_clock
from distlav.io.tables import spool, text

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

POINTS = {"tag": ["a", "b", "c"], "type": "p", "bus": [1, 2, 12], "sigma": 1}
NOON = datetime(2024, 1, 31, 12)


def read(rows, grid, **options):
    """Rows of time, tag and value."""
    time, tag, value = zip(*rows, strict=True)
    points = {
        name: cells[: len(set(tag))] if isinstance(cells, list) else cells
        for name, cells in POINTS.items()
    }
    return read_series({"time": time, "tag": tag, "value": value}, grid, points=points, **options)


def values(series):
    return [[None if np.isnan(v) else v for v in snapshot.value] for snapshot in series]


def night(minutes, tags="ab", zone="Europe/Berlin", start=datetime(2024, 10, 26, 23, tzinfo=UTC)):
    """Four hours around the change, each reading being its minutes since the start."""
    return [
        (f"{(start + timedelta(minutes=m)).astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}", tag, m)
        for m in range(0, 240, minutes)
        for tag in tags
    ]


ORDERS = {
    "by time": list,
    "by tag": lambda rows: sorted(rows, key=lambda row: row[1]),
    "newest first": lambda rows: rows[::-1],
    "by the clock's face": lambda rows: sorted(rows, key=lambda row: row[0]),
}


@pytest.mark.parametrize("every", [False, True])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", ORDERS)
def test_the_repeated_hour(order, minutes, every, grid):
    rows, period = ORDERS[order](night(minutes)), f"{minutes}min" if every else None
    series = read(rows, grid, timezone="Europe/Berlin", every=period)
    assert values(series) == [[m, m] for m in range(0, 240, minutes)]
    assert series.times[120 // minutes] == "2024-10-27T01:00:00Z"


def test_a_tag_with_one_row_in_the_repeated_hour_follows_the_file(grid):
    rows = [row for row in night(30) if row[1] == "a" or row[2] == 150]
    assert values(read(rows, grid, timezone="Europe/Berlin"))[5] == [150, 150]
    with pytest.warns(DistlavWarning, match="tag b .* does not show in which pass"):
        read(ORDERS["by tag"](rows)[::-1][:1] + ORDERS["by tag"](rows)[:-1], grid, timezone="CET")


def test_rows_out_of_order_in_the_repeated_hour_are_refused(grid):
    rows = night(15, "a")
    rows[5], rows[7] = rows[7], rows[5]
    with pytest.raises(DistlavError, match="tag a is out of order"):
        read(rows, grid, timezone="Europe/Berlin")


def test_the_repeated_hour_is_never_fused_in_silence(grid):
    with pytest.raises(DistlavError, match=r"tag a already has a reading .* --timezone"):
        read(night(15), grid)
    scans = [(f"{time}:{k % 7:02}", tag, m) for k, (time, tag, m) in enumerate(night(15))]
    with pytest.warns(DistlavWarning, match="tag a steps back in time.*--timezone"):
        read(scans, grid, every="15min", max_age="30s")

    time, _, value = zip(*night(15, "a"), strict=True)
    without_ids = {"time": time, "type": "p", "bus": 1, "value": value, "sigma": 1}
    with pytest.raises(DistlavError, match=r"02:00:00 give their quantities twice.*--timezone"):
        read_series(without_ids, grid)
    assert values(read_series(without_ids, grid, timezone="CET")) == [[m] for m in value]
    with pytest.warns(DistlavWarning, match="twice"):
        read_series(without_ids | {"time": time[4:12], "value": value[4:12]}, grid)


def test_zones(grid):
    rows = [("2024-07-01 12:00", "a", 1), ("2024-07-01 12:30Z", "a", 2)]
    series = read([*rows, ("2024-11-03 01:30 CST", "a", 3)], grid, timezone="america/chicago")
    assert series.times == ["2024-07-01T12:30:00Z", "2024-07-01T17:00:00Z", "2024-11-03T07:30:00Z"]
    with pytest.raises(DistlavError, match=r"row 1: .* does not exist in Europe/Berlin"):
        read([("2024-03-31 02:30", "a", 1)], grid, timezone="Europe/Berlin")


def test_a_stated_format_decides(grid):
    rows = [("01/02/2024 24:00", "a", 1)]
    assert read(rows, grid, time_format="%m/%d/%Y %H:%M").times == ["2024-01-03T00:00:00"]
    assert read(rows, grid, time_format="%d/%m/%Y %H:%M").times == ["2024-02-02T00:00:00"]
    stored = [(NOON, "a", 1)]
    assert read(stored, grid, time_format="%d/%m/%Y %H:%M").times == [NOON.isoformat()]


SPELLINGS = {
    "iso": lambda moment: moment.isoformat(" ", "milliseconds"),
    "us": lambda moment: f"{moment:%m/%d/%Y %I:%M:%S.%f %p}",
    "seconds": lambda moment: f"{moment.replace(tzinfo=UTC).timestamp():.3f}",
    "milliseconds": lambda moment: str(round(moment.replace(tzinfo=UTC).timestamp() * 1000)),
}


@pytest.mark.parametrize(
    ("every", "age", "spelling"),
    [(60, 5, "iso"), (60, 30, "us"), (20, 75, "seconds"), (300, 0.5, "milliseconds")],
)
def test_each_tag_gives_its_nearest_reading(every, age, spelling, grid, monkeypatch):
    monkeypatch.setattr(common_clock, "_GROUP_RECORDS", 2)
    draw = random.Random(every)
    offsets = [*draw.sample(range(1_200_000), 60), *draw.sample(range(9_000_000, 9_300_000), 30)]
    readings = [(ms / 1000, "abc"[k % 3], k) for k, ms in enumerate([0, 300_100, *offsets])]
    rows = [(SPELLINGS[spelling](NOON + timedelta(seconds=s)), *rest) for s, *rest in readings]
    series = read(rows, grid, every=f"{every}s", max_age=timedelta(seconds=age))

    expected = {}
    for now in range(-300, 9900, every):
        near = [
            min(((abs(s - now), s, k) for s, own, k in readings if own == tag)) for tag in "abc"
        ]
        if min(near)[0] <= age:
            label = (NOON + timedelta(seconds=now)).isoformat()
            expected[label] = [k if distance <= age else None for distance, _, k in near]
    assert [time.removesuffix("Z") for time in series.times] == list(expected)
    assert values(series) == list(expected.values())


def test_round_times_are_local_ones(grid):
    rows = [("2024-01-31 10:00:02", "a", 1), ("2024-01-31 10:59:58", "a", 2)]
    series = read(rows, grid, every="1h", timezone="Asia/Kolkata")
    assert series.times == ["2024-01-31T04:30:00Z", "2024-01-31T05:30:00Z"]
    assert read([("9:59:58", "a", 1)], grid, every="1h").times == ["10:00:00"]


def test_unsynchronised_times_are_pointed_out(grid):
    rows = [(f"10:{m}:0{k}", tag, 1) for m in (15, 30) for k, tag in enumerate("abc")]
    with pytest.warns(DistlavWarning, match="look unsynchronised: 3 meters .* 6 .*--every"):
        read(rows, grid)
    assert read(rows, grid, every="15min").times == ["10:15:00", "10:30:00"]
    with pytest.raises(DistlavError, match="longer --max-age"):
        read(rows, grid, every="1h", max_age="1s")
    with pytest.raises(DistlavError, match="--every needs dates"):
        read([("peak", "a", 1)], grid, every="1h")


def test_memory_does_not_grow_with_the_scans(save, grid, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARS", 2**17)
    monkeypatch.setattr(spool, "_BLOCK_RECORDS", 2**12)
    tags, peaks = 400, []
    points = {"tag": list(range(tags)), "type": "p", "bus": 1, "sigma": 1}
    for scans in (2, 20, 200):  # the first run also pays for imports
        lines = (
            f"{NOON + timedelta(minutes=15 * k):%F %R}:{tag / 20:06.3f},{tag},{k}\n"
            for k in range(scans)
            for tag in range(tags)
        )
        path = save("time,tag,value\n" + "".join(lines))
        tracemalloc.start()
        series = read_series(path, grid, points=points, every="15min")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert [set(snapshot.value) for snapshot in series] == [{k} for k in range(scans)]
    assert peaks[2] < 1.3 * peaks[1]
