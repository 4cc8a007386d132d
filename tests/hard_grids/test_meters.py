"""Sparse, exact, repeated and absurd readings."""

import numpy as np
import pytest
from circuits import (
    PMU,
    SCADA,
    assert_recovers,
    at,
    buses_called,
    edited,
    ideal,
    ieee14,
    jacobian,
    least_squares_state,
    make_grid,
    meters_called,
    read,
    some_state,
    with_zero_injections,
)
from ranks import WORLD, solve
from support import shared_file

import distlav
from distlav import DistlavWarning, Estimator, read_measurements
from distlav.core.verdicts import Unused
from distlav.meters.readings import join

pytestmark = pytest.mark.filterwarnings("ignore::distlav.DistlavWarning")
BOTH = pytest.mark.parametrize("method", ["robust", "wls"])


@BOTH
@pytest.mark.parametrize("types", ["vm pf", "vm p", "vm:4 p q", "vm:9 pf qt", "vm pf qf:1,2,3"])
def test_sparse_sets_such_as_p_without_q(types, method):
    grid, truth = ieee14()
    assert_recovers(solve(grid, read(grid, truth, types), method=method), truth)


@BOTH
@pytest.mark.parametrize("sigma", [0, 1e-300, 1e-12, 1e-8, 1e-6, 1e-5, 1e-4])
def test_exact_and_nearly_exact_rows_hold_among_noisy_ones(sigma, method):
    grid, truth = ieee14()
    readings = read(grid, truth, noise=1)
    exact = at(readings, "vm:3 p:7 q:7 pf:1 qt:12")
    readings = edited(readings, exact, value=read(grid, truth).value[exact], sigma=sigma)
    result = solve(grid, readings, method=method)
    assert_recovers(result, truth, within=5e-3)
    missed = (readings.value - ideal(grid, readings, result.voltage)) * readings.scale
    assert abs(missed[exact]).max() < max(sigma, 1e-8)
    # At the optimum, the exact rows alone balance the pull of all the others.
    rows, weighted = jacobian(grid, readings, result.voltage), missed / readings.scale
    weighted[exact] = 0
    pull = rows.T @ (weighted / np.maximum(readings.sigma, 1e-3) ** 2)
    balance = rows[exact].T @ np.linalg.lstsq(rows[exact].T, pull)[0]
    np.testing.assert_allclose(balance, pull, atol=1e-4 * abs(pull).max())
    assert result.summary.chi_squared.passed


@BOTH
@pytest.mark.parametrize("sigma", [0, 1e-12, 1e4])
def test_one_extreme_sigma_for_all_meters(sigma, method):
    grid, truth = ieee14()
    readings = edited(read(grid, truth), slice(None), sigma=sigma)
    assert_recovers(solve(grid, readings, method=method), truth)


def test_a_nearly_exact_reading_that_is_far_off_is_still_rejected():
    grid, truth = ieee14()
    readings = read(grid, truth)
    result = solve(grid, edited(readings, at(readings, "p:3"), value=0, sigma=1e-6))
    assert_recovers(result, truth, bad=["p:3"])


def test_an_exact_angle_holds():
    grid, truth = ieee14()
    readings = read(grid, truth, f"{SCADA} va:2,5", noise=1)
    result = solve(grid, edited(readings, at(readings, "va:5"), value=-8.7, sigma=0))
    assert result.converged
    assert np.angle(result.voltage[4]) == pytest.approx(np.radians(-8.7), abs=1e-8)


@BOTH
@pytest.mark.parametrize("name", ["vm:3", "pf:4"])
def test_exact_rows_in_conflict_are_named(name, method):
    grid, truth = ieee14()
    pair = edited(read(grid, truth, f"{name} {name}"), slice(None), sigma=0, id=["this", "that"])
    pair.value[1] *= 1.02
    readings = read(grid, truth)
    readings = join([edited(readings, at(readings, "p:7"), sigma=0), pair])
    result = solve(grid, readings, method=method)
    assert not result.converged
    assert result.summary.failure.endswith("contradict each other: this, that")
    assert buses_called("ok", result) == []


def test_a_meter_that_contradicts_a_zero_injection_is_the_one_to_blame():
    grid, truth = ieee14()
    truth = with_zero_injections(grid, truth)
    readings = read(grid, truth)
    result = solve(grid, edited(readings, at(readings, "p:7"), value=20), zero_injections=True)
    assert_recovers(result, truth, bad=["p:7"])


