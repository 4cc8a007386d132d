"""Stated uncertainties against repeated trials."""

import numpy as np
import pytest
from circuits import PMU, SCADA, ieee14, read, with_zero_injections

from distlav import Estimator

TRIALS = 300


@pytest.mark.parametrize(
    ("types", "zero_injections"), [(SCADA, False), ("vm pf qf", True), (f"{PMU} p q", False)]
)
def test_95_percent_intervals_cover_about_95_percent(types, zero_injections):
    grid, truth = ieee14()
    truth = with_zero_injections(grid, truth)
    readings, rng = read(grid, truth, types), np.random.default_rng(0)
    estimator = Estimator(grid, readings, areas=2, zero_injections=zero_injections)
    magnitudes, angles, residuals, passed = [], [], [], []
    for _ in range(TRIALS):
        result = estimator.solve(rng.normal(readings.value, readings.sigma))
        magnitudes.append((abs(result.voltage) - abs(truth)) / result.buses.vm_sigma)
        angles.append(np.angle(result.voltage / truth)[1:] / result.buses.va_sigma[1:])
        residuals.append(result.case.meters.normalised_residual)
        passed.append(result.summary.chi_squared.passed)
    # Errors within a trial go together, so a share is known to √(0.95 × 0.05 / 300) = 0.013.
    for errors in (magnitudes, angles, residuals):
        assert np.mean(np.abs(errors) < 1.96) == pytest.approx(0.95, abs=0.03)
    assert np.mean(passed) > 0.97
