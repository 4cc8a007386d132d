"""Tests that run alone, and again on several ranks of one real MPI job."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from distlav import estimate
from distlav.parallel.world import World

WORLD = World.launch()
_PATIENCE = 900  # seconds; only a hang meets it


def solve(grid, readings, **settings):
    """Estimate on this job's ranks. All get rank 0's result, so that they fail together."""
    return WORLD.broadcast(estimate(grid, readings, comm=WORLD.comm, **settings))


def mpirun(ranks, *arguments):
    """Run Python on several ranks, and return what it printed. An exception ends the job."""
    pytest.importorskip("mpi4py")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpirun", path=path)
    if launcher is None:
        pytest.skip("needs mpirun: install distlav[mpi]")
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", *map(str, arguments)]
    environment = os.environ | {"PATH": path, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, env=environment, text=True, **pipes) as job:
        try:
            printed, _ = job.communicate(timeout=_PATIENCE)
        finally:
            job.terminate()  # which a launcher passes on to its ranks
    assert job.returncode == 0, printed
    return printed


def rerun_on(ranks, *selection):
    """Run whole test modules in one job, since starting one costs seconds."""
    assert WORLD.size == 1, "the selection includes the test that starts the job"
    printed = mpirun(ranks, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *selection)
    assert printed.count(" passed") == ranks, printed


def together(check, *arguments):
    """Run a check on each rank's own data. If it fails on one rank, it fails on all."""
    failure = ""
    try:
        check(*arguments)
    except AssertionError as error:
        failure = f"rank {WORLD.rank}: {error}\n"
    failures = "".join(WORLD.all_gather(failure))
    assert not failures, failures
