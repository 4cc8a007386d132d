"""`distlav scale`, with real jobs."""

import csv
import shutil
import sys

import pytest

from distlav import read_grid, simulate
from distlav.cli import main
from distlav.scaling.cores import this_seat
from distlav.scaling.experiment import with_speedup
from distlav.scaling.launch import time_on
from distlav.scaling.projection import PARTS, project
from distlav.scaling.rehearsal import Network
from distlav.scaling.trial import Trial

CORES = min(len(this_seat().cores), this_seat().quota)


@pytest.fixture
def two_ranks():
    pytest.importorskip("mpi4py")
    if CORES < 2:
        pytest.skip("needs two cores")


def scale(out, *words):
    return main(["scale", "case14", "--repeats", "1", "--out", str(out), *words])


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_weak_scaling_grows_the_grid_with_the_ranks(two_ranks, tmp_path):
    assert scale(tmp_path, "--ranks", "2", "1", "--mode", "weak") == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scaling.csv", "scaling.png"]
    one, two = rows(tmp_path / "scaling.csv")
    assert (one["ranks"], one["buses"], one["messages"], one["bytes"]) == ("1", "14", "0", "0")
    assert (two["ranks"], two["buses"]) == ("2", "28")
    assert int(two["bytes"]) > 8 * int(two["meters"])
    assert {"stage_sweep_seconds", "waiting_seconds", "imbalance"} <= set(two)


def test_a_rehearsal_sends_what_a_real_job_sends(two_ranks):
    grid = read_grid("case14")
    trial = Trial(grid, simulate(grid, bad=0.05).readings, repeats=1)
    real, rehearsed = time_on(2, trial), project(trial, 2, Network(1, 1))
    assert [(rank.messages, rank.bytes) for rank in real.traffic] == [
        (area["messages"], area["bytes"]) for area in rehearsed.areas
    ]
    assert abs(real.voltage - rehearsed.voltage).max() < 1e-12


def test_speedup_counts_the_larger_grid():
    runs = [(8, 400, 5.0), (2, 100, 4.0)]
    table = [dict(zip(("ranks", "buses", "solve_seconds"), run, strict=True)) for run in runs]
    assert [(row["speedup"], row["efficiency"]) for row in with_speedup(table)] == [
        (1, 1),
        pytest.approx((3.2, 0.8)),
    ]


def test_a_projection_says_that_it_is_one(tmp_path, capsys):
    assert scale(tmp_path, "--project", "--ranks", "4") == 0
    printed = capsys.readouterr().out
    assert "a projection, not a measurement" in printed
    one, four = rows(tmp_path / "projection.csv")
    assert (one["areas"], four["areas"]) == ("1", "4")
    parts = sum(float(four[f"{part}_seconds"]) for part in PARTS)
    assert parts == pytest.approx(float(four["projected_seconds"]))  # the account is complete
    assert len(rows(tmp_path / "projection_areas.csv")) == 1 + 4
    assert len(rows(tmp_path / "projection_fronts.csv")) == 3
    assert (tmp_path / "projection.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("taskset"), reason="needs taskset")
def test_a_launcher_that_puts_two_ranks_on_one_core_is_refused(two_ranks, tmp_path, capsys):
    mpirun = shutil.which("mpirun") or f"{sys.prefix}/bin/mpirun"
    launcher = f"taskset -c {min(this_seat().cores)} {mpirun}"
    assert scale(tmp_path, "--ranks", "2", "--launcher", launcher) == 2
    assert "where they have 1 core" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"--ranks 1 {int(CORES) + 1}", "contention, not scaling"),
        (f"--ranks 1 --threads {int(CORES) + 1}", "contention, not scaling"),
        ("--ranks 1 --launcher no-such-launcher", "there is no no-such-launcher on PATH"),
        ("--ranks 1 --launcher false", "gave no result (exit 1)"),
        ("--mode weak", "name the numbers of ranks"),
        ("--project --mode weak", "Leave out --mode"),
        ("--project --latency nan", "not a positive number"),
    ],
)
def test_refusals(words, message, tmp_path, capsys):
    assert scale(tmp_path, *words.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
