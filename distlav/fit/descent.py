"""Gauss-Newton steps that also settle at a bus behind a very weak branch.

Gauss-Newton leaves out the residuals' curvature. Where the noise is as large as the power that a
branch can carry, that is most of the curvature, and the angle across it swings or creeps for ever.
Steps that stall in such a *loose* direction get a bound on it. They then go steadily downhill, and
have arrived once they are negligible beside the uncertainty.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats
from distlav.fit.stepper import Stepper

SLOW = 1 / 4  # a step that is more than this share of the one before has stalled
_LOOSE = 0.03  # a standard deviation, in per unit or radians
_NEGLIGIBLE = 0.01  # standard deviations


class Descent:
    """The steps towards one minimum."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._last_change = stepper, np.inf
        self._stalled = self._curved = False
        self.arrived = False  # as far as the readings can tell, though the voltages still move

    def step(self, weight: Floats, pull: Floats, refactor: bool = True, repeats: int = 0) -> float:
        """As `Stepper.step`. Collective."""
        stepper = self._stepper
        before = stepper.state.predicted.copy() if self._stalled or self._curved else None
        typical = stepper.step(
            weight, pull=pull, refactor=refactor, curved=self._curved, repeats=repeats
        )
        change = stepper.largest_change
        self._stalled = change > SLOW * self._last_change
        self._last_change, self.arrived = change, False
        if before is not None and self._stalled:
            # No function of the voltages moves by more of its standard deviations than √(δᵀ G δ).
            deviations = np.sqrt(
                stepper.snapshot.shard.sum_sites(pull * (stepper.state.predicted - before) ** 2)
            )
            loose = change > _LOOSE * deviations
            self.arrived = loose and self._curved and deviations < _NEGLIGIBLE
            self._curved |= loose
        return typical
