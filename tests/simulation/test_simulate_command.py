import csv

import numpy as np
import pytest

from distlav.cli import main
from distlav.io.grids import read_grid
from distlav.io.readings import read_measurements
from distlav.simulation import PMU, simulate, simulate_series


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(arguments):
    return main(["simulate", "case14", *arguments.split()])


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["meters.csv", "meters.parquet"])
def test_files_hold_what_python_simulates(tmp_path, case14, name):
    options = "--types pmu,p --bad 0.1 --model M2 --seed 4 --truth t.csv --bad-meters b.csv"
    assert run(f"--out {name} {options}") == 0
    expected = simulate(case14, types=[*PMU, "p"], bad=0.1, model="M2", seed=4)
    readings = read_measurements(name, case14)
    for column in ("kind", "bus", "branch", "value", "sigma", "scale"):
        np.testing.assert_allclose(getattr(readings, column), getattr(expected.readings, column))
    assert [row["id"] for row in rows(tmp_path / "b.csv")] == list(readings.ids()[expected.bad])
    assert [float(row["vm_pu"]) for row in rows(tmp_path / "t.csv")] == list(abs(expected.truth))


def test_a_tiled_grid_is_written_with_its_readings():
    assert run("--buses 50 --grid-out big.m --noise 0 --out meters.csv") == 0
    grid = read_grid("big.m")
    assert len(grid.buses) == 56
    expected = simulate(grid, noise=0).readings.value
    np.testing.assert_allclose(read_measurements("meters.csv", grid).value, expected, atol=1e-8)


def test_a_series_is_split_by_area(tmp_path, case14):
    areas = "".join(f"{bus},{'North' if bus <= 5 else '../South'}\n" for bus in range(1, 15))
    (tmp_path / "areas.csv").write_text("bus,area\n" + areas)
    assert run("--snapshots 3 --fault 15=stuck --partition areas.csv --out day.csv") == 0
    north, south = rows(tmp_path / "day-North.csv"), rows(tmp_path / "day-_South.csv")
    assert {int(row["bus"]) for row in north} == {1, 2, 3, 4, 5}
    last = [row for row in north + south if row["time"] == "2025-01-01T00:30:00"]
    last.sort(key=lambda row: int(row["id"]))
    *_, expected = simulate_series(case14, 3, faults={"15": "stuck"})
    assert [float(row["value"]) for row in last] == expected.readings.value.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fault 1=stuck", "Add --snapshots"),
        ("--snapshots 2 --fault stuck", "ID=FAULT"),
        ("--snapshots 2 --fault 1=stuck --fault 1=biased", "twice"),
        ("--snapshots 2 --state random", "Leave out --state"),
        ("--copies 2", "Add --grid-out"),
        ("--copies 2 --grid-out big.raw", "End the name in .m"),
        ("--copies 2 --grid-out big.m --bad 5", "0.05 means 5%"),
        ("--truth meters.csv", "twice"),
        ("--truth truth.parquet", "End the name in .csv"),
    ],
)
def test_bad_usage_writes_nothing(tmp_path, capsys, options, message):
    assert run(f"--out meters.csv {options}") == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
