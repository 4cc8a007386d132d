"""Gauss-Newton steps that also settle at a bus behind a very weak branch.

Gauss-Newton leaves out the residuals' curvature. Where the noise is as large as the power that a
branch can carry, that is most of the curvature, and the angle across it swings or creeps for ever.
Steps that stall in such a *loose* direction get a bound on it, unless they fade by themselves. They
then go steadily downhill, and have arrived once they are negligible beside the uncertainty.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats
from distlav.fit.stepper import Stepper

SLOW = 1 / 4  # a step that is more than this share of the one before has stalled
IMPERCEPTIBLE = 1e-7  # per unit: a change that need not keep a fit going, if it is slow to end
_LOOSE = 0.03  # a standard deviation, in per unit or radians
_NEGLIGIBLE = 0.01  # standard deviations
_FADING = 2 / 3  # of the step before; all later ones then add up to less than twice this one
_RUN, _RIDGE = 4, 1e-12  # steps that are extrapolated, though they may be parallel
_LEAST_BRAKE = 1 / 64  # of a trace, which is then still above the rounding
_FARTHEST = 100  # last steps, that one leap may make up for
_CREEPING = 1e-3  # per unit; larger steps bend the rows, and a leap might reach another minimum


class Descent:
    """The steps towards one minimum."""

    def __init__(self, stepper: Stepper, last_change: float = np.inf) -> None:
        """`last_change` is the largest of an earlier step towards the same minimum."""
        self._stepper, self._last_change = stepper, last_change
        self._curved, self._stalls = False, 0
        self._brake = 1.0  # the share that is left of the rejected meters' traces of weight
        self._run: list[Complexes] = []  # the last steps, as long as they have stalled
        self.fading = False  # the last step was loose and negligible, and the next will be smaller
        self.arrived = False  # as far as the readings can tell, though the voltages still move

    def step(self, weight: Floats, pull: Floats, refactor: bool = True, repeats: int = 0) -> float:
        """As `Stepper.step`. Collective."""
        stepper = self._stepper
        if self._brake < 1:
            weight, refactor = pull + self._brake * (weight - pull), True
        start = stepper.state.voltage.copy()
        typical = stepper.step(
            weight, pull=pull, refactor=refactor, curved=self._curved, repeats=repeats
        )
        change, last_change, faded = stepper.largest_change, self._last_change, self.fading
        self._last_change, self.arrived, self.fading = change, False, False
        run, self._run = self._run[1 - _RUN :], []
        self._stalls = self._stalls + 1 if change > SLOW * last_change else 0
        if self._stalls and self._stalls % (_RUN + 1) == 0:  # no leap has helped
            self._brake = max(self._brake / 4, _LEAST_BRAKE)
        if self._stalls:
            deviations = stepper.deviations(pull)
            loose, negligible = change > _LOOSE * deviations, deviations < _NEGLIGIBLE
            self.fading = loose and negligible and change < _FADING * last_change
            self.arrived = negligible and (self._curved or (faded and self.fading))
            self.arrived |= negligible and self._stalls >= _RUN and change < IMPERCEPTIBLE
            self._curved |= loose and not self.fading
            run.append(stepper.state.voltage - start)
            if repeats and not (loose or self._curved) and not self._leap(run, change < _CREEPING):
                self._run = run
        return typical

    def _leap(self, run: list[Complexes], beyond: bool) -> bool:
        """A rejected meter's trace of weight brakes a bus that the others hardly hold.

        The steps f are then a sum of geometric series. The mean of their ends, with the weights a
        that make Σ a f least, is near the limit (reduced rank extrapolation). Without `beyond` it
        must lie between those ends, as it does for a bus that swings.
        """
        if len(run) < 2:
            return False
        state, total = self._stepper.state, self._stepper.snapshot.shard.sum_and_largest
        gram = np.array([[total((f * g.conj()).real.copy())[0] for f in run] for g in run])
        if not (np.isfinite(gram).all() and gram[-1, -1] > 0):
            return False
        gram /= gram[-1, -1]
        share = np.linalg.solve(gram + _RIDGE * np.eye(len(run)), np.ones(len(run)))
        share /= share.sum()
        times = share - share.cumsum()  # of each step, to lead from the last end to that mean
        if share @ gram @ share > SLOW**2 or not (beyond or share.min() >= 0):
            return False
        times /= max(np.sqrt(abs(times @ gram @ times)) / _FARTHEST, 1)
        state.move_to(state.voltage + sum(t * f for t, f in zip(times, run, strict=True)))
        return True
