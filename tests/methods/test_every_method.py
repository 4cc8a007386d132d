"""What holds for every method, with default options."""

import dataclasses

import numpy as np
import pytest
from support import ROOT

from distlav import DistlavWarning, Estimator, estimate, simulate
from distlav.core.verdicts import MeterStatus
from distlav.meters.readings import AT_BUS, Kind
from distlav.simulation import PMU, SCADA, oracle, relative_error
from distlav.solvers import METHODS

every_method = pytest.mark.parametrize("method", METHODS)
ROBUST_ONES = [name for name in METHODS if name != "wls"]


def test_all_of_the_papers_methods_are_found():
    papers = {"stochastic", "minibatch", "deterministic", "wls", "lp", "irls", "huber", "shgm"}
    assert papers <= set(METHODS)


@every_method
@pytest.mark.parametrize("types", [SCADA[:3], SCADA, PMU, (*SCADA, "imf")], ids="+".join)
def test_noiseless_readings_give_the_truth(case14, method, types):
    case = simulate(case14, types=types, noise=0)
    result = estimate(case14, case.readings, method=method)
    assert result.converged
    assert abs(result.voltage - case.truth).max() < 1e-7


@every_method
def test_current_angles_alone_set_the_frame(case14, method):
    case = simulate(case14, types=(*SCADA, "imt", "iat"), noise=0)
    angles = case.readings.kind == Kind.IA
    readings = case.readings.with_values(case.readings.value + 40 * angles)
    result = estimate(case14, readings, method=method)
    assert result.converged
    # Sweeps turn a whole grid only slowly.
    assert abs(result.voltage - case.truth * np.exp(1j * np.radians(40))).max() < 1e-5


@pytest.mark.parametrize("method", ROBUST_ONES)
def test_gross_errors_are_resisted_and_named(case14, method):
    case = simulate(case14, bad=0.05, seed=1)
    result = estimate(case14, case.readings, method=method)
    assert result.converged
    limit = relative_error(oracle(case14, case), case.truth)
    assert relative_error(result.voltage, case.truth) < 3 * limit
    assert np.array_equal(result.case.meters.status == MeterStatus.BAD, case.bad)


@pytest.mark.parametrize("method", ROBUST_ONES)
def test_absurd_readings_do_no_more_harm_than_gross_ones(case14, method):
    case = simulate(case14)
    absurd = np.arange(len(case.readings)) % 40 == 3
    readings = case.readings.with_values(np.where(absurd, 1e300, case.readings.value))
    result = estimate(case14, readings, method=method)
    assert result.converged
    assert relative_error(result.voltage, case.truth) < 3e-3


@every_method
def test_clean_readings_converge_and_accuse_no_meter(case118, method):
    case = simulate(case118)
    result = estimate(case118, case.readings, method=method)
    assert result.converged
    assert result.summary.meters["bad"] == 0
    assert relative_error(result.voltage, case.truth) < 2e-3


@every_method
def test_exact_rows_hold(case14, method):
    case = simulate(case14, zero_injections=True)
    exact = case.readings.sigma == 0
    result = estimate(case14, case.readings, method=method)
    assert result.converged and exact.any()
    assert abs(result.case.meters.residual * case.readings.scale)[exact].max() <= 1e-8


@every_method
def test_an_unmetered_bus_is_left_unknown_and_the_rest_is_exact(case14, method):
    case = simulate(case14, types=SCADA[:3], noise=0)
    meters, leaf = case.readings, case14.buses.position["8"]
    reaching = (meters.branch != AT_BUS) & (case14.branches.to_bus[meters.branch] == leaf)
    result = estimate(case14, meters.select((meters.bus != leaf) & ~reaching), method=method)
    assert result.converged
    assert np.flatnonzero(np.isnan(result.voltage)).tolist() == [leaf]
    assert np.nanmax(abs(result.voltage - case.truth)) < 1e-7


@every_method
def test_a_warm_start_saves_iterations(case14, method):
    case = simulate(case14, noise=0)
    estimator = Estimator(case14, case.readings, method=method)
    cold = estimator.solve()
    warm = estimator.solve(start=cold)
    assert warm.converged and warm.summary.warm_start and not cold.summary.warm_start
    assert len(warm.history) < len(cold.history)
    assert abs(warm.voltage - case.truth).max() < 1e-7
    assert np.array_equal(estimator.solve().voltage, cold.voltage)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "robust"])
def test_one_iteration_is_not_called_convergence(case118, method):
    # From the measured flows, one epoch can end within the noise, and so rightly converges.
    seen, far = [], {"cold_start": "flat"} if method in ("stochastic", "minibatch") else {}
    with pytest.warns(DistlavWarning, match="did not converge"):
        result = estimate(
            case118, simulate(case118).readings, method=method, max_iterations=1,
            callback=seen.append, **far,
        )  # fmt: skip
    assert not result.converged
    assert len(seen) == 1 and seen[0].change > 1e-3


@pytest.mark.parametrize("method", ["deterministic", "lp", "irls", "minibatch", "stochastic"])
def test_a_dead_voltage_meter_weighted_by_sigma_does_not_become_exact(case14, method):
    case = simulate(case14)
    value = case.readings.value.copy()
    value[np.flatnonzero(case.readings.kind == Kind.VM)[4]] = 0
    readings = dataclasses.replace(case.readings, value=value)
    result = estimate(case14, readings, method=method, weights="sigma")
    assert result.converged
    assert relative_error(result.voltage, case.truth) < 4e-3


def test_the_manuals_new_method_works(case14, monkeypatch):
    source = (ROOT / "docs" / "methods.md").read_text("utf-8").split("```python")[1].split("```")[0]
    module = {"__name__": "__main__"}
    exec(source, module)
    monkeypatch.setitem(METHODS, "cauchy", module["METHOD"])
    case = simulate(case14, bad=0.05, seed=1)
    result = estimate(case14, case.readings, method="cauchy", width=2.5, areas=2)
    assert result.converged
    assert relative_error(result.voltage, case.truth) < 2e-3
