"""Ways to run the command: in this process, and as a real job."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from distlav.cli import main

PATIENCE = 300  # seconds: far above any run here, even one that compiles; only a hang meets it


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """Work in a scratch folder, with this environment's commands first on PATH."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.fixture
def distlav(capsys):
    def run(line):
        code = main(line.split())
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def needs_mpi():
    pytest.importorskip("mpi4py")
    if shutil.which("mpirun") is None:
        pytest.skip("needs mpirun: install distlav[mpi]")


@pytest.fixture
def job(request):
    """Run the command in processes of its own, each of which first runs `prelude`."""

    def run(line, ranks=None, prelude=None, **environment):
        program = ["-m", "distlav"]
        if prelude is not None:
            program = ["-c", f"{prelude}\nfrom distlav.cli import main\nraise SystemExit(main())"]
        launcher = []
        if ranks is not None:
            request.getfixturevalue("needs_mpi")
            launcher = ["mpirun", "-n", str(ranks)]
        command = [*launcher, sys.executable, *program, *line.split()]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, text=True, env=os.environ | environment, **pipes) as process:
            try:
                out, err = process.communicate(timeout=PATIENCE)
            finally:
                process.terminate()  # which a launcher passes on to its ranks
        return Outcome(process.returncode, out, err)

    return run


@pytest.fixture
def rows():
    """Read a CSV file with the standard library, as a user's script might."""

    def read(path):
        with Path(path).open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture
def meters(in_empty_folder):
    """Write meters.csv for case14, with some gross errors, and return the truth behind it."""
    from distlav.io.grids import read_grid
    from distlav.io.readings import write_measurements
    from distlav.simulation import simulate

    grid = read_grid("case14")
    simulation = simulate(grid, bad=0.05, seed=1)
    write_measurements("meters.csv", grid, simulation.readings)
    return simulation
