import csv
import dataclasses
import io

import numpy as np
import polars as pl
import pytest

from distlav.core.arrays import texts
from distlav.core.errors import DistlavError
from distlav.io.readings import read_measurements, write_measurements, write_series
from distlav.io.series import read_series
from distlav.io.tables.write import write_csv
from distlav.meters.readings import Measurements, default_scale
from distlav.output.folder import write_table

IDS = ["=1+1", "-3", "'=x", '@a,"b"\nc', "-a", "é"]


@pytest.fixture
def readings(grid):
    kind, bus = np.arange(6), np.array([0, 1, 2, 3, 0, 1])
    value = np.array([0.1 + 0.2, -1e-300, np.nan, 1 / 3, 1.234, 5])
    sigma = np.array([0.004, 0, np.inf, 1, 2, 3])
    branch = np.array([-1, -1, 3, -1, 1, 2])
    return Measurements(kind, bus, branch, value, sigma, default_scale(grid, kind, bus), texts(IDS))


def test_text_is_never_a_formula_and_numbers_stay():
    file = io.StringIO()
    write_csv({"id": texts(IDS), "x": np.array([np.nan, -1, 0.1 + 0.2, 0, 0, 0])}, file)
    rows = list(csv.reader(io.StringIO(file.getvalue())))[1:]
    assert [row[0] for row in rows] == ["'=1+1", "-3", "''=x", "'" + IDS[3], "'-a", "é"]
    assert [row[1] for row in rows[:3]] == ["", "-1.0", "0.30000000000000004"]


@pytest.mark.parametrize("name", ["m.csv", "m.parquet"])
def test_readings_round_trip_exactly(name, readings, grid, tmp_path):
    write_measurements(tmp_path / name, grid, readings)
    again = read_measurements(tmp_path / name, grid)
    for field in dataclasses.fields(readings):
        np.testing.assert_array_equal(getattr(again, field.name), getattr(readings, field.name))


def test_a_unit_column_appears_only_for_other_scales(readings, grid, tmp_path):
    path = tmp_path / "m.csv"
    write_measurements(path, grid, readings)
    assert path.read_text("utf-8").startswith("id,type,bus,branch,value,sigma\n")

    other = dataclasses.replace(readings, scale=np.array([1 / 110, 1, 1e-5, -0.01, 0.37, -2]))
    write_measurements(path, grid, other)
    units = [row["unit"] for row in csv.DictReader(io.StringIO(path.read_text("utf-8")))]
    assert units == ["kV", "rad", "kW", "MVAr", "pu", "rad"]
    again = read_measurements(path, grid)
    np.testing.assert_allclose(again.value * again.scale, other.value * other.scale, rtol=1e-14)
    np.testing.assert_allclose(again.sigma * again.scale, other.sigma * abs(other.scale), 1e-14)


@pytest.mark.parametrize("name", ["day.csv", "day.parquet"])
def test_a_series_round_trips(name, readings, grid, tmp_path, monkeypatch):
    monkeypatch.setattr("distlav.io.readings.write.CHUNK_ROWS", 4)
    snapshots = ((str(k), readings.with_values(readings.value + k)) for k in range(12))
    write_series(tmp_path / name, grid, snapshots)
    series = read_series(tmp_path / name, grid)
    assert series.times == [str(k) for k in range(12)]
    assert series.meters.ids().tolist() == IDS
    np.testing.assert_array_equal(series.snapshot(11).value, readings.value + 11)


def test_a_failed_write_leaves_the_old_file(readings, grid, save):
    def snapshots():
        yield "1", readings
        raise KeyboardInterrupt

    path = save("old")
    with pytest.raises(KeyboardInterrupt):
        write_series(path, grid, snapshots())
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
    with pytest.raises(DistlavError, match="cannot be written"):
        write_measurements(path / "below.csv", grid, readings)


@pytest.mark.parametrize("rows", [0, 3, 7])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_table_written_in_chunks_is_whole(tmp_path, monkeypatch, suffix, rows):
    monkeypatch.setattr("distlav.io.tables.write.CHUNK_ROWS", 3)
    ids, values = ["", "", "", "d", "e", "f", "g"][:rows], np.arange(rows) / 7
    write_table({"id": np.array(ids, object), "value": values}, path := tmp_path / f"t.{suffix}")
    table = getattr(pl, f"read_{suffix}")(path)
    assert table.columns == ["id", "value"] and list(tmp_path.iterdir()) == [path]
    assert table.rows() == [(name or None, x) for name, x in zip(ids, values, strict=True)]
