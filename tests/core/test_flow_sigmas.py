"""The standard deviations of flows, against dense error propagation."""

import numpy as np
import pytest
from circuits import currents, ideal, ieee14, make_grid, read, some_state, with_branches
from ranks import solve

from distlav.grid.topology import spanning_forest


def propagated(grid, voltage, readings):
    """By finite differences, with the first bus's angle held: (branches, 2 ends, 4)."""

    def flows(v):
        current = np.array(currents(grid, v)[:2])
        power = v[[grid.branches.from_bus, grid.branches.to_bus]] * current.conj()
        return np.array([power.real, power.imag, abs(power), abs(current)]).T

    def slopes(function):
        steps = 1e-7 * np.r_[np.eye(len(voltage)), 1j * np.eye(len(voltage))[1:]]
        return np.array(
            [(function(voltage * np.exp(h)) - function(voltage * np.exp(-h))) / 2e-7 for h in steps]
        )

    whitened = slopes(lambda v: ideal(grid, readings, v) / readings.sigma)
    gradient = slopes(flows)
    covariance = np.linalg.inv(whitened @ whitened.T)
    return np.sqrt(np.einsum("i...,ij,j...->...", gradient, covariance, gradient))


def lattice(side):
    bus = np.arange(side * side).reshape(side, side)
    ends = np.r_[
        np.c_[bus[:, :-1].ravel(), bus[:, 1:].ravel()], np.c_[bus[1:].ravel(), bus[:-1].ravel()]
    ]
    return make_grid(bus.size, ends, shunt_from=0.02j, shunt_to=0.03j), some_state(bus.size)


@pytest.mark.parametrize("areas", [1, 3, 5])
@pytest.mark.parametrize("metered", ["all", "tree"])
@pytest.mark.parametrize("name", ["ieee14", "lattice"])
def test_they_are_those_of_the_full_covariance(name, metered, areas):
    grid, voltage = ieee14() if name == "ieee14" else lattice(7)
    grid = with_branches(grid, [2, 9], closed_from=[True, False], closed_to=False)
    branches, types = grid.branches, "vm p q pf qf"
    if metered == "tree":  # so that no meter joins the ends of any other branch
        order = np.random.default_rng(0).permutation(np.flatnonzero(grid.conducting))
        tree = order[
            spanning_forest(len(voltage), branches.from_bus[order], branches.to_bus[order])
        ]
        types = "vm:1,5 pf:{0} qf:{0}".format(",".join(map(str, tree + 1)))
    readings = read(grid, voltage, types)
    # `robust` keeps a factor from a step or two before its last, which moves a sigma by up to 1%.
    found = solve(grid, readings, areas=areas, method="wls").case.flow_sigma
    np.testing.assert_allclose(found, propagated(grid, voltage, readings), rtol=1e-4, atol=1e-8)


def test_noise_on_a_small_branch_is_no_overload():
    grid, voltage = ieee14()
    carried = abs(voltage[grid.branches.from_bus] * currents(grid, voltage)[0].conj())
    # Branch 1 is a tenth over its rating. Branch 19 is a third over, but that is half a megawatt.
    rating = carried[[0, 18]] / [1.1, 1.33]
    grid = with_branches(grid, [0, 18], rating_from=rating, rating_to=rating)
    tables = solve(grid, read(grid, voltage)).to_dataframes()
    assert tables["branches"].loading_percent[[0, 18]].tolist() == pytest.approx([110, 133])
    found = tables["violations"].set_index(["element", "id"])
    assert found.index.tolist() == [("branch", "1"), ("bus", "6"), ("bus", "8")]
    assert found.limit_type.tolist() == ["apparent_power", "high_voltage", "high_voltage"]
    assert found.value.tolist() == pytest.approx([100 * carried[0], 1.07, 1.09])
    assert found.sigma.iloc[0] == pytest.approx(
        tables["branches"].loading_sigma_percent[0] * rating[0]
    )
