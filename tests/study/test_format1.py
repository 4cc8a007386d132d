"""What version 0.1.0 stored, in `format1`, must open in every later one. Never make it again.

`cut_off` is `distlav estimate grid.m day.csv --areas 3`, interrupted after three of six snapshots.
Meter 9 is reversed. `finished` is the result of one snapshot, with `--compare-alone`.
"""

import csv
import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

from distlav import DistlavError, DistlavWarning, Partition, estimate_series, read_grid, read_series
from distlav.cli import main
from distlav.results.tables import result_tables
from distlav.study.format1 import partition_in_tables
from distlav.study.recorder import Recorder

RESUME = ["estimate", "grid.m", "day.csv", "--areas", "3", "--out", "cut_off", "--resume"]
KEPT = Path("cut_off/unfinished")


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("format1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def cells(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def column(path, name):
    header, *rows = cells(Path(path))
    return [row[header.index(name)] for row in rows]


def test_an_unfinished_series_resumes_to_whole_tables(capsys):
    earlier = {path.name: cells(path) for path in KEPT.glob("*.csv")}
    with (KEPT / "buses.csv").open("ab") as file:
        file.write(b"2025-01-01T12:00:00,1,1.0")  # as a kill leaves it
    assert main(RESUME) == 0
    assert "3/6" in capsys.readouterr().err
    assert main([*RESUME[:-2], "whole", "--no-report"]) == 0

    assert not KEPT.exists()
    for path in Path("whole").glob("*.csv"):
        header, *rows = cells(Path("cut_off", path.name))
        assert header == cells(path)[0]
        assert all(len(row) == len(header) for row in rows)
    for name, old in earlier.items():
        new = cells(Path("cut_off", name))
        assert len(new) - 1 == 2 * (len(old) - 1)
        assert [row[: len(old[0])] for row in new[: len(old)]] == old
    for table, name in (("buses", "vm_pu"), ("meter_stats", "bias")):
        resumed, whole = (column(f"{out}/{table}.csv", name) for out in ("cut_off", "whole"))
        np.testing.assert_allclose(np.array(resumed, float), np.array(whole, float), atol=1e-3)
    assert column("cut_off/snapshots.csv", "warm_start")[3] == "true"
    assert column("cut_off/ranking.csv", "id") == ["9"]
    assert column("cut_off/ranking.csv", "bad_snapshots") == ["6"]


def test_new_tables_and_columns_are_empty_for_the_old_snapshots(monkeypatch):
    def with_more(result, places):
        tables = result_tables(result, places)
        tables["buses"]["later"] = np.full(14, "=x", object)
        return tables | {"later": {"number": np.arange(2)}}

    def add_once(recorder, entry):
        add(recorder, entry)
        raise KeyboardInterrupt

    add = Recorder.add
    monkeypatch.setattr("distlav.study.entries.result_tables", with_more)
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "add", add_once)
        assert main(RESUME) == 130
    assert main([*RESUME, "--no-report"]) == 0
    assert column("cut_off/buses.csv", "later") == [""] * 42 + ["'=x"] * 42
    assert column("cut_off/later.csv", "number") == ["0", "1"] * 3


def test_the_stored_areas_hold_though_metis_cuts_otherwise(monkeypatch):
    from distlav.partition import metis

    cut, areas = metis._cut, column(KEPT / "buses.csv", "area")
    monkeypatch.setattr(metis, "_cut", lambda *given: (cut(*given) + 1) % 3)
    assert main([*RESUME, "--no-report"]) == 0
    assert column("cut_off/buses.csv", "area") == 2 * areas


@pytest.mark.parametrize("change", [["--seed", "1"], ["--areas", "2"], ["--format", "parquet"]])
def test_another_command_is_still_refused(change, capsys):
    assert main([*RESUME, *change]) == 2
    assert "differs from the unfinished one" in capsys.readouterr().err


def resume_with(table, column, row, value):
    grid = read_grid("grid.m")
    series = read_series("day.csv", grid)
    getattr(getattr(grid, table), column)[row] = value
    return estimate_series(grid, series, "cut_off", resume=True, report=False)


@pytest.mark.parametrize(
    "change",
    [
        ("branches", "impedance", 3, 0.06 + 0.18j),
        ("branches", "closed_to", 3, False),
        ("branches", "tap", 7, 1),
        ("buses", "shunt", 8, 0),
        ("buses", "id", 0, "one"),
    ],
)
def test_another_network_is_still_refused(change):
    with pytest.raises(DistlavError, match="in its grid"):
        resume_with(*change)


def test_a_grid_that_a_corrected_reader_schedules_otherwise_resumes():
    with pytest.warns(DistlavWarning, match="solved the first 3 snapshots"):
        assert resume_with("buses", "generation", 1, 0.47).converged


def test_the_areas_of_star_points_are_found_from_the_ties():
    internal = np.arange(14) == 6
    grid = read_grid("grid.m")
    grid = dataclasses.replace(grid, buses=dataclasses.replace(grid.buses, internal=internal))
    for star_area in range(3):
        area = np.where(internal, star_area, np.arange(14) % 3).astype(np.int32)
        partition = Partition(area, np.array(["=a", "b", "3"], object))
        estimate_series(grid, "day.csv", "out", partition=partition, report=False)
        found = partition_in_tables(Path("out"), grid)
        assert (found.area.tolist(), found.names.tolist()) == (area.tolist(), ["=a", "b", "3"])


@pytest.mark.parametrize("name", ["buses.csv", "measurements.csv", "ties.csv", "snapshots.csv"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.replace(b",", b";"),
        lambda text: text.replace(b"T0", b" 0"),
        lambda text: text.replace(b"\n2025", b'\n"2025').replace(b":00,", b':00",'),
    ],
)
def test_a_table_that_was_saved_again_is_refused_and_left_alone(name, save, capsys):
    saved = save((KEPT / name).read_bytes())
    (KEPT / name).write_bytes(saved)
    assert main(RESUME) == 2
    assert f"{name}: it has changed" in capsys.readouterr().err
    assert (KEPT / name).read_bytes() == saved


def test_a_finished_folder_is_known_as_results_and_replaced():
    assert main([*RESUME[:-2], "finished", "--no-report"]) == 0
    names = {path.name for path in Path("finished").iterdir()}
    assert not [name for name in names if "kept" in name or "gains" in name]
    assert len(cells(Path("finished/buses.csv"))) == 1 + 6 * 14
