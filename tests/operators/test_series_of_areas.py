"""A series of joined areas, whole and cut off."""

import shutil

import pandas as pd
import pytest
from circuits import ieee14

from distlav import DistlavError, DistlavWarning, estimate_series, join, read_series, split
from distlav.io.readings import write_series
from distlav.simulation import simulate_series
from distlav.study.recorder import Recorder

TIMES = [f"2024-01-01T0{hour}:00:00Z" for hour in range(5)]


class CutOff(Exception):
    pass


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """The grid, its series, the areas' folders, and the results of a join that ran through."""
    grid, folder = ieee14()[0], tmp_path_factory.mktemp("day")
    readings = [each.readings for each in simulate_series(grid, 5, bad=0.04, seed=1)]
    readings = [each.select((each.bus != 3) | (k != 2)) for k, each in enumerate(readings)]
    write_series(folder / "day.csv", grid, zip(TIMES, readings, strict=True))
    series = read_series(folder / "day.csv", grid)
    folders = split(grid, series, folder / "in", areas=3)
    join(folders, folder / "out", report=False)
    return grid, series, folders, folder / "out"


def table(out, name):
    return pd.concat(pd.read_csv(path) for path in sorted(out.glob(f"**/{name}.csv")))


def assert_same_files(out, expected):
    for name in ("buses", "branches", "measurements", "interchange", "ranking"):
        pd.testing.assert_frame_equal(table(out, name), table(expected, name), check_exact=True)


def test_each_area_gets_its_rows_of_the_whole_series(day, tmp_path):
    grid, series, _, out = day
    estimate_series(grid, series, tmp_path, areas=3, report=False)
    for name, key in (("buses", "bus"), ("measurements", "id")):
        found, expected = (
            table(each, name).sort_values(["time", key], ignore_index=True)
            for each in (out, tmp_path)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-9)


def cut_off(folders, out, monkeypatch, entries):
    """Stop when so many entries have been recorded, by all areas together."""
    add, count = Recorder.add, iter(range(1, 99))

    def add_and_stop(recorder, entry):
        add(recorder, entry)
        if next(count) == entries:
            raise CutOff

    with monkeypatch.context() as patch, pytest.raises(CutOff):
        patch.setattr(Recorder, "add", add_and_stop)
        join(folders, out, report=False)


@pytest.mark.parametrize(("entries", "first"), [(6, 2), (7, 2), (15, 5)])
def test_resuming_gives_the_same_files_also_where_one_area_was_ahead(
    day, tmp_path, monkeypatch, on_ranks, entries, first
):
    _, _, folders, expected = day
    cut_off(folders, tmp_path, monkeypatch, entries)
    solved = []
    on_ranks(
        [folders] * 2, tmp_path, resume=True, report=False, callback=lambda k, _: solved.append(k)
    )
    assert sorted(set(solved)) == list(range(first, 5))
    assert_same_files(tmp_path, expected)


@pytest.mark.filterwarnings("ignore:.*holds no unfinished series")
def test_an_area_that_lost_its_record_catches_up(day, tmp_path, monkeypatch):
    _, _, folders, expected = day
    cut_off(folders, tmp_path, monkeypatch, 9)
    shutil.rmtree(tmp_path / "2")
    join(folders, tmp_path, resume=True, report=False)
    assert_same_files(tmp_path, expected)


def edited(folders, tmp_path, change):
    other = shutil.copytree(folders[1], tmp_path / "copy" / "2")
    change(pd.read_csv(other / "readings.csv", dtype=str)).to_csv(
        other / "readings.csv", index=False
    )
    return [folders[0], other, folders[2]]


@pytest.mark.filterwarnings("ignore:.*holds no unfinished series")
def test_no_area_resumes_after_a_neighbours_readings_have_changed(day, tmp_path, monkeypatch):
    cut_off(day[2], tmp_path, monkeypatch, 9)
    shutil.rmtree(tmp_path / "2")
    with pytest.raises(DistlavError, match=r"area 1: .*--resume"):
        join(edited(day[2], tmp_path, lambda rows: rows[1:]), tmp_path, resume=True)


def test_times_must_be_the_same_moments_however_they_are_written(day, tmp_path):
    shifted = {time: f"2024-01-01 0{k + 1}:00+01:00" for k, time in enumerate(TIMES)}
    join(edited(day[2], tmp_path / "a", lambda rows: rows.replace(shifted)), tmp_path / "out")
    assert_same_files(tmp_path / "out", day[3])
    short = edited(day[2], tmp_path / "b", lambda rows: rows[rows.time != TIMES[3]])
    with pytest.raises(
        DistlavError, match=r"areas 1 and 2 do not match: 2 has no readings at .*T03"
    ):
        join(short, tmp_path / "out")


def test_an_area_without_readings_takes_part_at_the_others_times(day, tmp_path):
    folders = edited(day[2], tmp_path, lambda rows: rows)
    (folders[1] / "readings.csv").unlink()
    with pytest.warns(DistlavWarning, match="area 2 has no readings"):
        tables = join(folders, tmp_path / "out")["2"].to_dataframes()
    assert tables["buses"].time.nunique() == len(TIMES)
    assert tables["measurements"].empty and tables["ranking"].empty
