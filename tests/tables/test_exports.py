"""A historian's long and wide exports, with a point map."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from distlav import DistlavError, DistlavWarning, read_measurements, read_series
from distlav.io.tables import frames, text

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

POINTS = """\
tag,type,bus,branch,sigma,unit,scale,offset,device
S1.KV,vm,1,,0.4,kV,0.5,100,RTU1
S1.MW,p,1,2,1,,-1,,RTU1
S2.MVAR,q,2,,2,,,,
"""
TIMES = ["2024-01-31T10:00:00", "2024-01-31T10:15:00"]
WIDE = "Stamp,S2.MVAR,S1.KV,S1.MW\n2024-01-31 10:00,3.5,21,-40\n2024-01-31 10:15,,22,-41.25\n"
ROWS = [line.split(",") for line in WIDE.splitlines()]
LONG = "time,tag,value\n" + "".join(
    f"{row[0]},{ROWS[0][k]},{row[k]}\n" for k in (1, 2, 3) for row in ROWS[1:]
)
VALUES = [[110.5, 40, 3.5], [111, 41.25, np.nan]]


@pytest.fixture
def read(save, grid):
    def read(export, points=POINTS, **options):
        source = save(export, "export.csv") if isinstance(export, str | bytes) else export
        return read_series(source, grid, points=save(points, "points.csv"), **options)

    return read


def assert_clean(series):
    assert series.times == TIMES
    assert series.meters.ids().tolist() == ["S1.KV", "S1.MW", "S2.MVAR"]
    assert series.meters.branch.tolist() == [-1, 1, -1]
    assert series.meters.device.tolist() == ["RTU1", "RTU1", ""]
    np.testing.assert_allclose(series.meters.scale, [1 / 110, 0.01, 0.01])
    np.testing.assert_array_equal([snapshot.value for snapshot in series], VALUES)
    assert series.snapshot(1).sigma.tolist() == [0.4, 1, 2]


SAVED = {
    "long": LONG,
    "long, other headings": LONG.replace("time,tag,value", "Timestamp,Tag Name,Value"),
    "long, a remark in the time's heading": LONG.replace("time", "Time (local)"),
    "long, tags in lower case": LONG.lower(),
    "wide": WIDE,
    "wide, German": WIDE.replace(",", ";").replace("3.5", "3,5").replace("1.25", "1,25"),
    "wide, quoted": "".join('"' + '","'.join(row) + '"\r\n' for row in ROWS),
    "wide, quoted commas": WIDE.replace("3.5", '"3,5"').replace("-41.25", '"-41,25"'),
    "wide, with a title": "Historian export\n\n" + WIDE + "\n,,,\n",
    "wide, no first heading": WIDE.removeprefix("Stamp"),
    "wide, units under the header": WIDE.replace("MW\n", "MW\nUnit,MVAr,kV,MW\n"),
    "wide, date and time": WIDE.replace("Stamp", "Date,Time").replace("31 ", "31,"),
    "wide, joined files": WIDE.replace("-40\n", "-40\n\ufeff" + WIDE.splitlines(True)[0]),
    "wide, utf-16": WIDE.replace(",", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("how", SAVED)
def test_text_exports(how, read):
    assert_clean(read(SAVED[how]))


@pytest.mark.parametrize("export", [LONG, WIDE])
def test_typed_exports_and_small_pieces(export, read, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "TILE_CELLS", 2)
    monkeypatch.setattr(text, "BLOCK_CHARS", 3)
    frame = pl.read_csv(export.encode(), try_parse_dates=True)
    frame.write_parquet(tmp_path / "export.parquet")
    book = openpyxl.Workbook()
    for row in (frame.columns, *frame.rows()):
        book.active.append(row)
    book.save(tmp_path / "export.xlsx")
    indexed = pd.DataFrame(frame.to_dict(as_series=False)).set_index(frame.columns[0])
    files = [tmp_path / "export.parquet", tmp_path / "export.xlsx"]
    for source in (export, frame, indexed, indexed.rename_axis(None), *files):
        assert_clean(read(source))


def test_exports_combine_with_each_other_and_with_tidy_rows(read, save):
    first = save("".join(WIDE.splitlines(True)[:2]), "first.csv")
    fixed = save("id,type,bus,value,sigma\nzero,p,12,0,0\n", "fixed.csv")
    with pytest.warns(DistlavWarning, match="repeats its reading .* 3 in all, count once"):
        series = read([first, fixed, save(LONG)])
    assert series.meters.ids().tolist() == ["S1.KV", "S1.MW", "S2.MVAR", "zero"]
    np.testing.assert_array_equal([s.value for s in series], [[*row, 0] for row in VALUES])


def test_one_snapshot(save, grid):
    points = save(POINTS, "points.csv")
    for export in ("tag,value\nS1.KV,21\nS1.MW,-40\nS2.MVAR,3.5\n", WIDE[: WIDE.index("-40") + 4]):
        assert read_measurements(save(export), grid, points=points).value.tolist() == VALUES[0]
    with pytest.raises(DistlavError, match="several times"):
        read_measurements(save(WIDE), grid, points=points)


@pytest.mark.parametrize(
    "export", [WIDE.replace(",,", ",I/O Timeout,"), LONG.replace(",\n", ",Kaput\n")]
)
def test_text_is_no_report(export, read):
    with pytest.warns(DistlavWarning, match=r"line 3: text .* first for tag S2.MVAR: '.*' \(1\)"):
        assert_clean(read(export))


def test_tidy_rows_take_only_a_historians_own_words(save, grid):
    table = "type,bus,value,sigma\np,1,I/O Timeout,1\np,2,5,1\n"
    with pytest.warns(DistlavWarning, match="no report"):
        np.testing.assert_array_equal(read_measurements(save(table), grid).value, [np.nan, 5])


def test_missing_tags_are_listed_both_ways(read):
    for export in (WIDE, LONG):
        with pytest.warns(DistlavWarning) as caught:
            series = read(export.replace("S1.MW", "S9.TEMP"))
        lacking, silent = (str(warning.message) for warning in caught)
        assert "export.csv" in lacking and "points.csv lacks the tag S9.TEMP" in lacking
        assert "points.csv: no export has readings for the tag S1.MW" in silent
        assert series.meters.ids().tolist() == ["S1.KV", "S2.MVAR"]


@pytest.mark.parametrize(
    ("export", "points", "cause"),
    [
        (WIDE.replace("-40", "-40 MW"), POINTS, "export.csv, line 2: tag S1.MW: .* not a number"),
        (LONG.replace("-40", "inf"), POINTS, "export.csv, line 6: tag S1.MW: .* not a finite"),
        (LONG + "2024-01-31 10:00,S1.MW,7\n", POINTS, r"line 8: tag S1.MW already .* line 6\)"),
        (LONG + "2024-01-31 10:30,,7\n", POINTS, "line 8: the tag is missing"),
        (WIDE + "2024-01-31 10:30,1,2\n", POINTS, "line 4: the row has 3 of the header's 4"),
        (WIDE + ",1,2,3\n", POINTS, "line 4: tag S2.MVAR: some rows have a time"),
        (LONG.replace("time", "when"), POINTS, "line 3: tag S2.MVAR: .* and no time. Name the"),
        (LONG.replace("S", "X"), POINTS, "none of its tags, such as X2.MVAR, is in .*points.csv"),
        (WIDE.replace("S", "X"), POINTS, "line 1: no column is named tag .* the point map's tags"),
        (LONG.replace("tag,", "what,"), POINTS, "line 1: no column is named tag"),
        (WIDE, POINTS.replace("q,2", "q,9"), "points.csv, line 4: tag S2.MVAR: .* no bus '9'. Use"),
        (WIDE, POINTS + "S1.KV,vm,2,,1,,,,\n", "line 5: tag S1.KV: it is also on line 2. Keep"),
        (WIDE, POINTS.replace("-1", "0"), "points.csv, line 3: tag S1.MW: its scale is 0"),
        (WIDE, POINTS.replace("-1", "#N/A"), "points.csv, line 3: tag S1.MW: .* no finite"),
    ],
)
def test_bad_input_names_the_file_and_the_tag(export, points, cause, read):
    with pytest.raises(DistlavError, match=cause):
        read(export, points)


def test_an_export_without_a_map_is_told_of_one(save, grid):
    for export in (LONG, WIDE.replace("Stamp", "Time")):
        with pytest.raises(DistlavError, match="or give --points"):
            read_series(save(export), grid)


def graded(codes, grid, **options):
    table = {"type": "p", "bus": 1, "value": 5.0, "sigma": 1.0, "quality": codes}
    readings = read_measurements(table, grid, **options)
    return [None if np.isnan(v) else s for v, s in zip(readings.value, readings.sigma, strict=True)]


@pytest.mark.parametrize(
    ("codes", "sigmas"),
    [
        (["Good", "", "BAD", "suspect", "Manual", "invalid"], [1, 1, None, 10, 10, None]),
        (["Good (Non-specific)", "Bad_CommFailure", "GoodLocalOverride"], [1, None, 10]),
        (["Uncertain: Sensor Not Accurate", "Comm Fail", "substituted"], [10, None, 10]),
        ([0, 24, 64, 84, 192, 195, 216, 0x1C0], [None, None, 10, 10, 1, 1, 10, 1]),
        (["0xC0", "192.0", "0x18"], [1, 1, None]),
    ],
)
def test_quality(codes, sigmas, grid):
    assert graded(codes, grid) == sigmas


@pytest.mark.parametrize("codes", [[0, 0], [0, 1], [100, 85], ["A", "B"], [0.9, 0.5], [192, 7777]])
def test_a_quality_that_is_not_understood_is_ignored_and_can_be_mapped(codes, grid):
    with pytest.warns(DistlavWarning, match="not understood.*--quality"):
        assert graded(codes, grid) == [1, 1]
    assert graded(codes, grid, quality={codes[0]: "good", codes[1]: "suspect"})[1] == 10


def test_opc_shows_in_a_later_block_or_another_export(read, save, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARS", 3)
    lost = save("time,tag,value,quality\n1,S1.KV,0,0\n1,S1.MW,0,24\n", "lost.csv")
    sound = save("time,tag,value,quality\n1,S2.MVAR,###,8\n2,S2.MVAR,4,192\n", "sound.csv")
    values = [snapshot.value for snapshot in read([lost, sound])]
    np.testing.assert_array_equal(values, [[np.nan] * 3, [np.nan, np.nan, 4]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": "15"}, "--every: '15' is not a length of time"),
        ({"every": "0s"}, "longer than 0"),
        ({"every": "1 fortnight"}, "not a length of time"),
        ({"max_age": "30s"}, "--max-age needs --every"),
        ({"timezone": "Berlin"}, "such as Europe/Berlin"),
        ({"timezone": "America/New_Yrok"}, "such as America/New_York"),
        ({"time_format": "dd/MM/yyyy"}, "codes of strptime"),
        ({"time_format": "%d/%m %H:%M"}, "does not describe a whole time"),
        ({"time_format": "%d/%m/%Y %I:%M"}, "does not describe a whole time"),
        ({"time_format": "%d/%m/%Y"}, "line 2: .* does not match the format"),
        ({"quality": {7: "fine"}}, "good, suspect or bad"),
    ],
)
def test_bad_options(options, cause, read):
    with pytest.raises(DistlavError, match=cause):
        read(WIDE, **options)
