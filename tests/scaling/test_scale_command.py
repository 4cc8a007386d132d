"""`distlav scale`, with real jobs."""

import csv
import shutil
import sys
from itertools import product

import pytest
from support import ROOT

from distlav import read_grid, simulate
from distlav.cli import main
from distlav.parallel.world import World
from distlav.scaling.cores import library_in_use, processor_name, this_seat
from distlav.scaling.experiment import with_speedup
from distlav.scaling.launch import JobError, time_on
from distlav.scaling.projection import PARTS, project
from distlav.scaling.rehearsal import Network
from distlav.scaling.trial import Trial, run_trial

CORES = min(len(this_seat().cores), this_seat().quota)
MEASURED = ["scaling.csv", "scaling.png", "scaling_ranks.csv", "scaling_repeats.csv"]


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
    assert sorted(path.name for path in tmp_path.iterdir()) == MEASURED
    one, two = rows(tmp_path / "scaling.csv")
    assert (one["ranks"], one["buses"], one["messages"], one["bytes"]) == ("1", "14", "0", "0")
    assert (two["ranks"], two["buses"]) == ("2", "28")
    assert int(two["bytes"]) > 8 * int(two["meters"])
    assert {"stage_sweep_seconds", "waiting_seconds", "imbalance"} <= set(two)


def test_an_experiment_on_given_readings_keeps_every_repeat_and_rank(two_ranks, tmp_path):
    meters, out = str(tmp_path / "meters.csv"), tmp_path / "out"
    assert main(["simulate", "case14", "--metering", "thin", "--out", meters]) == 0
    line = f"--ranks 2 --areas 3 --repeats 3 --method huber --corner 2 --out {out}"
    assert main(["scale", "case14", meters, *line.split()]) == 0
    (job,) = rows(out / "scaling.csv")
    assert (job["mode"], job["method"], job["options"]) == ("strong", "huber", "corner=2.0")
    assert (job["areas"], int(job["meters"])) == ("3", len(rows(tmp_path / "meters.csv")))
    assert (job["processor"], job["mpi_library"]) == (processor_name(), library_in_use())
    seconds = sorted(float(row["solve_seconds"]) for row in rows(out / "scaling_repeats.csv"))
    assert seconds == [float(job[f"{k}solve_seconds"]) for k in ("", "median_", "slowest_")]
    ranks = rows(out / "scaling_ranks.csv")
    assert [(row["repeat"], row["rank"]) for row in ranks] == list(product("123", "01"))
    assert sum(int(row["bytes"]) for row in ranks) == 3 * int(job["bytes"])
    if sys.platform == "linux":
        assert all(50 < float(row["peak_memory_mib"]) < 2000 for row in ranks)


def test_a_job_that_dies_loses_no_other(tmp_path, monkeypatch, capsys):
    def time_alone(ranks, trial, *_):
        if ranks == 3:
            raise JobError("killed")
        if ranks == 1:
            raise KeyboardInterrupt
        return run_trial(World(), trial)

    monkeypatch.setattr("distlav.scaling.launch.time_on", time_alone)
    for ranks, code in ("3 2", 2), ("2 1", 130):
        assert scale(tmp_path / ranks, "--mode", "strong", "--ranks", *ranks.split()) == code
        assert sorted(path.name for path in (tmp_path / ranks).iterdir()) == MEASURED
        assert len(rows(tmp_path / ranks / "scaling.csv")) == 1
    assert "these jobs failed: strong on 3" in capsys.readouterr().err


def test_a_projection_takes_a_partition(tmp_path):
    partition = str(ROOT / "partitions" / "case14_4.csv")
    assert scale(tmp_path, "--project", "--partition", partition) == 0
    assert [(row["ranks"], row["areas"]) for row in rows(tmp_path / "projection.csv")] == list(
        product("124", "4")
    )
    assert len(rows(tmp_path / "projection_areas.csv")) == 3 * 4


def test_a_rehearsal_sends_what_a_real_job_sends(two_ranks):
    grid = read_grid("case14")
    trial = Trial(grid, simulate(grid, bad=0.05).readings, repeats=1)
    real, rehearsed = time_on(2, trial), project(trial, 2, Network(1, 1))
    assert [(rank.messages, rank.bytes) for _, _, rank, _ in real.fastest.efforts] == [
        (area["messages"], area["bytes"]) for area in rehearsed.areas
    ]
    assert (real.voltage == rehearsed.voltage).all()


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
        ("--ranks 1 --areas 2 --mode weak", "makes its own grids"),
        ("--ranks 1 --corner 2", "not an option of --method robust"),
        ("--mode weak", "name the numbers of ranks"),
        ("--project --mode weak", "Leave out --mode"),
        ("--project --latency nan", "not a positive number"),
    ],
)
def test_refusals(words, message, tmp_path, capsys):
    assert scale(tmp_path, *words.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
