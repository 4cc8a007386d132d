"""Weighted least squares and the Huber estimators, against published answers and SciPy."""

import dataclasses

import numpy as np
import pytest
from random_cases import scattered
from scipy.optimize import least_squares
from support import shared_file

import distlav
from distlav.core.verdicts import MeterStatus
from distlav.grid.admittance import bus_admittance
from distlav.meters.readings import Kind
from distlav.simulation import SCADA, relative_error


@pytest.mark.parametrize(("name", "objective"), [("abur3", 8.638), ("mxse14", 200.09)])
def test_textbook_answers(case14, name, objective):
    grid = distlav.read_grid(shared_file("textbook", "abur3.m")) if name == "abur3" else case14
    readings = distlav.read_measurements(shared_file("textbook", f"{name}.csv"), grid)
    _, vm, va = np.loadtxt(
        shared_file("textbook", f"{name}_expected.csv"), delimiter=",", skiprows=1, unpack=True
    )
    result = distlav.estimate(grid, readings, method="wls")
    assert result.converged
    assert abs(result.voltage - vm * np.exp(1j * np.radians(va))).max() < 1e-6
    assert result.summary.objective == pytest.approx(objective, rel=1e-4)


@pytest.mark.parametrize(("method", "loss"), [("wls", "linear"), ("huber", "huber")])
def test_the_estimate_is_scipys(case14, method, loss):
    case = distlav.simulate(case14, types=("vm", "p", "q"))
    value = case.readings.value.copy()
    value[3] += 0.1
    readings, admittance = case.readings.with_values(value), bus_admittance(case14)

    def voltage(x):
        return x[:14] * np.exp(1j * np.r_[0, x[14:]])

    def residuals(x):
        power = voltage(x) * (admittance @ voltage(x)).conj()
        predicted = np.r_[x[:14], power.real, power.imag] / readings.scale
        return (readings.value - predicted) / readings.sigma

    start = np.r_[abs(case.truth), np.angle(case.truth[1:])]
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    found = least_squares(residuals, start, "3-point", loss=loss, f_scale=1.5, **tight)
    result = distlav.estimate(case14, readings, method=method, tolerance=1e-11)
    assert abs(result.voltage - voltage(found.x)).max() < 1e-7
    assert result.summary.objective == pytest.approx(found.cost * (2 if method == "wls" else 1))
    assert result.summary.meters["bad"] == (method == "huber")


def test_divergence_is_not_blamed_on_exact_rows(case118):
    readings = distlav.simulate(case118, zero_injections=True, bad=0.03).readings
    with pytest.warns(distlav.DistlavWarning, match="still moving"):
        distlav.estimate(case118, readings, method="wls")


@pytest.fixture(scope="module")
def bad_leverage_point(case14):
    """Line 2-4 made 100 times shorter, and its only P meter reading as for the old length."""
    line, branches = 3, case14.branches
    impedance = branches.impedance.copy()
    impedance[line] /= 100
    grid = dataclasses.replace(case14, branches=dataclasses.replace(branches, impedance=impedance))
    case = distlav.simulate(grid, types=SCADA[:3], state=case14.buses.stored_voltage)
    (meter,) = np.flatnonzero((case.readings.kind == Kind.P) & (case.readings.branch == line))
    value = case.readings.value.copy()
    value[meter] /= 100
    return grid, case.readings.with_values(value), case.truth, meter


@pytest.mark.parametrize("areas", [1, 3])
def test_shgm_rejects_a_bad_leverage_point(bad_leverage_point, areas):
    grid, readings, truth, meter = bad_leverage_point
    result = distlav.estimate(grid, readings, method="shgm", areas=areas)
    assert result.converged
    assert relative_error(result.voltage, truth) < 3e-3
    assert np.flatnonzero(result.case.meters.status == MeterStatus.BAD).tolist() == [meter]


@pytest.mark.parametrize("settings", [{"method": "lp", "weights": "sigma"}, {"method": "huber"}])
def test_that_point_misleads_losses_weighted_by_sigma(bad_leverage_point, settings):
    grid, readings, truth, meter = bad_leverage_point
    result = distlav.estimate(grid, readings, **settings)
    known = np.isfinite(result.voltage)
    assert relative_error(result.voltage[known], truth[known]) > 2e-2
    assert result.case.meters.status[meter] != MeterStatus.BAD


def test_leverage_does_not_depend_on_where_the_borders_run(bad_leverage_point):
    grid = bad_leverage_point[0]
    readings = distlav.simulate(grid, state=bad_leverage_point[2]).readings
    whole, *others = (
        distlav.estimate(grid, readings, method="shgm", partition=scattered(grid, areas, 0))
        for areas in (1, 3, 9)
    )
    for split in others:
        assert split.summary.objective == pytest.approx(whole.summary.objective, rel=1e-6)


def test_hubers_corner_does_not_soften_exact_rows(case14):
    """Were it to, bad meters all around a bus would outweigh its zero injection."""
    case = distlav.simulate(case14, zero_injections=True, noise=0)
    meters, passive = case.readings, 6
    around = (meters.bus == passive) & (meters.sigma > 0) & (meters.kind == Kind.P)
    readings = dataclasses.replace(
        meters, value=meters.value + 50 * around, sigma=np.where(around, 1e-3, meters.sigma)
    )
    result = distlav.estimate(case14, readings, method="huber")
    assert result.converged
    assert abs(result.case.meters.residual[meters.sigma == 0]).max() < 1e-5
