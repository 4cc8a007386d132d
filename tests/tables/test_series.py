import tracemalloc

import numpy as np
import pandas as pd
import pytest

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.io.readings import read_measurements
from distlav.io.series import Series, open_readings, read_series
from distlav.io.tables import spool, text

HEADER = "time,id,type,bus,value,sigma\n"


def values(series):
    return [[None if np.isnan(v) else v for v in snapshot.value] for snapshot in series]


def times(written, grid):
    return read_series({"time": written, "type": "p", "bus": 1, "value": 1, "sigma": 1}, grid).times


def test_meters_come_and_go_in_any_order_over_several_files(save, grid):
    first = save(HEADER + "10,a,p,1,5,1\n2,b,q,2,2,1\n2,a,p,1,1,3\n", "first.csv")
    fixed = save("id,type,bus,value,sigma\nzero,p,12,0,0\n", "fixed.csv")
    second = save(HEADER + "3,a,p,1,3,1\n3,b,vm,2,4,1\n", "second.csv")
    series = read_series([first, fixed, second], grid)
    assert series.times == ["2", "3", "10"]
    assert series.meters.ids().tolist() == ["a", "first:b", "zero", "second:b"]
    assert series.meters.kind.tolist() == [2, 3, 2, 0]
    assert values(series) == [[1, 2, 0, None], [3, None, 0, 4], [5, None, 0, None]]
    assert series.snapshot(0).sigma.tolist() == [3, 1, 0, 1]


def test_meters_without_ids_go_by_place_type_and_occurrence(save, grid):
    table = "time,type,bus,value,sigma\n1,p,1,1,1\n2,q,1,2,1\n2,p,1,3,1\n2,p,1,4,1\n"
    assert values(read_series(save(table), grid)) == [[1, None, None], [3, 4, 2]]


def test_a_meter_keeps_the_unit_of_its_first_row(save, grid):
    table = "time,type,bus,value,sigma,unit\n1,p,1,2,1,MW\n2,p,1,3000,500,kW\n"
    later = read_series(save(table), grid).snapshot(1)
    np.testing.assert_allclose([later.value[0], later.sigma[0]], [3, 0.5])


def test_a_meter_may_not_report_twice(save, grid):
    path = save(HEADER + "2024-01-01,a,p,1,1,1\n2024-01-01T00:00,a,p,1,2,1\n")
    with pytest.raises(DistlavError, match=r"line 3: meter a already has a reading .*line 2"):
        read_series(path, grid)


def test_what_is_opened_depends_on_the_time_column(save, grid):
    timed, untimed = save(HEADER + "1,a,p,1,5,1\n"), save(HEADER + ",a,p,1,5,1\n", "plain.csv")
    assert isinstance(open_readings(timed, grid), Series)
    assert open_readings(untimed, grid).value.tolist() == [5]
    assert read_measurements(timed, grid).value.tolist() == [5]
    with pytest.raises(DistlavError, match="no times"):
        read_series(untimed, grid)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d %b %Y %H:%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y %H:%M",
        "%Y%m%d%H%M",
    ],
)
def test_spellings_of_dates(spelling, grid):
    moments = pd.DatetimeIndex(["2024-02-01 09:15", "2024-01-31 13:45"])
    expected = ["2024-01-31T13:45:00", "2024-02-01T09:15:00"]
    assert times(list(moments.strftime(spelling)), grid) == expected


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (["10:00", "9:15", "09:15:00"], ["09:15:00", "10:00:00"]),
        (["10", "2.0", "0,5", "2"], ["0.5", "2", "10"]),
        (["t10", "t2"], ["t2", "t10"]),
        (["night", "day"], ["night", "day"]),
        (["2024-01-31 24:00"], ["2024-02-01T00:00:00"]),
        (["1704067200", "1704067200.0"], ["2024-01-01T00:00:00Z"]),
        ([1704067200000], ["2024-01-01T00:00:00Z"]),
        (["1 Jan 2024 01:00 GMT+1", "2024-01-01 00:00 UTC"], ["2024-01-01T00:00:00Z"]),
        (pd.Series(pd.to_datetime(["2024-01-01 01:00+01:00"])), ["2024-01-01T00:00:00Z"]),
        (np.array(["2024-01-01T06:00"], "datetime64[m]"), ["2024-01-01T06:00:00"]),
        (
            ["2024-10-27T02:15+01:00", "2024-10-27T02:45+0200"],
            ["2024-10-27T00:45:00Z", "2024-10-27T01:15:00Z"],
        ),
    ],
)
def test_labels_and_their_order(written, labels, grid):
    assert times(written, grid) == labels


def test_spreadsheet_dates_are_announced(grid):
    with pytest.warns(DistlavWarning, match="spreadsheet dates"):
        assert times(["45365.4166666667"], grid) == ["2024-03-14T10:00:00"]


def test_date_and_time_in_two_columns(save, grid):
    table = "Date,Time,type,bus,value,sigma\n02.01.2024,6:00,p,1,1,1\n01.01.2024,6:00,p,1,1,1\n"
    assert read_series(save(table), grid).times == ["2024-01-01T06:00:00", "2024-01-02T06:00:00"]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (["01/01/2024", "01/02/2024"], "row 2: the time '01/02/2024' may have the day or the"),
        (["13/01/2024", "01/13/2024"], "row 2: the time '01/13/2024' cannot be read"),
        (["2024-02-30"], "cannot be read"),
        (["14 Mar 10:00"], "cannot be read"),
        (["2024-03-14 10:00 CST"], "cannot be read"),
        (["2024-01-01", "2024-01-02", "2024-01-03T00:00Z"], "row 3: .* with a time zone, while"),
    ],
)
def test_doubtful_times_are_refused(written, cause, grid):
    with pytest.raises(DistlavError, match=cause):
        times(written, grid)


def test_the_fingerprint_follows_the_content_and_not_the_format(save, grid):
    table = HEADER + "1,a,p,1,1.5,1\n2,a,p,1,2.5,1\n"
    german = table.replace(",", ";").replace(".", ",")
    changed = [
        table.replace("2.5", "2.6"),
        table.replace("\n2", "\n3"),
        table.replace("p,1", "p,2"),
    ]
    prints = [read_series(save(t), grid).fingerprint for t in (table, german, *changed)]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 4


def test_a_long_shuffled_series_is_read_in_bounded_memory(save, grid, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARS", 2**16)
    monkeypatch.setattr(spool, "_BLOCK_RECORDS", 2**12)
    meters, peaks = 500, []
    for snapshots in (20, 20, 200):  # the first run also pays for imports
        order = np.random.default_rng(0).permutation(snapshots * meters).tolist()
        path = save(HEADER + "".join(f"{n // meters},{n % meters},p,1,{n},1\n" for n in order))
        tracemalloc.start()
        series = read_series(path, grid)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        number = series.meters.ids().astype(int)
        for k, snapshot in enumerate(series):
            np.testing.assert_array_equal(snapshot.value, k * meters + number)
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize("long_run", [1, 100])
def test_a_spool_groups_in_place_or_by_sorting(long_run, monkeypatch):
    monkeypatch.setattr(spool, "_LONG_RUN", long_run)
    monkeypatch.setattr(spool, "_BLOCK_RECORDS", 3)
    records = spool.Spool(np.dtype(int))
    records.append(np.array([21, 22, 10, 23, 11, 12, 50]))
    assert records.regroup(lambda block: block // 10).tolist() == [1, 2, 5]
    records.replace_group(0, -records.group(0))
    assert [records.group(k).tolist() for k in range(3)] == [[-10, -11, -12], [21, 22, 23], [50]]
