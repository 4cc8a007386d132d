"""Current meters, whose polar form is of no use until the current is roughly known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.meters.sites import CURRENT
from distlav.parallel.shard import Shard

_CLEAR = 10  # sigmas; a smaller current has no angle to speak of


class Readings(NamedTuple):
    usable: Mask
    value: Floats
    sigma: Floats
    typical_sigma: float  # of a power, which stands in for that of a missing magnitude


class CurrentMeters:
    """Decides which currents are resolved along their measured angle; see `Sites.evaluate`."""

    def __init__(self, shard: Shard) -> None:
        """Collective."""
        is_current = shard.sites.form == CURRENT
        self._shard, self._sites = shard, np.flatnonzero(is_current)
        self.anywhere = shard.count(is_current) > 0
        self.linear = np.zeros(len(shard.sites))

    def hold_back(self, readings: Readings, has_frame: Mask) -> Mask:
        """The meters that must wait. Only whole phasors in a known frame are linear at once."""
        sites, waiting = self._sites, np.zeros_like(readings.usable)
        whole = readings.usable[sites].all(axis=1) & has_frame[self._shard.sites.anchor[sites]]
        waiting[sites] = readings.usable[sites] & ~whole[:, None]
        self.linear[sites] = np.maximum(readings.value[sites, 0], _CLEAR * readings.sigma[sites, 0])
        return waiting

    def keep_faint_ones_linear(self, readings: Readings, predicted: Floats) -> None:
        """`predicted` must hold true magnitudes."""
        sites = self._sites
        size, whole = predicted[sites, 0], readings.usable[sites, 0]
        floor = _CLEAR * np.where(whole, readings.sigma[sites, 0], readings.typical_sigma)
        faint = np.where(whole, np.minimum(size, readings.value[sites, 0]), size) < floor
        self.linear[sites] = floor * (faint & readings.usable[sites, 1])

    def fix_faint_directions(self, readings: Readings, predicted: Floats) -> None:
        """|i| has a corner at zero, which Gauss-Newton steps would circle for ever.

        So a faint current with no angle is given its present one, in `readings.value`.
        """
        sites, usable = self._sites, readings.usable
        lone = sites[usable[sites, 0] & ~usable[sites, 1] & self._shard.counted[sites]]
        floor = _CLEAR * np.maximum(readings.sigma[lone, 0], readings.typical_sigma)
        faint = predicted[lone, 0] < floor
        readings.value[lone[faint], 1] = predicted[lone[faint], 1]
        self.linear[lone[faint]] = floor[faint]
