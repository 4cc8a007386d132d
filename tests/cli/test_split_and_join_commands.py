"""`split`, and `join` as a real job whose ranks each see only their own folder."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


def join_apart(*names):
    """Each rank works in its operator's directory."""
    command = ["mpirun"]
    for name in names:
        command += ["-n", "1", "-wdir", str(Path(f"operator{name}").absolute()), sys.executable]
        command += ["-m", "distlav", "join", name, "--out", "out", "--no-report", ":"]
    return subprocess.run(
        command[:-1], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300
    )


@pytest.mark.usefixtures("meters", "needs_mpi")
def test_two_operators_in_their_own_directories(distlav, rows):
    assert "Wrote 2 areas" in distlav("split case14 meters.csv --areas 2 --out areas").out
    for name in "12":
        Path(f"operator{name}").mkdir()
        Path("areas", name).rename(f"operator{name}/{name}")
    done = join_apart("2", "1")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("converged in") == 2

    assert distlav("estimate case14 meters.csv --areas 2 --out whole --no-report").code == 0
    for name in "12":
        out = Path(f"operator{name}/out/{name}")
        assert [path.name for path in out.parent.iterdir()] == [name]
        for table in ("buses.csv", "measurements.csv"):
            assert rows(out / table) == [r for r in rows(f"whole/{table}") if r["area"] == name]
        summary = json.loads((out / "summary.json").read_text())
        assert sum(summary["buses"].values()) == len(rows(out / "buses.csv"))

    Path("operator2/2/readings.csv").write_text("type,bus,value,sigma\nvm,99,1,0.01\n")
    failed = join_apart("1", "2")
    assert failed.returncode == 2
    assert failed.stderr.count("distlav: error: area 2: 2/readings.csv, line 2") == 1
