"""The gain matrix with springs, where it is singular, and where its fronts are full."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from circuits import jacobian, make_grid, read, some_state
from random_cases import Cut, scattered

from distlav.linalg import cholesky
from distlav.linalg.gain import Gain
from distlav.linalg.inverse import invert
from distlav.linalg.pattern import analyse

ENDS = [(0, 1), (1, 2), (2, 3), (3, 0), (1, 3), (3, 4)]


@pytest.mark.parametrize("areas", [1, 3])
def test_springs_tie_each_voltage_to_that_of_the_meters_bus(areas):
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
            matrix += (3 * (strength > 0) + 7 * strength) * np.outer(stretch, stretch)
            matrix += 3 * (strength > 0) * np.outer(*[np.roll(stretch, -1)] * 2)
    free = np.arange(10) != 1
    expected = np.zeros(10)
    expected[free] = np.linalg.solve(matrix[np.ix_(free, free)], (rows.T @ force)[free])

    gain, own = Gain(cut.shard), cut.shard.nodes.owned
    gain.pin(~free.reshape(-1, 2)[cut.bus])
    blocks, pull = cut.evaluate(truth)[1], cut.in_slots(force) * cut.live
    found = gain.factor_and_solve(blocks, 1.0 * cut.live, pull, np.outer(is_power, [3.0, 7.0]))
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


def in_blocks(whole, pattern):
    size = len(whole) // 2
    column = np.repeat(np.arange(size), np.diff(pattern.start))
    return whole.reshape(size, 2, size, 2)[pattern.row, :, column].reshape(-1, 4)


def check_against_lapack(links, eliminated):
    """The factor, the Schur complement, a forward solve and the selected inverse."""
    size, inner, rng = len(links), 2 * eliminated, np.random.default_rng(len(links))
    order, pattern = analyse(sp.csr_array(links), eliminated)
    matrix = rng.normal(size=(2 * size, 2 * size)) * np.kron(
        links[order][:, order], np.ones((2, 2))
    )
    matrix += matrix.T + np.diag(abs(matrix).sum(axis=0) + abs(matrix).sum(axis=1) + 1)
    root, x = np.linalg.cholesky(matrix), rng.normal(size=(size, 2))
    expected, solved = root.copy(), np.linalg.solve(root, x.ravel())
    expected[inner:, inner:] = root[inner:, inner:] @ root[inner:, inner:].T
    solved[inner:] = root[inner:, inner:] @ solved[inner:]
    for k in range(0, inner, 2):
        expected[k : k + 2, k : k + 2] = np.linalg.inv(root[k : k + 2, k : k + 2])

    blocks = in_blocks(matrix, pattern)
    cholesky.factor(*pattern, blocks, *cholesky.make_scratch(size, size), x)
    np.testing.assert_allclose(blocks, in_blocks(expected, pattern), atol=1e-11)
    np.testing.assert_allclose(x.ravel(), solved, atol=1e-11)
    expected = in_blocks(np.linalg.inv(matrix), pattern)
    inverse = expected.copy()
    inverse[: pattern.start[eliminated]] = np.nan
    invert(*pattern.updates, blocks, inverse)
    np.testing.assert_allclose(inverse, expected, atol=1e-13)
    return pattern


@pytest.mark.parametrize(
    ("size", "eliminated"), [(5, 5), (17, 17), (48, 48), (49, 0), (53, 1), (50, 7), (67, 30)]
)
def test_a_full_front_agrees_with_lapack(size, eliminated):
    pattern = check_against_lapack(np.ones((size, size), bool), eliminated)
    assert len(pattern.panel) - 1 == (min(eliminated, 1) if size > 16 else eliminated)


@pytest.mark.parametrize("eliminated", [400, 380, 250])
def test_a_sparse_front_with_padded_panels_agrees_with_lapack(eliminated):
    near = nx.to_numpy_array(nx.grid_2d_graph(20, 20)) + np.eye(400)
    widths = np.diff(check_against_lapack(near @ near > 0, eliminated).panel)
    assert {*widths % 4} == {0, 1, 2, 3} and widths.max() > 8


def test_the_inverse_follows_each_new_factor():
    grid, truth = make_grid(5, ENDS), some_state(5)
    cut = Cut(grid, read(grid, truth, "vm va p q"), scattered(grid, 2, 0))
    gain, blocks = Gain(cut.shard), cut.evaluate(truth)[1]
    variances = []
    for weight in (1.0, 4.0):
        gain.factor(blocks, weight * cut.live)
        variances += [gain.variances()[1], gain.variances()[1]]
    np.testing.assert_allclose(variances, np.multiply.outer([1, 1, 0.25, 0.25], variances[0]))
