"""A seed gives the readings that it gave in version 0.1.0."""

import numpy as np
from support import ROOT

from distlav import read_grid, read_series
from distlav.simulation import simulate_series


def test_the_stored_day_is_made_again():
    stored = ROOT / "tests" / "study" / "format1"
    grid = read_grid(stored / "grid.m")
    then = read_series(stored / "day.csv", grid)
    now = list(simulate_series(grid, 6, minutes=240, metering="thin", faults={"9": "reversed"}))
    np.testing.assert_array_equal(now[0].readings.bus, then.meters.bus)
    np.testing.assert_allclose([s.readings.value for s in now], [s.value for s in then], atol=1e-9)
