"""The multipliers that make the rows of `exact.py` hold.

The update λ ← (λ + r) k, with k = 1 − σ²/s², has as its fixed point the least-squares solution for
the true σ, which for σ = 0 means r = 0. Each update leaves a share of the gap to that point, which
is the row's redundancy. That is small, unless rounding keeps s above the sigmas beside the row.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats
from distlav.fit.weights.exact import TOLERANCE, ExactRows
from distlav.linalg.gain import Gain
from distlav.linalg.products import along_slots
from distlav.parallel.shard import Shard

_MOST_HASTE = 0.1  # rows with more redundancy check each other, and would overshoot together
_STALLED, _CLOSED = 0.1, 0.01  # the share of the gap that a step leaves; that `_close` aims for
_MOST_SOLVES = 40  # of one step


class Multipliers:
    """They stay at zero until the rows are enforced."""

    def __init__(self, rows: ExactRows, shard: Shard, gain: Gain) -> None:
        self._slots, self._anywhere = 2 * rows.held[0] + rows.held[1], rows.any
        self._shard, self._gain = shard, gain
        self._keep = rows.keep
        self._multiplier = np.zeros(len(self._keep))
        self._haste: Floats | float = 1.0  # by which an update is stretched
        self._last_gap = np.inf
        self.enforcing = False

    def enforce(self, enforcing: bool = True) -> None:
        self.enforcing = enforcing

    def hasten(self, redundancy: Floats) -> None:
        """The other meters undo a share of each update, which is the row's redundancy."""
        self._haste = 1 + redundancy.take(self._slots).clip(0, _MOST_HASTE)

    def prime(self, residual: Floats) -> None:
        """At a fit without multipliers, the next step would only be this update."""
        self._multiplier = residual.take(self._slots) * self._keep * self._haste

    def reset(self) -> None:
        self._multiplier[:] = 0
        self._haste, self._last_gap, self.enforcing = 1.0, np.inf, False

    def add_to(self, force: Floats, weight: Floats) -> None:
        """`weight` is that of the right-hand side. A rejected row has none, and starts afresh."""
        if not self.enforcing:
            return
        weight = weight.ravel()[self._slots]
        self._multiplier *= weight != 0
        force.ravel()[self._slots] += weight * self._multiplier

    def update(self, residual: Floats, jacobian: Floats, weight: Floats, change: Floats) -> None:
        """Use the residuals that the step would leave if the rows were linear. Collective.

        If the updates have stalled, this adds to the step, with the last factor.
        """
        if not (self.enforcing and self._anywhere):
            return
        weight = weight.take(self._slots)
        gap = self._gap(residual, jacobian, change)
        size = self._shard.world.largest(abs(gap[weight > 0]).max(initial=0))
        if size <= _STALLED * max(self._last_gap, TOLERANCE):
            self._last_gap = size
        elif self._close(gap, jacobian, weight, change):
            gap = self._gap(residual, jacobian, change)
        self._multiplier += self._haste * gap

    def _gap(self, residual: Floats, jacobian: Floats, change: Floats) -> Floats:
        left = residual.take(self._slots) - self._along(jacobian, change)
        return (self._multiplier + left) * self._keep - self._multiplier

    def _close(self, gap: Floats, jacobian: Floats, weight: Floats, change: Floats) -> bool:
        """Solve A y = gap √w / √k, with A = 1 − k + √(k w) J G⁻¹ Jᵀ √(k w) and Δλ = y √k / √w.

        Conjugate residuals never widen the gap. If they cannot halve it, the rows contradict each
        other, and plain updates are left to show which ones.
        """
        root, force = np.sqrt(self._keep * weight), np.zeros((len(self._shard.sites), 2))
        left = gap * root / self._keep
        y, direction, image = np.zeros((3, len(left)))
        (turn, added), last = np.zeros((2, *change.shape)), np.inf
        first = size = self._dot(left, left)
        for _ in range(_MOST_SOLVES):
            force.put(self._slots, root * left)
            response = self._gain.solve(jacobian, force)
            product = (1 - self._keep) * left + root * self._along(jacobian, response)
            if not (energy := self._dot(left, product)) > 0:
                break
            share, last = energy / last, energy
            direction, image = left + share * direction, product + share * image
            turn = response + share * turn
            length = energy / self._dot(image, image)
            y, left = y + length * direction, left - length * image
            added += length * turn
            if (size := self._dot(left, left)) < _CLOSED**2 * first:
                break
        if not size < first / 4:
            return False
        change += added
        self._multiplier += np.divide(y * root, weight, out=np.zeros_like(y), where=weight > 0)
        return True

    def _along(self, jacobian: Floats, change: Floats) -> Floats:
        sites = self._shard.sites
        return along_slots(sites.start, sites.node, jacobian, change, self._slots)

    def _dot(self, a: Floats, b: Floats) -> float:
        return self._shard.sum_at_sites(self._slots // 2, a * b)
