import dataclasses

import numpy as np
import pytest
from scipy.optimize import least_squares

from distlav.grid.flows import power_flows
from distlav.meters.readings import Kind
from distlav.simulation import PMU, SCADA, oracle, relative_error, simulate


@pytest.mark.parametrize("types", [SCADA, PMU])
def test_oracle_matches_a_general_optimiser(case14, types):
    simulation = simulate(case14, types=types, bad=0.1)
    good = simulation.readings.select(~simulation.bad)

    def misfit(parts):
        ideal = simulate(case14, metering=good, state=parts.view(complex), noise=0).readings
        return np.nan_to_num((good.value - ideal.value) / good.sigma)

    fit = least_squares(misfit, simulation.truth.view(float), method="lm", xtol=1e-12, ftol=1e-12)
    best = oracle(case14, simulation)
    assert relative_error(best, fit.x.view(complex)) < 1e-7
    assert 1e-5 < relative_error(best, simulation.truth) < 3e-3


def test_oracle_returns_to_the_state_that_noiseless_meters_read(awkward):
    simulation = simulate(awkward, noise=0, bad=0.05)
    nudged = simulation.truth * np.r_[1, np.full(10, 1.01)]
    best = oracle(awkward, dataclasses.replace(simulation, truth=nudged))
    np.testing.assert_allclose(best, simulation.truth, atol=1e-8)


def test_oracle_holds_exact_rows_and_star_points(awkward):
    best = oracle(awkward, simulate(awkward, zero_injections=True))
    assert abs(power_flows(awkward, best).injection[[3, 5]]).max() < 1e-8


def test_oracle_leaves_an_unseen_angle_at_the_truth(case14):
    simulation = simulate(case14, types=["vm"])
    best = oracle(case14, simulation)
    assert (simulation.readings.kind == Kind.VM).all()
    np.testing.assert_allclose(abs(best), simulation.readings.value, atol=1e-8)
    np.testing.assert_allclose(np.angle(best), np.angle(simulation.truth), atol=1e-12)


def test_relative_error_ignores_rotation_but_not_gaps():
    truth = np.array([1, 1j, -1, np.nan])
    assert relative_error(1.02 * np.exp(2j) * truth, truth) == pytest.approx(0.02)
    assert np.isnan(relative_error(np.array([1, 1j, np.nan, 1]), truth))
