"""Real jobs under mpirun that meet bad input, or lose a rank."""

from pathlib import Path

import pytest

ESTIMATE = "estimate case14 meters.csv --out out"


def on_rank_one(statement):
    """A prelude that makes rank 1 run `statement` in place of its solve."""
    return (
        "import os, signal\n"
        "from distlav.parallel.world import launcher_rank\n"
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
