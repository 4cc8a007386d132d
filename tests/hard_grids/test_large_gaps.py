"""Most buses have no meters, so zero injections carry far, and single meters carry much."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from circuits import (
    assert_recovers,
    at,
    buses_called,
    currents,
    edited,
    make_grid,
    meters_called,
    read,
    some_state,
    with_zero_injections,
)
from ranks import solve

import distlav
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.meters.readings import Kind
from distlav.results.reasons import bus_reasons
from distlav.simulation.metering import TYPES

METERED = 0.35
public = cache(distlav.read_grid)


def ladder(skew):
    """Buses 4 and 5 hang on the idle 2 and 3. With no skew, those two say the same of them."""
    ends = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 3), (2, 4)]
    impedance = (0.02 + 0.1j) * np.array([1, 1, 1, 1, 1, 1 + skew])
    grid = make_grid(5, ends, impedance, {"passive": np.isin(range(5), [1, 2])})
    truth = with_zero_injections(grid, some_state(5))
    return grid, truth, read(grid, truth, "vm:1,2,3 pf:1,2 qf:1,2 pt:1,2 qt:1,2", noise=1)


@pytest.mark.parametrize("method", ["robust", "wls"])
@pytest.mark.parametrize(("skew", "vague"), [(1e-4, ["4", "5"]), (0.01, ["4", "5"]), (2, [])])
def test_a_bus_that_is_determined_in_name_only_is_unobservable(skew, vague, method):
    grid, truth, readings = ladder(skew)
    result = solve(grid, readings, zero_injections=True, method=method, areas=2)
    assert result.converged and buses_called("unobservable", result) == vague
    assert np.nanmax(abs(result.voltage - truth)) < 0.02


def test_better_sigmas_bring_those_buses_back_whatever_came_before():
    grid, truth, readings = ladder(0.01)
    estimator = distlav.Estimator(grid, readings, zero_injections=True)
    exact = read(grid, truth, " ".join(readings.id)).value
    for scale, vague in (1, 2), (0.01, 0), (1, 2), (1, 2), (0.01, 0):
        result = estimator.solve(exact, sigmas=scale * readings.sigma)
        assert result.summary.buses["unobservable"] == vague


def test_an_idle_bus_keeps_its_balance_beside_a_very_weak_branch():
    ends, impedance = [(0, 1), (1, 2), (1, 3)], np.array([0.1j, 0.1j, 20j])
    grid = make_grid(4, ends, impedance, {"passive": np.arange(4) == 1})
    truth = with_zero_injections(grid, some_state(4))
    readings = read(grid, truth, "vm:1,2,3 pf:1,2 qf:1,2 pt:3 qt:3", noise=0.3)
    result = solve(grid, readings, zero_injections=True, areas=2)
    assert result.buses.vm_sigma[3] > 0.1 and not buses_called("unobservable", result)
    assert abs(currents(grid, result.voltage)[2][1]) < 1e-7


def test_a_grid_that_has_only_injections_keeps_those_at_its_very_weak_branches():
    ends = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 5), (3, 6)]
    grid = make_grid(7, ends, np.array([*[0.1j] * 5, 20j, 20j]), {"passive": np.arange(7) == 2})
    truth = with_zero_injections(grid, some_state(7))
    readings = read(grid, truth, "vm p:1,2,4,5,6,7 q:1,2,4,5,6,7")
    result = solve(grid, readings, zero_injections=True, areas=2)
    assert result.buses.va_sigma[5:].min() > 0.1
    assert_recovers(result, truth, within=1e-7)


def at_a_third_of_the_buses(name, seed, zero_sigma):
    """And the zero injections everywhere, with that sigma."""
    grid = public(name)
    case = distlav.simulate(grid, seed=seed, state="flow", zero_injections=True)
    metered, every = np.random.default_rng(seed).random(len(grid.buses)) < METERED, case.readings
    value = np.where(metered[every.bus] | (every.sigma == 0), every.value, np.nan)
    sigma = np.where(every.sigma == 0, zero_sigma, every.sigma)
    return grid, case.truth, replace(every, value=value, sigma=sigma)


@pytest.mark.parametrize(
    ("method", "zero_sigma"), [("robust", 0), ("wls", 0), ("wls", 1e-6), ("robust", 0.01)]
)
@pytest.mark.parametrize("seed", [4, 7, 9])
def test_no_bus_collapses_or_is_flung(seed, method, zero_sigma):
    grid, truth, readings = at_a_third_of_the_buses("case2869pegase", seed, zero_sigma)
    result = solve(grid, readings, method=method, areas=2)
    ok = result.buses.status == BusStatus.OK
    assert result.converged and result.summary.chi_squared.p_value > 1e-3
    assert result.summary.buses["doubtful"] == 0 and ok.mean() > METERED
    assert (abs(abs(result.voltage) - abs(truth)) < 5 * result.buses.vm_sigma)[ok].all()


def with_a_spur(impedance):
    """A ring with all meters, and bus 5 with only the flow at its own end."""
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4)]
    grid = make_grid(5, ends, np.array([*[0.02 + 0.1j] * 4, impedance]))
    ring = " ".join(f"{kind}:1,2,3,4" for kind in ("vm", "pf", "qf", "pt", "qt"))
    return grid, read(grid, some_state(5), f"{ring} pt:5 qt:5")


@pytest.mark.parametrize(
    ("mvar", "another_is_bad", "doubtful"),
    [(450, False, ["5"]), (150, True, ["5"]), (150, False, []), (20, True, [])],
)
def test_a_lone_meter_does_not_vouch_for_an_outlandish_voltage(mvar, another_is_bad, doubtful):
    grid, readings = with_a_spur(0.25j)
    readings = edited(readings, at(readings, "qt:5"), value=mvar)
    if another_is_bad:
        readings = edited(readings, at(readings, "pf:1"), value=500)
    result = solve(grid, readings, areas=2)
    assert buses_called("doubtful", result) == doubtful
    assert "qt:5" in meters_called("critical", result)
    assert ("hardly any good meter checks" in bus_reasons(result)[4]) == bool(doubtful)


@pytest.mark.parametrize(("current", "doubtful"), [(18, ["5"]), (0.5, [])])
def test_nor_does_a_lone_ammeter_for_an_outlandish_current(current, doubtful):
    grid, truth = with_a_spur(0.01j)[0], some_state(5)
    truth[4] = truth[3] * 0.995
    readings = read(grid, truth, "vm:1,2,3,4 va:1,2,3,4 imf iaf imt:1,2,3,4 iat:1,2,3,4")
    readings = edited(readings, at(readings, "imf:5 imt:1"), value=[current, 9])
    result = solve(grid, readings, areas=2)
    assert meters_called("bad", result) == ["imt:1"] and abs(abs(result.voltage[4]) - 1) < 0.2
    assert buses_called("doubtful", result) == doubtful


def test_nor_a_lone_flow_for_the_collapsed_voltage_that_fits_it_too():
    grid, readings = with_a_spur(0.01j)
    readings = edited(readings, at(readings, "pt:5 qt:5"), value=[-2, -1])
    start = some_state(5)
    start[4] = 0.11 * np.exp(1j * np.angle(0.01j * (-2 - 1j) * start[3]))  # S ≈ −v conj(v₄ / z)
    fit = distlav.estimate(grid, readings, method="wls", start=start)
    assert abs(fit.voltage[4]) < 1e-3 and buses_called("doubtful", fit) == ["5"]


def with_some_phasor_units(seed, bad):
    """The zero injections everywhere, powers at 45% of the buses, and phasors at 8%."""
    grid, rng = public("case1354pegase"), np.random.default_rng(seed)
    every = distlav.simulate(
        grid, seed=seed, bad=bad, types=tuple(TYPES), state="flow", zero_injections=True
    ).readings
    scada, unit = ((rng.random(len(grid.buses)) < share)[every.bus] for share in (0.45, 0.08))
    scada &= np.isin(every.kind, (Kind.VM, Kind.P, Kind.Q))
    unit &= ~np.isin(every.kind, (Kind.P, Kind.Q))
    return grid, every.with_values(np.where(scada | unit | (every.sigma == 0), every.value, np.nan))


def test_a_small_current_settles_once_its_angle_is_rejected():
    grid, readings = with_some_phasor_units(11, 0.01)
    result = solve(grid, readings, areas=2)
    meters = result.case.meters
    rejected = (readings.kind == Kind.IA) & (meters.status == MeterStatus.BAD)
    assert result.converged and rejected.any()
    assert (abs(meters.normalised_residual[rejected]) > 4).all()


def test_doubt_about_a_bus_that_has_lost_its_meters_stays_there():
    result = solve(*with_some_phasor_units(6, 0.05), areas=2)
    assert result.converged and result.summary.buses["doubtful"] < result.summary.buses["ok"] / 5
