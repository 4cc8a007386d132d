"""However a table was saved, it gives the same meters."""

import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.io.readings import read_measurements
from distlav.io.tables import text

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

CLEAN = """\
id,type,bus,branch,value,sigma
a1,vm,1,,1.061,0.004
ä2,p,12,,1218.3,1.0
a3,q,2,1,-20.4,0.8
a4,p,Süd,T,,0.5
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def assert_clean(readings):
    assert readings.ids().tolist() == ["a1", "ä2", "a3", "a4"]
    assert readings.kind.tolist() == [0, 2, 3, 2]
    assert readings.bus.tolist() == [0, 2, 1, 3]
    assert readings.branch.tolist() == [-1, -1, 0, 4]
    np.testing.assert_array_equal(readings.value, [1.061, 1218.3, -20.4, np.nan])
    assert readings.sigma.tolist() == [0.004, 1.0, 0.8, 0.5]
    assert readings.scale.tolist() == [1, 0.01, 0.01, 0.01]


SAVED = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1218", "1.218"),
    "thousands blanks": GERMAN.replace("1218", "1\u202f218"),
    "thousands commas": CLEAN.replace("1218.3", '"1,218.3"'),
    "quoted decimal commas": joined([f'"{c.replace(".", ",")}"' for c in row] for row in ROWS),
    "all quoted": joined([f'"{cell}"' for cell in row] for row in ROWS),
    "tabs": joined(ROWS, "\t"),
    "padded": joined(ROWS, " , "),
    "aligned with blanks": joined(([cell or "-" for cell in row] for row in ROWS), "   "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ä", "a\u0308").replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": 'Value by bus and type\n"North, 2024\n,,,\n' + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\na3", "\n\n  \n,,,,,\na3") + "\n\n",
    "comment": CLEAN.replace("\na3", "\n# the tie line\na3"),
    "repeated header": joined([*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "letter case": CLEAN.replace("type,bus", "Type,BUS").replace("vm", "Vm"),
    "column order": joined(row[::-1] for row in ROWS),
    "extra columns": joined(["x", *row, '"a, ""b""\nc"'] for row in ROWS),
    "trailing separators": joined([ROWS[0], *([*row, ""] for row in ROWS[1:])]),
    "ids as floats": CLEAN.replace(",12,", ",12.0,").replace(",2,1,", ",2.0,1.0,"),
    "words for nothing": CLEAN.replace(",,", ",NA,"),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("how", SAVED)
def test_text_files(how, save, grid):
    assert_clean(read_measurements(save(SAVED[how]), grid))


@pytest.mark.parametrize("how", ["clean", "extra columns", "empty rows", "no last line end"])
def test_blocks_may_end_anywhere(how, save, grid, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARS", 3)
    assert_clean(read_measurements(save(SAVED[how]), grid))


def workbook(path, last_value):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Meters")
    for row in (["Report"], [], ROWS[0], ["a1", "vm", 1, None, 1.061, 0.004], [], ROWS[2]):
        sheet.append(row)
    sheet.append(["a3", "q", 2.0, 1, -20.4, 0.8])
    sheet.append(["a4", "p", "Süd", "T", last_value, 0.5])
    book.save(path)
    return path


def test_workbook(tmp_path, grid):
    assert_clean(read_measurements(workbook(tmp_path / "m.xlsx", None), grid))


def test_a_formula_without_a_saved_result_is_not_taken_for_an_empty_cell(tmp_path, grid):
    with pytest.raises(DistlavError, match=r"m\.xlsx, row 8: the value '=1\+1' is not a number"):
        read_measurements(workbook(tmp_path / "m.xlsx", "=1+1"), grid)


def test_tables_in_memory_and_parquet(tmp_path, grid):
    frame = pd.read_csv(io.StringIO(CLEAN))
    pl.read_csv(CLEAN.encode()).write_parquet(tmp_path / "m.parquet")
    for source in (
        frame,
        frame.set_index("id"),
        frame.convert_dtypes(),
        frame.astype({"type": "category"}),
        frame.to_dict("list"),
        pl.read_csv(CLEAN.encode()),
        tmp_path / "m.parquet",
    ):
        assert_clean(read_measurements(source, grid))


def test_arrays_with_gaps_and_single_values(grid):
    columns = {"type": "p", "bus": np.array([1, 12]), "branch": np.array([2, np.nan])}
    readings = read_measurements({**columns, "value": [1, None], "sigma": 0.5}, grid)
    assert readings.branch.tolist() == [1, -1]
    assert readings.sigma.tolist() == [0.5, 0.5]
    assert readings.id is None


def test_units(grid):
    current_base = 100 / (np.sqrt(3) * 110)  # kA
    cases = [
        ("vm", "kV", 121, 1.1),
        ("vm", "v", 99e3, 0.9),
        ("vm", "p.u.", 1.02, 1.02),
        ("va", "", 90, np.pi / 2),
        ("ia", "rad", 0.5, 0.5),
        ("p", "kW", 500, 0.005),
        ("q", "Mvar", 20, 0.2),
        ("q", "pu", 0.3, 0.3),
        ("im", "", 2 * current_base, 2),
        ("im", "A", 1000 * current_base, 1),
    ]
    kinds, units, values, per_unit = zip(*cases, strict=True)
    table = {"type": kinds, "unit": units, "value": values, "bus": 1, "sigma": 1}
    readings = read_measurements(table, grid)
    assert readings.value.tolist() == list(values)
    np.testing.assert_allclose(readings.value * readings.scale, per_unit, rtol=1e-14)


def test_to_bus_and_circuit(save, grid):
    table = "type,bus,To Bus,circuit,value,sigma\np,2,1,2,1,1\np,12,Süd,,1,1\np,2,,,1,1\n"
    assert read_measurements(save(table), grid).branch.tolist() == [1, 3, -1]


def test_default_sigmas_are_announced(save, grid):
    table = "type,bus,value,unit\nvm,1,110,kV\np,1,5,\nva,1,0,\n"
    with pytest.warns(DistlavWarning, match="no sigma is given for 3 of 3"):
        readings = read_measurements(save(table), grid)
    np.testing.assert_allclose(readings.sigma, [0.44, 1, 0.1])


def test_exact_and_switched_off_meters(save, grid):
    table = "type,bus,value,sigma\np,1,0,0\np,1,1,inf\np,1,1,1e300\np,1,1,Infinity\n"
    assert read_measurements(save(table), grid).sigma.tolist() == [0, np.inf, np.inf, np.inf]


def test_a_column_that_may_be_misnamed_is_pointed_out(save, grid):
    with pytest.warns(DistlavWarning, match="'Branch no.' is ignored"):
        read_measurements(save(CLEAN.replace("branch", "Branch no.")), grid)


def test_files_combine_and_their_ids_stay_apart(save, grid):
    header = "id,type,bus,value,sigma\n"
    north = save(header + "a,p,1,1,1\nb,p,2,2,1\n", "north.csv")
    south = save(header + "a,p,12,3,1\n,q,12,4,1\n", "south.csv")
    third = {"type": ["vm"], "bus": [1], "value": [5], "sigma": [1]}
    readings = read_measurements([north, south, third], grid)
    assert readings.ids().tolist() == ["north:a", "b", "south:a", "south:#2", "table 3:#1"]
    assert readings.value.tolist() == [1, 2, 3, 4, 5]


def test_an_id_repeated_in_one_file_is_kept_with_a_warning(save, grid):
    with pytest.warns(DistlavWarning, match="share each of the ids a1"):
        readings = read_measurements(save(CLEAN.replace("a3", "a1")), grid)
    assert readings.ids().tolist() == ["a1", "ä2", "a1", "a4"]


def test_text_files_do_not_import_pandas(save):
    script = f"""
import sys
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.readings import write_measurements
from distlav.io.series import open_readings
grid = Grid("", 100, Buses.build([1, 2]), Branches.build([1], [0], [1], 1j))
path = {str(save("id,type,bus,branch,value,sigma" + chr(10) + "a,p,1,1,2.5,1"))!r}
write_measurements(path, grid, open_readings(path, grid))
print(sorted({{"pandas", "pyarrow", "openpyxl"}} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
