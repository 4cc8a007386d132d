"""Gauss-Newton steps that also settle at a bus behind a very weak branch.

Gauss-Newton leaves out the residuals' curvature. Where the noise is as large as the power that a
branch can carry, that is most of the curvature, and the angle across it swings or creeps for ever.
Steps that stall in such a *loose* direction get a bound on it. They then go steadily downhill, and
have arrived once they are negligible beside the uncertainty.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats
from distlav.fit.stepper import Stepper

SLOW = 1 / 4  # a step that is more than this share of the one before has stalled
_LOOSE = 0.03  # a standard deviation, in per unit or radians
_NEGLIGIBLE = 0.01  # standard deviations
_PARALLEL, _SLOWEST = 0.999, 0.99  # cos² between two steps of a geometric series, and its ratio


class Descent:
    """The steps towards one minimum."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._last_change = stepper, np.inf
        self._stalled = self._curved = False
        self._moves: Floats | None = None  # of the meters' estimates, in a last step that stalled
        self.arrived = False  # as far as the readings can tell, though the voltages still move

    def step(self, weight: Floats, pull: Floats, refactor: bool = True, repeats: int = 0) -> float:
        """As `Stepper.step`. Collective."""
        stepper = self._stepper
        before = stepper.state.predicted.copy() if self._stalled or self._curved else None
        start = None if before is None else stepper.state.voltage.copy()
        typical = stepper.step(
            weight, pull=pull, refactor=refactor, curved=self._curved, repeats=repeats
        )
        change = stepper.largest_change
        self._stalled = change > SLOW * self._last_change
        self._last_change, self.arrived = change, False
        earlier, self._moves = self._moves, None
        if before is not None and start is not None and self._stalled:
            self._moves = stepper.state.predicted - before
            # No function of the voltages moves by more of its standard deviations than √(δᵀ G δ).
            deviations = np.sqrt(stepper.snapshot.shard.sum_sites(pull * self._moves**2))
            loose = change > _LOOSE * deviations
            self.arrived = loose and self._curved and deviations < _NEGLIGIBLE
            self._curved |= loose
            if repeats and earlier is not None and not self._curved:
                self._leap(pull, earlier, self._moves, start)
        return typical

    def _leap(self, pull: Floats, earlier: Floats, moves: Floats, start: Complexes) -> None:
        """A rejected meter's trace of weight brakes a bus that the others hardly hold.

        Its steps then shrink by a ratio ρ, and all those to come are ρ / (1 − ρ) times the last.
        """
        state, total = self._stepper.state, self._stepper.snapshot.shard.sum_sites
        old, both, new = (total(pull * x) for x in (earlier**2, earlier * moves, moves**2))
        if both**2 > _PARALLEL * old * new and SLOW * old < both < _SLOWEST * old:
            state.move_to(state.voltage + (state.voltage - start) * both / (old - both))
            self._moves = None
