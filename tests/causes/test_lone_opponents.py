"""Meters that little checks: which one is blamed, and what is left in doubt."""

import numpy as np
import pytest
from circuits import at, buses_called, make_grid, meters_called, read
from ranks import solve

from distlav import estimate

LEAVES = 60


def star(tail=0, reactance=0.02j):
    """Bus 1 feeds each leaf k + 1 by branch k. The last may have a chain of buses behind it."""
    ends = [(0, k + 1) for k in range(LEAVES)] + [(k, k + 1) for k in range(LEAVES, LEAVES + tail)]
    depth = np.r_[0, np.ones(LEAVES), 2 + np.arange(tail)]
    grid = make_grid(len(depth), ends, reactance)
    # Along a chain, v falls by the same step on each branch, so its inner buses inject nothing.
    return grid, 1 - 0.02j * depth


def places(numbers):
    return ",".join(map(str, numbers))


@pytest.mark.parametrize("areas", [1, 3])
@pytest.mark.parametrize("error", [15, -15])
@pytest.mark.parametrize(("failing", "blamed"), [("pf", "pf:50"), ("p", "p:51")])
def test_of_a_flow_and_a_load_the_kind_that_fails_elsewhere_is_blamed(
    failing, blamed, error, areas
):
    grid, truth = star()
    loads, both_ends = places(range(2, LEAVES + 2)), places(range(1, 41))
    readings = read(grid, truth, f"vm pf qf p:{loads} q:{loads} pt:{both_ends}")
    others = [f"{failing}:{k}" for k in range(2, 38, 3)]
    readings.value[at(readings, " ".join([*others, blamed]))] += error
    assert set(meters_called("bad", solve(grid, readings, areas=areas))) == {*others, blamed}


@pytest.mark.parametrize(("at_hub", "own"), [(5, 0.3), (0.5, 0.7)])
def test_a_zero_injection_does_not_hide_a_flow_that_a_distant_meter_checks_a_little(at_hub, own):
    grid, truth = star(tail=1)
    flows, loads = places(range(1, LEAVES + 1)), places(range(1, LEAVES + 3))
    readings = read(grid, truth, f"vm:{flows} pf:{flows} qf:{flows} p:{loads} q:{loads}")
    readings.sigma[at(readings, "p:61 q:61")] = 0
    readings.sigma[at(readings, "p:1")] = at_hub
    readings.sigma[at(readings, "pf:60")] = own
    readings.value[at(readings, "pf:60")] -= 9
    reason = estimate(grid, readings).to_dataframes()["buses"].reason[61]
    assert "pf:60" in reason and "p:62" in reason


def leaf_with_loose_checks(misfit, stiff=False):
    """Only loose meters check the tight `p:2`: together they leave its estimate 5 MW of slack."""
    grid, truth = star(reactance=np.r_[0.1j, 1e-5j if stiff else 0.02j, np.full(LEAVES - 2, 0.02j)])
    truth[2] = 1 - 1e-5j if stiff else truth[2]
    flows = places([1] * 3 + list(range(1, LEAVES + 1)))
    readings = read(grid, truth, f"vm pf:{flows} pt:{places(range(2, LEAVES + 1))} qf qt p:2")
    readings.sigma[at(readings, "pf:1")] = 10
    readings.sigma[at(readings, "pf:2 pt:2 qf:2")] = 0.01 if stiff else 1
    readings.value[at(readings, "p:2")] += misfit * np.hypot(1, 5)
    return estimate(grid, readings)


@pytest.mark.parametrize(("misfit", "doubtful"), [(4.6, ["2"]), (9, [])])
def test_a_bus_is_in_doubt_if_a_meter_that_all_but_fits_would_move_it(misfit, doubtful):
    result = leaf_with_loose_checks(misfit)
    assert meters_called("bad", result) == ["p:2"]
    assert list(map(str, buses_called("doubtful", result))) == doubtful


@pytest.mark.parametrize("stiff", [False, True])
def test_a_stiff_branch_elsewhere_does_not_change_a_rejected_meter_s_score(stiff):
    result = leaf_with_loose_checks(9, stiff)
    assert result.case.meters.normalised_residual[-1] == pytest.approx(9, rel=0.01)


def test_many_loads_that_could_each_explain_one_flow_do_not_add_up():
    trunk, houses = 600, 500  # more than any pocket holds
    ends = [(min(k, trunk), k + 1) for k in range(trunk + houses)]
    grid = make_grid(len(ends) + 1, ends, np.repeat([1e-5j, 1j], [trunk, houses]))
    loads = places(range(2, len(ends) + 2))
    readings = read(grid, np.ones(len(ends) + 1, complex), f"vm:1 pf:1 qf:1 p:{loads} q:{loads}")
    readings.sigma[readings.bus > 0] = 0.02
    readings.value[at(readings, "pf:1")] += 12
    doubtful = buses_called("doubtful", estimate(grid, readings))
    assert list(map(int, doubtful)) == list(range(trunk + 2, len(ends) + 2))
