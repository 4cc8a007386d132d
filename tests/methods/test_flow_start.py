"""Sweeps that start from the measured flows."""

import numpy as np
import pytest

from distlav import estimate, simulate
from distlav.grid.model import Branches, Buses, Grid
from distlav.meters.readings import AT_BUS, Kind
from distlav.simulation import relative_error

pytestmark = pytest.mark.filterwarnings("ignore:the estimate did not converge")


def start(grid, readings, **settings):
    """One sweep with a step that moves nothing."""
    still = {"method": "minibatch", "schedule": "constant", "mu": 1e-300, "max_iterations": 1}
    return estimate(grid, readings, **still, **settings).voltage


@pytest.fixture(scope="module")
def chain():
    """Every branch is a bridge, so that no path leads around a bad meter."""
    lines = np.arange(5)
    tap = np.where(lines == 3, 1.05 * np.exp(0.3j), 1)
    branches = Branches.build(lines, lines, lines + 1, 0.01 + 0.05j, tap=tap)
    grid = Grid("chain", 100, Buses.build(np.arange(6)), branches)
    truth = np.exp(-1j * np.array([0, 0.08, 0.15, 0.2, 0.55, 0.6])) * [1, 1, 1, 1, 0.96, 0.96]
    return grid, simulate(grid, state=truth, noise=0)


def test_exact_flows_give_the_true_angles_in_any_number_of_areas(case118):
    case = simulate(case118, noise=0)
    for areas in 1, 7:
        assert abs(start(case118, case.readings, areas=areas) - case.truth).max() < 1e-4
    assert relative_error(start(case118, case.readings, cold_start="flat"), case.truth) > 0.05


@pytest.mark.parametrize("wrong", [30.0, -3.0, 0.0])
@pytest.mark.parametrize("kinds", [[Kind.P], [Kind.Q], [Kind.P, Kind.Q]])
@pytest.mark.parametrize("ends", [[2], [3], [2, 3]])
def test_injections_outvote_bad_meters_on_a_bridge(chain, ends, kinds, wrong):
    grid, case = chain
    meters = case.readings
    if wrong == 0 and len(ends) == 2:
        wrong = 7.0  # two ends that agree on no flow are as good a story as the true one
    spoilt = (meters.branch == 2) & np.isin(meters.bus, ends) & np.isin(meters.kind, kinds)
    readings = meters.with_values(np.where(spoilt, wrong / meters.scale, meters.value))
    assert abs(start(grid, readings, areas=2) - case.truth).max() < 1e-3


def test_paths_go_on_beyond_a_branch_without_flow_meters(chain):
    grid, case = chain
    voltage = start(grid, case.readings.select(case.readings.branch != 1))
    across = np.angle(voltage[1:] / voltage[:-1] * case.truth[:-1] / case.truth[1:])
    assert across == pytest.approx([0, 0.07, 0, 0, 0], abs=1e-3)


def test_without_flow_meters_the_start_is_flat(case14):
    readings = simulate(case14).readings
    readings = readings.select(readings.branch == AT_BUS)
    flat = start(case14, readings, cold_start="flat")
    assert np.allclose(start(case14, readings), flat, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "settings", [{"method": "minibatch", "areas": 16}, {"method": "stochastic"}]
)
def test_sweeps_stand_alone_at_a_real_operating_point(pegase, settings):
    errors = []
    for case in (simulate(pegase, bad=0.05, seed=seed) for seed in (5, 6, 7)):
        result = estimate(pegase, case.readings, max_iterations=30, **settings)
        errors.append(relative_error(result.voltage, case.truth))
    assert np.median(errors) < 4e-3
