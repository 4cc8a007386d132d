"""A regulator that does not stand where the file says."""

import numpy as np
import pytest

import distlav
from distlav.simulation import simulate

FEEDER = distlav.read_grid("feeder")


def test_a_regulator_on_another_tap_is_diagnosed():
    (k,) = np.flatnonzero(FEEDER.branches.id == "regulator-b")
    true = FEEDER.at_tap_steps(FEEDER.tap_steps.find([k], [-5]))
    readings = simulate(true, state="flow", seed=3).readings
    (found,) = distlav.estimate(FEEDER, readings).diagnoses
    assert (found.id, found.fault) == ("regulator-b", "tap")
    assert found.estimate == pytest.approx(abs(true.branches.tap[k]), abs=0.005)
