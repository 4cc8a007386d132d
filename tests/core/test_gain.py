"""The gain matrix with springs, where it is singular, and where its fronts are full."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from circuits import jacobian, make_grid, read, some_state
from random_cases import Cut, scattered

from distlav import Estimator
from distlav.linalg import dense
from distlav.linalg.gain import Gain
from distlav.linalg.pattern import analyse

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


@pytest.mark.parametrize(("size", "eliminated"), [(48, 48), (49, 0), (53, 1), (50, 7), (67, 30)])
def test_a_full_front_in_tiles_is_lapacks_factor_and_schur_complement(size, eliminated):
    pattern = analyse(sp.csr_array(np.ones((size, size), bool)), eliminated)[1]
    assert dense.is_full(pattern)
    root = np.random.default_rng(size).normal(size=(2 * size, 3 * size))
    matrix, inner = root @ root.T, 2 * eliminated
    expected = np.linalg.cholesky(matrix)
    expected[inner:, inner:] = expected[inner:, inner:] @ expected[inner:, inner:].T
    for k in range(0, inner, 2):
        expected[k : k + 2, k : k + 2] = np.linalg.inv(expected[k : k + 2, k : k + 2])

    def in_blocks(whole):
        column = np.repeat(np.arange(size), np.diff(pattern.start))
        return whole.reshape(size, 2, size, 2)[pattern.row, :, column].reshape(-1, 4)

    blocks = in_blocks(matrix)
    dense.factor(eliminated, pattern.start, blocks)
    np.testing.assert_allclose(blocks, in_blocks(expected), atol=1e-10)


def test_fronts_that_are_filled_up_give_the_same_estimate():
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30))
    grid = make_grid(900, list(lattice.edges))
    readings = read(grid, some_state(900), "vm p q pf qf", noise=1)
    whole, split = (Estimator(grid, readings, areas=areas, method="wls") for areas in (1, 8))
    assert (
        sum(dense.is_full(front.pattern) for front in split._solver.workspace.gain.tree.fronts) > 2
    )
    whole, split = whole.solve(), split.solve()
    np.testing.assert_allclose(split.voltage, whole.voltage, rtol=0, atol=1e-9)
    np.testing.assert_allclose(split.buses.va_sigma, whole.buses.va_sigma, 1e-6, 1e-12)
