"""Real jobs under mpirun that meet bad input, or lose a rank."""

import socket
from pathlib import Path

import pytest

from distlav.parallel.launcher import library_name
from distlav.parallel.world import mpi_library

ESTIMATE = "estimate case14 meters.csv --out out"


def on_rank_one(statement):
    """A prelude that makes rank 1 run `statement` in place of its solve."""
    return (
        "import os, signal\n"
        "from distlav.parallel.launcher import launcher_rank\n"
        "from distlav.core.errors import DistlavError\n"
        "from distlav.estimator import Estimator\n"
        f"def fail(*args, **keywords): {statement}\n"
        "if launcher_rank() == 1: Estimator.solve = fail"
    )


def test_bad_input_is_told_once(job):
    Path("meters.csv").write_text("type,bus,value,sigma\nvm,1,1.06,0.004\nvm,99,1.0,0.004\n")
    done = job(ESTIMATE, ranks=2)
    assert (done.code, done.out) == (2, "")
    assert done.err.count("meters.csv, line 3") == 1
    assert "Traceback" not in done.err
    assert not Path("out").exists()


@pytest.mark.parametrize(("line", "code"), [("estimate --help", 0), ("estimate case14", 2)])
def test_usage_is_told_once(job, line, code):
    done = job(line, ranks=2)
    assert done.code == code
    assert (done.out + done.err).count("usage:") == 1


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("raise ZeroDivisionError('a bug')", "ZeroDivisionError: a bug"),
        ("raise DistlavError('only here')", "error: only here"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "Killed"),
    ],
)
def test_a_failing_rank_ends_the_job_and_spares_earlier_results(job, meters, statement, message):
    earlier = Path("out/buses.csv")
    earlier.parent.mkdir()
    earlier.write_text("earlier")
    done = job(ESTIMATE, ranks=2, prelude=on_rank_one(statement))
    assert done.code != 0
    assert message in done.out + done.err
    assert list(Path("out").iterdir()) == [earlier]
    assert earlier.read_text() == "earlier"


@pytest.mark.usefixtures("needs_mpi")
@pytest.mark.parametrize(("rank", "times_told"), [("0", 1), ("1", 0)])
def test_a_launcher_of_another_mpi_is_detected(job, meters, rank, times_told):
    done = job(ESTIMATE, OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK=rank)
    assert done.code == 2
    assert done.err.count("another MPI") == times_told
    assert not Path("out").exists()


@pytest.mark.usefixtures("needs_mpi")
def test_a_launcher_that_speaks_only_pmix_is_refused_before_mpich_aborts(job):
    if "https://pypi.org/p/mpich" not in mpi_library():
        pytest.skip("needs the MPICH of the `mpi` extra")
    done = job("demo", OMPI_COMM_WORLD_SIZE="2", PMIX_RANK="0")
    assert done.code == 2
    assert "speaks PMIx" in done.err


@pytest.mark.parametrize(
    ("more", "message"),
    [(["--seed", "1"], "different command lines"), (["--seed", "x"], "not a whole number")],
)
def test_ranks_with_different_command_lines_are_refused(job, meters, more, message):
    prelude = f"import os, sys; sys.argv += {more} * (os.environ['PMI_RANK'] == '1')"
    done = job(ESTIMATE, ranks=2, prelude=prelude)
    assert done.code == 2
    assert done.err.count(message) == 1
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("line", "variables"),
    [("--help", {}), ("demo --no-mpi", {}), ("demo", {"DISTLAV_NO_MPI": "1"})],
)
def test_one_task_of_a_slurm_step_can_work_alone(distlav, monkeypatch, line, variables):
    for name, value in (variables | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}).items():
        monkeypatch.setenv(name, value)
    done = distlav(line)
    assert done.code == 0
    assert done.out


def test_a_slurm_step_without_mpi_says_how_to_work_alone(job):
    done = job("demo", SLURM_STEP_NUM_TASKS="4")
    assert done.code == 2
    assert "--no-mpi" in done.err


def test_each_rank_tells_where_it_runs(job):
    heading, *ranks = job("ranks", ranks=2).out.splitlines()
    assert heading.split() == ["rank", "host", "cores", "processor", "library", "compiled", "cache"]
    assert [line.split()[:2] for line in ranks] == [[k, socket.gethostname()] for k in "01"]
    assert all(library_name(mpi_library()) in line for line in ranks)