def test_zero_injections_make_a_bus_observable():
    grid, truth = ieee14()
    truth = with_zero_injections(grid, truth)
    readings = read(grid, truth, "vm:1 pf qf")
    readings = readings.select(readings.branch != 13)
    assert buses_called("unobservable", solve(grid, readings)) == ["8"]
    assert_recovers(solve(grid, readings, zero_injections=True), truth)


@BOTH
def test_two_meters_on_one_quantity_are_weighed(method):
    grid, truth = ieee14()
    readings = read(grid, truth, "vm vm p q pf pf pf qf", noise=1)
    readings.sigma[:14] *= 2
    best = least_squares_state(grid, readings, truth)
    assert_recovers(solve(grid, readings, method=method), best, within=1e-7)


@pytest.mark.parametrize("name", ["vm:5", "p:4", "qf:7"])
def test_of_two_meters_that_disagree_the_wrong_one_goes(name):
    grid, truth = ieee14()
    twin = edited(read(grid, truth, name), 0, id="twin")
    twin.value[0] += 25 * twin.sigma[0]
    assert_recovers(solve(grid, join([twin, read(grid, truth)])), truth, bad=["twin"])


def test_two_meters_that_disagree_with_no_third_leave_doubt():
    grid, truth = make_grid(3, [(0, 1), (1, 2)]), some_state(3)
    readings = read(grid, truth, "vm pf:1,2,2 qf pt:1")
    readings.value[at(readings, "pf:2")[0]] += 20
    assert "3" not in buses_called("ok", solve(grid, readings))


@pytest.mark.parametrize("value", [0, -1.0, 138.0, 1e300, -1e300, np.inf, -np.inf])
@pytest.mark.parametrize("name", ["vm:1", "p:3", "qf:1", "imf:3"])
def test_a_dead_or_absurd_reading_is_rejected(name, value):
    grid, truth = ieee14()
    readings = read(grid, truth, f"{SCADA} imf:3 iaf:3 va:2")
    result = solve(grid, edited(readings, at(readings, name), value=value))
    assert_recovers(result, truth, bad=[name])
    assert result.summary.chi_squared.passed
    assert name in str(result)


@pytest.mark.parametrize("value", [1e300, np.inf])
@pytest.mark.parametrize("name", ["va:3", "iaf:3"])
def test_an_absurd_angle_is_rejected(name, value):
    grid, truth = ieee14()
    readings = read(grid, truth, f"{SCADA} {PMU}")
    result = solve(grid, edited(readings, at(readings, name), value=value))
    assert_recovers(result, truth, bad=[name])


def test_the_only_voltage_meter_reads_zero():
    grid, truth = ieee14()
    readings = read(grid, truth, "vm:1 p q pf qf", noise=1)
    result = solve(grid, edited(readings, 0, value=0))
    trusted = result.buses.status == 0
    assert (abs(result.voltage - truth)[trusted] < 5 * result.buses.vm_sigma[trusted]).all()


@pytest.mark.parametrize("sigma", [np.inf, 1e300])
def test_a_meter_that_is_switched_off_says_nothing(sigma):
    grid, truth = ieee14()
    readings = read(grid, truth)
    off = at(readings, "vm:2 pf:3")
    result = solve(grid, edited(readings, off, value=999, sigma=sigma))
    assert_recovers(result, truth)
    assert meters_called("unused", result) == ["vm:2", "pf:3"]
    assert (result.case.meters.reason[off] == Unused.SWITCHED_OFF).all()
    np.testing.assert_allclose(result.case.meters.estimate[off], readings.value[off])


def test_meters_come_and_go_between_snapshots():
    grid, truth = ieee14()
    readings = read(grid, truth)
    estimator, result = Estimator(grid, readings, comm=WORLD.comm), None
    near_bus_8 = np.isin(readings.bus, [6, 7])
    nobody = np.zeros(len(readings), bool)
    for silent, lost in ((near_bus_8, [7]), (nobody, []), (~nobody, range(14)), (nobody, [])):
        values = np.where(silent, np.nan, readings.value)
        result = estimator.solve(values, start=result)
        whole, expected = WORLD.broadcast(result), truth.copy()
        expected[list(lost)] = np.nan
        np.testing.assert_allclose(whole.voltage, expected, atol=1e-8)
        assert ((whole.case.meters.reason == Unused.DID_NOT_REPORT) == silent).all()
        assert whole.converged != silent.all()


def test_the_published_unobservable_set():
    grid, _ = ieee14()
    readings = read_measurements(shared_file("textbook", "mxse14_unobservable.csv"), grid)
    assert buses_called("unobservable", solve(grid, readings)) == ["8", "10", "14"]


