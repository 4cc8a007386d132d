"""The methods over areas, and under mpirun. Run as a script, this file is the job."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import distlav
from distlav.parallel.world import World
from distlav.simulation import SCADA
from distlav.solvers import METHODS

LIMITS = {
    "minibatch": 100, "stochastic": 100, "deterministic": 10, "lp": 20,
    "wls": 30, "irls": 25, "huber": 100, "shgm": 100,
}  # fmt: skip


def solve_with_each(comm=None):
    grid = distlav.read_grid("case14")
    case = distlav.simulate(grid, types=(*SCADA, "imf"), zero_injections=True, seed=2)
    results = {
        name: distlav.estimate(
            grid, case.readings, comm=comm, method=name, areas=3, max_iterations=limit
        )
        for name, limit in LIMITS.items()
    }
    assert all(result.converged for result in results.values())
    return {name: result.voltage for name, result in results.items()}


@pytest.fixture(scope="module")
def alone():
    return solve_with_each()


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_one_process(alone, ranks, tmp_path):
    pytest.importorskip("mpi4py")
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    launcher = shutil.which("mpirun", path=folders) or pytest.skip("needs distlav[mpi]")
    saved = tmp_path / "voltages.npz"
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", __file__, saved]
    job = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert job.returncode == 0, job.stderr
    with np.load(saved) as voltages:
        for name in LIMITS:
            np.testing.assert_array_equal(voltages[name], alone[name], name)
            said = job.stderr.count(f"method {name} runs on one rank only")
            assert said == (not METHODS[name].distributed), name


@pytest.mark.parametrize("method", ["wls", "irls", "huber", "shgm"])
def test_the_partition_has_no_effect_on_gauss_newton_steps(case118, method):
    readings = distlav.simulate(case118, bad=0.02, model="subtle").readings
    whole, split = (distlav.estimate(case118, readings, method=method, areas=k) for k in (1, 8))
    assert abs(whole.voltage - split.voltage).max() < 1e-8


if __name__ == "__main__":
    world = World.launch()
    found = solve_with_each(world.comm)
    if world.is_root:
        np.savez(sys.argv[1], **found)
