"""Current meters, whose polar form is of no use until the current is roughly known."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.fit.snapshot import Snapshot
from distlav.meters.sites import CURRENT

_CLEAR = 10  # sigmas; a smaller current has no angle to speak of


class CurrentMeters:
    """Decides which currents are resolved along their measured angle; see `Sites.evaluate`.

    `value` is the snapshot's, but for the angles of `fix_directions`.
    """

    def __init__(self, snapshot: Snapshot, value: Floats, linear: Floats) -> None:
        """Collective."""
        is_current = snapshot.shard.sites.form == CURRENT
        self._snapshot, self._sites = snapshot, np.flatnonzero(is_current)
        self.anywhere = snapshot.shard.count(is_current) > 0
        self.value, self.linear = value.copy() if self.anywhere else value, linear
        self.waiting = np.zeros_like(snapshot.usable)
        self._turned = self._find_turned()

    def hold_back(self) -> None:
        """Only whole phasors in a known frame are linear at once. The others must wait."""
        snapshot, sites = self._snapshot, self._sites
        if len(self._turned):
            self.value[self._turned], self._turned = snapshot.value[self._turned], sites[:0]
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

    def fix_directions(self, predicted: Floats, pull: Floats, faint_only: bool) -> None:
        """Give the currents that have no angle, or a rejected one, their present one.

        |i| has a corner at zero, which Gauss-Newton steps would circle for ever. A larger current
        swings likewise, if little else says how it divides into P and Q.
        """
        snapshot, sites = self._snapshot, self._sites
        bereft = (pull[sites, 0] > 0) & (pull[sites, 1] == 0) & (self.linear[sites] == 0)
        lone = sites[snapshot.live[sites, 0] & (bereft | ~snapshot.usable[sites, 1])]
        size = predicted[lone, 0]
        floor = _CLEAR * np.maximum(snapshot.sigma[lone, 0], snapshot.exact.typical_power_sigma)
        fixed = size < floor if faint_only else self.linear[lone] == 0
        self.value[lone[fixed], 1] = predicted[lone[fixed], 1]
        self.linear[lone[fixed]] = np.maximum(floor, size)[fixed]
        self._turned = self._find_turned()

    def keep_misfits(self, residual: Floats) -> None:
        """A rejected angle is still judged by what it read."""
        if len(sites := self._turned):
            misfit = residual[sites, 1] + self._snapshot.value[sites, 1] - self.value[sites, 1]
            residual[sites, 1] = np.angle(np.exp(1j * misfit))

    def on(self, snapshot: Snapshot) -> CurrentMeters:
        """The same decisions, for other readings of the same meters. Collective."""
        value, sites = snapshot.value, self._sites
        if len(fixed := sites[self.value[sites, 1] != self._snapshot.value[sites, 1]]):
            value = value.copy()
            value[fixed, 1] = self.value[fixed, 1]
        return CurrentMeters(snapshot, value, self.linear)

    def _find_turned(self) -> Ints:
        """The sites that are resolved along another angle than the one that they read."""
        snapshot, sites = self._snapshot, self._sites
        return sites[snapshot.usable[sites, 1] & (self.value[sites, 1] != snapshot.value[sites, 1])]