def test_more_meters_than_unknowns_yet_unobservable():
    grid, truth = ieee14()
    readings = read(grid, truth)
    readings = readings.select(~np.isin(readings.bus, [6, 7]))
    assert len(readings) > 3 * 27
    result = solve(grid, readings)
    truth[7] = np.nan
    assert_recovers(result, truth)
    assert buses_called("unobservable", result) == ["8"]


def test_a_piece_cut_off_from_the_reference_keeps_its_magnitudes_and_flows():
    grid, truth = make_grid(6, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)]), some_state(6)
    result = solve(grid, read(grid, truth, "vm pf:1,2,4 qf:1,2,4"))
    assert buses_called("unobservable", result) == ["4", "5", "6"]
    tables = result.to_dataframes()
    buses, branches = tables["buses"], tables["branches"]
    np.testing.assert_allclose(buses.vm_pu, [*abs(truth[:5]), np.nan])
    assert buses.vm_sigma_pu.notna().tolist() == [True] * 5 + [False]
    assert buses.va_deg.notna().tolist() == [True] * 3 + [False] * 3
    assert buses.p_mw.notna().tolist() == [True] * 2 + [False] * 4
    flows = read(grid, truth, "pf").value
    np.testing.assert_allclose(branches.p_from_mw, np.where([1, 1, 0, 1, 0], flows, np.nan))


@BOTH
@pytest.mark.parametrize("types", ["", "imf", "pf", "va"])
def test_nothing_observable(types, method, tmp_path):
    grid, truth = ieee14()
    result = solve(grid, read(grid, truth, types), method=method)
    assert not result.converged and "no bus is observable" in result.summary.failure
    assert np.isnan(result.voltage).all()
    assert len(buses_called("unobservable", result)) == 14
    result.write(tmp_path / "out")
    assert "NOT CONVERGED" in str(result)


def test_powers_without_any_voltage_meter_are_not_passed_off_as_good():
    grid, truth = ieee14()
    assert buses_called("ok", solve(grid, read(grid, truth, "p q pf qf", noise=1))) == []


@pytest.mark.parametrize("fault", ["too few steps", "absurd reading"])
def test_diagnostics_after_a_solve_that_did_not_converge(fault, tmp_path, recwarn):
    grid, truth = ieee14()
    readings, steps = read(grid, truth, noise=1), 1
    if fault == "absurd reading":
        readings, steps = edited(readings, at(readings, "p:3 vm:2"), value=1e300), 20
    result = solve(grid, readings, method="wls", max_iterations=steps)
    assert not result.converged
    assert [w.category for w in recwarn] == [DistlavWarning] * WORLD.is_root
    assert buses_called("ok", result) == []
    assert "Do not rely on this estimate" in str(result)
    assert len(result.to_dataframes()["measurements"]) == len(readings)
    result.write(tmp_path / "out")
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize("method", ["robust", "wls", "huber"])
@pytest.mark.parametrize(
    "power", [1.5, 0.9 + 0.5j, 3 - 1j, 0.02 + 0.7j], ids=["over", "just over", "far over", "flat"]
)
def test_noise_as_large_as_a_weak_branch_can_carry(power, method):
    """At most 0.77 MW can cross to bus 3. Plain Gauss-Newton swings there, or creeps."""
    grid = make_grid(3, [(0, 1), (1, 2)], np.array([0.02 + 0.1j, 130j]))
    truth = some_state(3)
    readings = read(grid, truth, "vm pf qf")
    readings = edited(readings, at(readings, "pf:2 qf:2"), value=[power.real, power.imag], sigma=2)
    result = solve(grid, readings, method=method)
    assert result.converged and not meters_called("bad", result)
    best = least_squares_state(grid, readings, result.voltage)
    least = np.sum(((readings.value - ideal(grid, readings, best)) / readings.sigma) ** 2)
    assert result.summary.chi_squared.statistic == pytest.approx(least, abs=2e-3)
    np.testing.assert_allclose(result.voltage[:2], best[:2], rtol=0, atol=1e-5)


def test_a_small_misfit_far_away_leaves_the_reference_in_no_doubt():
    grid = distlav.read_grid("case118")
    readings = distlav.simulate(grid, seed=1).readings
    flow = np.flatnonzero((readings.bus == grid.buses.position["20"]) & (readings.branch >= 0))[0]
    readings.value[flow] += 8 * readings.sigma[flow]
    result = distlav.estimate(grid, readings, method="wls")
    assert abs(result.case.meters.normalised_residual[flow]) > 5
    assert "69" in buses_called("ok", result)
