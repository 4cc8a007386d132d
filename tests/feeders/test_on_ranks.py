"""A feeder's result does not depend on how many ranks hold its areas."""

import numpy as np
from ranks import WORLD, rerun_on, solve

import distlav
from distlav.simulation import simulate


def test_three_areas_give_one_result():
    grid = distlav.read_grid("feeder")
    readings = simulate(grid, bad=0.05, seed=4).readings
    alone, together = distlav.estimate(grid, readings, areas=3), solve(grid, readings, areas=3)
    np.testing.assert_array_equal(together.voltage, alone.voltage)
    np.testing.assert_array_equal(together.case.meters.status, alone.case.meters.status)
    assert together.summary.ranks == WORLD.size


def test_in_a_job_of_two():
    rerun_on(2, __file__, "-k", "three_areas")
