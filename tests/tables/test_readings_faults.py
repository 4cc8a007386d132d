"""Bad input names the file, the true line and a remedy."""

import contextlib
import io
import random
import zipfile

import openpyxl
import polars as pl
import pytest

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.io.partitions import read_partition
from distlav.io.readings import read_measurements
from distlav.io.series import open_readings

START = "Export\n\nid,type,bus,branch,value,sigma,unit\n\n{},vm,1,,1.06,0.004,\n"


def message(source, grid):
    with pytest.raises(DistlavError) as caught:
        read_measurements(source, grid)
    return str(caught.value)


@pytest.mark.parametrize(("first_id", "line"), [("a", 6), ('"two\nlines"', 7)])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,p,99,,1,1,", "the grid has no bus '99'. Use the grid file's own bus ids"),
        ("b,p,,,1,1,", "the bus is missing"),
        ("b,p,12,1,1,1,", "branch 1 joins buses 1 and 2, and has no end at bus 12"),
        ("b,p,1,9,1,1,", "the grid has no branch '9'. Use one of the branches at bus 1: 1, 2"),
        ("b,power,1,,1,1,", "the type 'power' is unknown. Use one of vm, va, p, q, im, ia"),
        ("b,p,1,,high,1,", "the value 'high' is not a number"),
        ("b,p,1,,#DIV/0!,1,", "the value '#DIV/0!' is not a number"),
        ("b,p,1,,inf,1,", "the value inf is not a finite reading"),
        ("b,p,1,,1,-0.5,", "the sigma -0.5 is negative"),
        ('b,p,1,,"1,234",1,', "the value '1,234' may hold a decimal mark or a thousands separator"),
        ("b,p,1,,18,3,1,", "the row has 8 cells, and the header 7"),
        ("b,p,1,,18", "the row has 5 of the header's 7 cells"),
        ("b", "the row has 1 of the header's 7 cells"),
        ('"b,p,1,,1,1,', "a quoted cell does not end"),
        ("b,p,1,,1,1,kV", "'kV' is not a unit of p. Use one of MW, kW"),
        ("b,im,12000,4,1,1,", "the grid gives bus 12000 no base voltage"),
        pytest.param("b" * 1_000_001, "the line is over the limit", id="long line"),
    ],
)
def test_a_bad_row(first_id, line, row, cause, save, grid):
    path = save(START.format(first_id) + row + "\n")
    text = message(path, grid)
    assert text.startswith(f"{path}, line {line}: {cause}")
    assert "\n" not in text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line 1: the file is empty"),
        ("\n \n", "line 1: the file is empty"),
        ("type,bus,value\n", "there are no readings"),
        ("Title\ntype,bus,val", "line 2: no column is named value"),
        ("type,bus,value,Value\n", "'value' and 'Value' both give the value"),
        ("type,bus,value,sigma\nvm,1,1.06,0.0", "line 2: the file stops with no line end"),
        ("type;bus;value;sigma\np;1;1.234;0,5\n", "line 2: the value '1.234' may hold"),
        ("type,bus,branch,to_bus,value\np,1,1,12,5\n", "has no end at bus 12"),
        ("type,bus,to_bus,value\np,1,2,5\n", "2 parallel branches join buses 1 and 2"),
        ("time,type,bus,value,sigma\n1,p,1,5,1\n2,p,1,5,1\n", "Read them with `read_series`"),
        ("time,type,bus,value\n1,p,1,5\n,p,1,5\n", "line 3: some rows have a time"),
        (b"\xd0\xcf\x11\xe0\xa1", "Save it as .xlsx or CSV"),
        (b"PAR1\x00\x00", "not a whole Parquet file"),
        (b"PK\x03\x04\x00", "not a whole .xlsx workbook"),
    ],
)
def test_a_bad_file(content, cause, save, grid):
    path = save(content)
    text = message(path, grid)
    assert text.startswith(str(path))
    assert cause in text


