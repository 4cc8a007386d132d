"""The gain matrix with springs, and where it is singular."""

import numpy as np
import pytest
from circuits import jacobian, make_grid, read, some_state
from random_cases import Cut, scattered

from distlav.linalg.gain import Gain

ENDS = [(0, 1), (1, 2), (2, 3), (3, 0), (1, 3), (3, 4)]


@pytest.mark.parametrize("areas", [1, 3])
def test_springs_tie_each_angle_to_that_of_the_meters_bus(areas):
    grid, truth = make_grid(5, ENDS), some_state(5)
    readings = read(grid, truth, "vm p q pf qf")
    cut = Cut(grid, readings, scattered(grid, areas, 0))
    rows = jacobian(grid, readings, truth) * readings.scale[:, None]
    force = np.random.default_rng(0).normal(size=len(readings))
    is_power = cut.live.all(axis=1)

    matrix = rows.T @ rows
    for p, q in cut.meter[is_power]:
        for bus, strength in enumerate(np.hypot(rows[p, 1::2], rows[q, 1::2])):
            stretch = np.eye(10)[2 * bus + 1] - np.eye(10)[2 * readings.bus[p] + 1]
            matrix += 7 * strength * np.outer(stretch, stretch)
    free = np.arange(10) != 1
    expected = np.zeros(10)
    expected[free] = np.linalg.solve(matrix[np.ix_(free, free)], (rows.T @ force)[free])

    gain, own = Gain(cut.shard), cut.shard.nodes.owned
    gain.pin(~free.reshape(-1, 2)[cut.bus])
    blocks, pull = cut.evaluate(truth)[1], cut.in_slots(force) * cut.live
    found = gain.factor_and_solve(blocks, 1.0 * cut.live, pull, 7.0 * is_power)
    np.testing.assert_allclose(found[own], expected.reshape(-1, 2)[cut.bus[own]], 1e-6, 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_pivot_that_cancels_spoils_no_other_unknown(seed):
    """With no angle pinned, the last pivot is rounding error of either sign."""
    grid, truth = make_grid(5, ENDS), some_state(5, seed)
    readings = read(grid, truth, "vm p q pf qf")
    cut = Cut(grid, readings)
    rows = jacobian(grid, readings, truth) * readings.scale[:, None]
    blocks, gain = cut.evaluate(truth)[1], Gain(cut.shard)
    gain.factor(blocks, 1.0 * cut.live)
    step = np.random.default_rng(seed).normal(size=(5, 2))
    found = gain.solve(blocks, cut.in_slots(rows @ step.ravel()) * cut.live) - step[cut.bus]
    np.testing.assert_allclose(found - [0, found[0, 1]], 0, atol=1e-6)  # but for a common turn
    assert (gain.variances()[0][:, 1] > 1e9).all()  # which is unknown, and is said to be
