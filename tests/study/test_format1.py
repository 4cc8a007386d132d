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

from distlav import read_grid, read_series
from distlav.cli import main
from distlav.results.tables import result_tables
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
    def with_more(result):
        tables = result_tables(result)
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


def test_another_grid_is_still_refused():
    from distlav import DistlavError, estimate_series

    grid = read_grid("grid.m")
    longer = dataclasses.replace(grid.branches, impedance=1.01 * grid.branches.impedance)
    other = dataclasses.replace(grid, branches=longer)
    with pytest.raises(DistlavError, match="in its grid"):
        estimate_series(other, read_series("day.csv", grid), "cut_off", resume=True)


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
