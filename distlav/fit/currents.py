"""Current meters, whose polar form is of no use until the current is roughly known."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.fit.snapshot import Snapshot
from distlav.meters.sites import CURRENT

_CLEAR = 10  # sigmas; a smaller current has no angle to speak of


class CurrentMeters:
    """Decides which currents are resolved along their measured angle; see `Sites.evaluate`.

    `value` is the snapshot's, but for the angles that faint currents are given.
    """

    def __init__(self, snapshot: Snapshot, value: Floats, linear: Floats) -> None:
        """Collective."""
        is_current = snapshot.shard.sites.form == CURRENT
        self._snapshot, self._sites = snapshot, np.flatnonzero(is_current)
        self.anywhere = snapshot.shard.count(is_current) > 0
        self.value, self.linear = value.copy() if self.anywhere else value, linear
        self.waiting = np.zeros_like(snapshot.usable)

    def hold_back(self) -> None:
        """Only whole phasors in a known frame are linear at once. The others must wait."""
        snapshot, sites = self._snapshot, self._sites
        framed = snapshot.observation.has_frame[snapshot.shard.sites.anchor[sites]]
        whole = snapshot.usable[sites].all(axis=1) & framed
        self.waiting[sites] = snapshot.usable[sites] & ~whole[:, None]
        self.linear[sites] = np.maximum(self.value[sites, 0], _CLEAR * snapshot.sigma[sites, 0])

    def make_polar(self) -> None:
        self.linear[:] = 0

    def admit(self, predicted: Floats) -> None:
        """End the wait, and keep the faint ones linear. `predicted` must hold true magnitudes."""
        snapshot, sites = self._snapshot, self._sites
        size, whole = predicted[sites, 0], snapshot.usable[sites, 0]
        typical = snapshot.exact.typical_power_sigma  # stands in for that of a missing magnitude
        floor = _CLEAR * np.where(whole, snapshot.sigma[sites, 0], typical)
        faint = np.where(whole, np.minimum(size, self.value[sites, 0]), size) < floor
        self.linear[sites] = floor * (faint & snapshot.usable[sites, 1])
        self.waiting[:] = False

    def fix_directions(self, predicted: Floats, faint_only: bool) -> None:
        """Give the currents that have no angle their present one.

        |i| has a corner at zero, which Gauss-Newton steps would circle for ever. A larger current
        swings likewise, if little else says how it divides into P and Q.
        """
        snapshot, lone = self._snapshot, self._without_angle()
        floor = _CLEAR * np.maximum(snapshot.sigma[lone, 0], snapshot.exact.typical_power_sigma)
        fixed = predicted[lone, 0] < floor if faint_only else self.linear[lone] == 0
        self.value[lone[fixed], 1] = predicted[lone[fixed], 1]
        self.linear[lone[fixed]] = floor[fixed]

    def on(self, snapshot: Snapshot) -> CurrentMeters:
        """The same decisions, for other readings of the same meters. Collective."""
        currents, lone = CurrentMeters(snapshot, snapshot.value, self.linear), self._without_angle()
        if len(lone):
            currents.value[lone, 1] = self.value[lone, 1]
        return currents

    def _without_angle(self) -> Ints:
        sites, usable = self._sites, self._snapshot.usable
        return sites[usable[sites, 0] & ~usable[sites, 1] & self._snapshot.shard.counted[sites]]
