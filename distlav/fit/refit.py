"""Least squares on the accepted meters. A fit goes on from the last, if nothing has changed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Mask, flat
from distlav.core.kernels import kernel
from distlav.fit.descent import IMPERCEPTIBLE, SLOW, Descent
from distlav.fit.snapshot import Snapshot
from distlav.fit.stepper import Stepper
from distlav.fit.stragglers import settle_stragglers

_SMOOTH = 15  # the largest change over the typical one, in a step of the whole grid
_FRESH_ENOUGH = 2e-3  # the change in voltage up to which a factor serves again
_FLUNG = 1e-2  # a change from which a second step may not bring a bus back
_STRAGGLING, _HANDFUL = 0.02, 100  # of the nodes; or so many of them, if the fit has stalled


def weights(snapshot: Snapshot, accepted: Mask) -> tuple[Floats, Floats]:
    """The weights in the gain matrix, and in the fit."""
    weight, pull = np.empty((2, *accepted.shape))
    _weigh(*flat(snapshot.sigma, snapshot.trace, snapshot.live, accepted, weight, pull))
    return weight, pull


@dataclass(eq=False)
class _Progress:
    """How far a fit has come."""

    accepted: Mask
    steps: int = 0
    change: float = np.inf  # the largest in its last step
    typical: float = np.inf  # that step's root mean square
    drift: float = np.inf  # of the voltages since its last factor
    roughly_there: bool = False
    stamp: tuple[int, ...] = ()  # the stepper's, after that step


class Fitter:
    """Minimises Σ (r / σ)² over the accepted meters. All methods are collective."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper = stepper
        self._last: _Progress | None = None

    @property
    def standing(self) -> Mask | None:
        """The meters of the last fit, unless the state has moved since."""
        last = self._last
        return last.accepted if last and last.stamp == self.stepper.stamp() else None

    def fit(self, accepted: Mask, tolerance: float, most_steps: int, reuse: bool = True) -> bool:
        """Say whether it converged. Without `reuse`, every step has a factor of its own."""
        fit, (weight, pull) = self._resume(accepted), self._weights(accepted)
        descent = Descent(self.stepper, fit.change)
        for remaining in range(most_steps, -1, -1):
            # A few buses need not keep a large grid waiting.
            still = fit.typical <= tolerance and fit.change <= max(tolerance, IMPERCEPTIBLE)
            if (still or descent.arrived) and not self.stepper.exact_rows_violated():
                return True
            if not remaining or np.isnan(fit.typical):
                break
            refactor = (fit.drift > _FRESH_ENOUGH and not descent.fading) or not reuse
            self._note(fit, descent.step(weight, pull, refactor, fit.steps), refactor)
        return False

    def enforce_exact_rows(self, redundancy: Floats) -> None:
        """From the last fit on. The jump that follows is no stall, so its factor still serves."""
        stepper = self.stepper
        stepper.multipliers.enforce()
        stepper.multipliers.hasten(redundancy)
        if self._last is not None and stepper.exact_rows_violated():
            stepper.prime_multipliers()
            self._last.change = np.inf

    def fit_roughly(self, accepted: Mask, most_steps: int) -> bool:
        """The same, as far as verdicts need, and with a factor that gives variances."""
        fit, (weight, pull) = self._resume(accepted), self._weights(accepted)
        for remaining in range(most_steps, -1, -1):
            if fit.roughly_there and not self.stepper.exact_rows_violated():
                return True
            if not remaining or np.isnan(fit.typical):
                break
            self._step_roughly(fit, weight, pull)
        return False

    def _step_roughly(self, fit: _Progress, weight: Floats, pull: Floats) -> None:
        stepper, rough = self.stepper, self.stepper.snapshot.rough
        shard, refactor = stepper.snapshot.shard, fit.drift > _FRESH_ENOUGH
        first, last_change, before = not fit.steps, fit.change, stepper.state.voltage.copy()
        typical = stepper.step(weight, pull=pull, refactor=refactor, repeats=fit.steps)
        self._note(fit, typical, refactor)
        fit.roughly_there = fit.change <= rough
        if not fit.change > rough:
            return
        moved = stepper.squared_change > rough**2
        shard.refresh(moved)
        count, stalled = shard.count(moved & shard.nodes.owned), fit.change > SLOW * last_change
        if count > max(_STRAGGLING * stepper.snapshot.node_count, _HANDFUL * stalled):
            return
        if refactor and not stepper.has_bent(pull, moved):
            fit.roughly_there = True
        # A second step follows a first in any case, and may do without a patch.
        elif not first or fit.change > _FLUNG:
            # A bus that has lost its P meters can be flung far away, so they start again.
            settle_stragglers(stepper, weight, pull, moved, before, rough)
            # Their rim was held in place, so after a first step one more must follow.
            fit.roughly_there = not first
            fit.drift, fit.stamp = np.inf, stepper.stamp()

    def _weights(self, accepted: Mask) -> tuple[Floats, Floats]:
        """Nothing rests on a meter that is waiting, so its trace of weight could only brake."""
        state = self.stepper.state
        weight, pull = weights(state.snapshot, accepted)
        if state.currents.anywhere:
            weight[state.waiting & ~accepted] = 0
        return weight, pull

    def _resume(self, accepted: Mask) -> _Progress:
        snapshot, standing = self.stepper.snapshot, self.standing
        if self._last is None or standing is None or snapshot.shard.count(standing != accepted):
            self._last = _Progress(accepted)
        return self._last

    def _note(self, fit: _Progress, typical: float, refactored: bool) -> None:
        self.stepper.log.record(typical)
        fit.steps += 1
        if not np.isfinite(typical):
            fit.typical = fit.change = np.nan
            return
        change = self.stepper.largest_change
        # A step of the whole grid is mostly a turn, which leaves the gain matrix as it is.
        strain = change / _SMOOTH if change < _SMOOTH * typical else change
        drift = strain + (0 if refactored else fit.drift)
        fit.drift = np.inf if change > SLOW * fit.change else drift
        fit.typical, fit.change, fit.stamp = typical, change, self.stepper.stamp()


@kernel
def _weigh(
    sigma: Floats, trace: Floats, live: Mask, accepted: Mask, weight: Floats, pull: Floats
) -> None:
    for m in range(len(sigma)):
        pull[m] = (live[m] & accepted[m]) / sigma[m] ** 2
        weight[m] = pull[m] + trace[m] * (not accepted[m])  # with no branch to mispredict
