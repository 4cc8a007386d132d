"""Workbooks and Parquet files: what only they can hold, and what they may cost."""

import datetime
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pytest

from distlav import DistlavError, DistlavWarning, read_measurements, read_series
from distlav.io.tables import frames, workbook

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

HEADER = ["type", "bus", "branch", "value", "sigma"]
SHEET = "xl/worksheets/sheet1.xml"


def book(rows, merged=(), changes=None):
    """A workbook's bytes. `changes` has a function from each part's old content to its new."""
    made, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        made.active.append(row)
    for cells in merged:
        made.active.merge_cells(cells)
    made.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        parts = {name: old.read(name) for name in old.namelist()}
        for name, change in (changes or {}).items():
            parts[name] = change(parts.get(name))
        for name, content in parts.items():
            new.writestr(name, content)
    return changed.getvalue()


def with_rows(xml, strings=None):
    """A workbook with the header and these rows, and perhaps a table of shared strings."""
    link = b'<Relationship Id="s" Type="x/sharedStrings" Target="strings.xml"/></Rel'
    changes = {SHEET: lambda old: old.replace(b"</sheetData>", xml + b"</sheetData>")}
    if strings is not None:
        changes["xl/_rels/workbook.xml.rels"] = lambda old: old.replace(b"</Rel", link)
        changes["xl/strings.xml"] = lambda _: b"<sst>" + strings + b"</sst>"
    return book([HEADER], changes=changes)


def test_a_merged_cell_counts_in_each_of_its_rows(save, grid):
    rows = [HEADER, ["p", 1, 2, 5, 0.5], ["q", None, None, 6], [], ["p", 2, None, 7, 1]]
    readings = read_measurements(save(book(rows, ["B2:B3", "C2:C4", "E2:E3", "B5:C5"])), grid)
    assert readings.bus.tolist() == [0, 0, 1]
    assert readings.branch.tolist() == [1, 1, -1]
    assert readings.sigma.tolist() == [0.5, 0.5, 1]


def test_numbers_beside_text(save, grid):
    cells = [1.045, "18,3", "1,500", "#N/A"]
    table = {"type": "p", "bus": 1, "value": cells, "sigma": 0.004}
    for source in (save(book([HEADER, *(["p", 1, None, cell, 0.004] for cell in cells)])), table):
        np.testing.assert_array_equal(
            read_measurements(source, grid).value, [1.045, 18.3, 1.5, np.nan]
        )


def test_cells_as_excel_stores_them(save, grid):
    strings = b"<si><t>p</t></si><si><r><t>S</t></r><r><t>\xc3\xbcd</t></r><rPh><t>x</t></rPh></si>"
    row = (
        b'<row r="3"><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c t="str"><f>""</f><v></v></c>'
        b'<c><f>1+1.5</f><v>2.5</v></c><c><v>4.0000000000000001E-3</v></c><c r="XFD3" s="0"/></row>'
    )
    readings = read_measurements(save(with_rows(row, strings)), grid)
    assert [column.tolist() for column in readings.columns().values()] == [
        [2],
        [3],
        [-1],
        [2.5],
        [0.004],
        [0.01],
    ]


def test_dates_and_clocks_in_cells(save, grid):
    day, clocks = datetime.date(2024, 1, 31), [datetime.time(13, 45), datetime.timedelta(days=1)]
    rows = [["date", "time", *HEADER], *([day, clock, "p", 1, None, 1, 1] for clock in clocks)]
    assert read_series(save(book(rows)), grid).times == [
        "2024-01-31T13:45:00",
        "2024-02-01T00:00:00",
    ]


@pytest.mark.parametrize(
    ("rows", "strings", "cause"),
    [
        (b" " * 2**21, None, "unpacks to over the limit"),
        (b"<row>" + b"<c/>" * 50_000 + b"</row>", None, "more cells or text"),
        (b"", b"<si/>" * 50_000, "more cells or text"),
        (
            b'<row><c t="s"><v>0</v></c></row>' * 200,
            b"<si><t>" + b"x" * 30_000 + b"</t></si>",
            "more cells",
        ),
    ],
    ids=["blanks", "cells", "strings", "one long string"],
)
def test_a_small_workbook_may_not_cost_much(rows, strings, cause, save, grid, monkeypatch):
    monkeypatch.setattr(workbook, "_ELEMENTS", (1000, 3))
    monkeypatch.setattr(workbook, "_CHARACTERS", (2**16, 100))
    with pytest.raises(DistlavError, match=cause):
        read_measurements(save(with_rows(rows, strings)), grid)


def test_a_folder_of_parts_is_one_table(tmp_path, grid, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", 1)
    for day, part, bus in ((1, 2, [1, 2]), (1, 10, [" 12 ", "Süd"]), (2, 0, [2, 1])):
        path = tmp_path / f"date=2024-01-0{day}" / f"part-{part}.parquet"
        path.parent.mkdir(exist_ok=True)
        pl.DataFrame({"type": "p", "bus": bus, "value": [day, part], "sigma": 1}).write_parquet(
            path
        )
    (tmp_path / "_SUCCESS").touch()
    series = read_series(tmp_path, grid)
    assert series.times == ["2024-01-01T00:00:00", "2024-01-02T00:00:00"]
    assert series.meters.bus.tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(
        [s.value for s in series], [[1, 2, 1, 10], [0, 2, np.nan, np.nan]]
    )

    (tmp_path / "more.csv").write_text("type,bus,value\n")
    path.write_bytes(path.read_bytes()[:-9])
    with (
        pytest.warns(DistlavWarning, match="not more.csv"),
        pytest.raises(DistlavError, match=r"part-0\.parquet: it is not a whole Parquet file"),
    ):
        read_series(tmp_path, grid)


def test_a_corrupt_parquet_file_prints_nothing(save, grid, capfd):
    file = io.BytesIO()
    table = {"type": ["p", "q"] * 9, "bus": 1, "value": np.arange(18.0)}
    pl.DataFrame(table).write_parquet(file, compression="uncompressed")
    warnings.simplefilter("ignore", DistlavWarning)
    whole, messages = file.getvalue(), []
    for at in range(len(whole) // 2, len(whole) * 2 // 3, 3):  # in the footer
        try:
            read_measurements(save(whole[:at] + b"\x7f" + whole[at + 1 :]), grid)
        except DistlavError as error:
            messages.append(str(error))
    assert any("not a whole Parquet file" in message for message in messages)
    assert capfd.readouterr().err == ""