def test_a_last_value_that_looks_cut_is_pointed_out(save, grid):
    with pytest.warns(DistlavWarning, match="line 3: the file stops at '1.2'"):
        read_measurements(save("type,bus,value,sigma\np,1,5,1.25\np,2,5,1.2"), grid)


def test_bad_rows_come_together_in_order_up_to_a_screenful(save, grid):
    path = save("type,bus,value,sigma\n" + "p,1,x,1\np,99,1,1\np,1,1,1\n" * 15)
    lines = message(path, grid).splitlines()
    expected = [n for n in range(2, 47) if n % 3 != 1][:20]
    assert [text.split(": ")[0] for text in lines[:-1]] == [f"{path}, line {n}" for n in expected]
    assert "10 more rows" in lines[-1]


def test_every_source_is_checked(save, grid):
    frame = {"type": ["p", "p"], "bus": [1, 7], "value": [1, 1]}
    text = message([save("type,bus,value\nx,1,1\n"), "absent.csv", frame], grid)
    assert "meters.csv, line 2" in text
    assert "absent.csv: there is no such file" in text
    assert "table 3, row 2" in text


def test_a_file_may_not_be_given_twice(save, grid):
    path = save(START)
    assert "given twice" in message([path, str(path)], grid)


SERIES = (
    b"time,id,type,bus,branch,to_bus,circuit,value,sigma,unit\n"
    b"2024-03-14 10:00,a,vm,1,,,,110.5,0.4,kV\n"
    b'14 Mar 2024 10:15,"b,1",p,2,1,,,-20.4,0.8,\n'
    b"14/03/2024 10:30,,q,1,,2,2,3e1,inf,pu\n"
)


def as_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    frame = pl.read_csv(SERIES)
    for row in (frame.columns, *frame.rows()):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_a_workbook_may_not_define_entities(save, grid):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(as_workbook())) as whole, zipfile.ZipFile(file, "w") as changed:
        for name in whole.namelist():
            entity = b'<!DOCTYPE worksheet [<!ENTITY a "b">]>' if "sheet1" in name else b""
            changed.writestr(
                name, whole.read(name).replace(b"<worksheet ", entity + b"<worksheet ")
            )
    assert "not a whole .xlsx workbook" in message(save(file.getvalue()), grid)


def test_a_workbook_may_not_unpack_beyond_the_limit(save, grid, monkeypatch):
    monkeypatch.setattr("distlav.io.tables.workbook.MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to over the limit" in message(save(as_workbook()), grid)


def as_parquet():
    file = io.BytesIO()
    pl.read_csv(SERIES).write_parquet(file)
    return file.getvalue()


def mangled(whole, draw):
    data = bytearray(whole)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(data) + 1)
        junk = bytes(draw.choices(b",;\t\n\r\"' .-:09e\x00\xff", k=draw.randint(0, 3)))
        replaced = draw.choice([len(junk), len(junk), len(junk), 0, 9, len(data)])
        data[at : at + replaced] = junk
    return bytes(data)


@pytest.mark.filterwarnings("ignore::distlav.core.errors.DistlavWarning")
@pytest.mark.parametrize(
    ("read", "make", "trials"),
    [
        (open_readings, lambda: SERIES, 200),
        (open_readings, lambda: SERIES.decode().encode("utf-16"), 50),
        (open_readings, as_workbook, 60),
        (open_readings, as_parquet, 100),
        (read_partition, lambda: "bus,area\n1,N\n2,N\n12,S\nSüd,S\n12000,S\n".encode(), 100),
    ],
    ids=["csv", "utf-16", "xlsx", "parquet", "partition"],
)
def test_cut_and_mangled_files_are_read_or_refused(read, make, trials, save, grid):
    whole, draw, accepted = make(), random.Random(1), 0
    assert len(read(save(whole), grid)) > 1
    for _ in range(trials):
        with contextlib.suppress(DistlavError):
            accepted += len(read(save(mangled(whole, draw)), grid)) > 0
    assert accepted < trials
