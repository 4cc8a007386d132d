"""Voltages, and what the meters would read at them."""

from __future__ import annotations

import math

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.fit.currents import CurrentMeters
from distlav.fit.snapshot import Snapshot
from distlav.grid.phases import FAINTEST
from distlav.linalg.blocks import empty_blocks
from distlav.meters.rows import SiteRows, evaluate_range
from distlav.parallel.shard import Shard

_LARGEST_LOG_STEP = 0.3  # of a magnitude
_RUN = 256  # sites, whose estimates are still in the cache for their residuals


class Room:
    """A state's large arrays. Fresh memory is slow, so one solve hands them on to the next."""

    def __init__(self, shard: Shard) -> None:
        self.predicted, self.residual = np.zeros((2, len(shard.sites), 2))
        self.jacobians = [empty_blocks(len(shard.sites.node)) for _ in range(2)]


class State:
    """`predicted`, `residual` and `jacobian` are those of `voltage` at the last `evaluate`."""

    def __init__(
        self, snapshot: Snapshot, voltage: Complexes, currents: CurrentMeters, room: Room
    ) -> None:
        self.snapshot, self.voltage, self.currents = snapshot, voltage, currents
        self.predicted, self.residual = room.predicted, room.residual
        self.jacobian, self._spare_jacobian = room.jacobians
        self.evaluations, self._jacobian_is_lent = 0, False
        self.evaluate()

    @property
    def waiting(self) -> Mask:
        """The meters that take no part until the flows are roughly right."""
        return self.currents.waiting

    def evaluate(self) -> None:
        self.evaluations += 1
        if self._jacobian_is_lent:
            self.jacobian, self._spare_jacobian = self._spare_jacobian, self.jacobian
            self._jacobian_is_lent = False
        value, linear = self.currents.value, self.currents.linear
        rows, results = self.snapshot.shard.sites.rows, (self.predicted, self.jacobian)
        _evaluate(rows, self.voltage, value, linear, *results, self.residual)
        self.currents.keep_misfits(self.residual)
        _bar_collapse(rows.start, self.snapshot.exact_injections, self.residual, self.jacobian)

    def lend_jacobian(self) -> Floats:
        """The Jacobian, which then stays as it is until the next one is lent."""
        self._jacobian_is_lent = True
        return self.jacobian

    def move_to(self, voltage: Complexes) -> None:
        self.voltage[:] = voltage
        self.evaluate()

    def turn(self, change: Floats) -> Floats:
        """v ← v exp(δ), which is exact for large turns. Return |δ|², and do not evaluate yet."""
        return _turn(self.voltage, change, self.snapshot.shard.nodes.is_conductor)

    def readings(self) -> Floats:
        """`predicted`, with every current as a true magnitude and angle."""
        value, linear = self.currents.value, self.currents.linear
        if not (self.currents.anywhere and linear.any()):
            return self.predicted
        readings, scratch = np.empty_like(self.predicted), np.empty_like(self.jacobian)
        self.snapshot.shard.sites.evaluate(self.voltage, value, 0 * linear, readings, scratch)
        return readings

    def distance(self, other: Complexes) -> float:
        """The root mean square of the voltages' difference from others. Collective."""
        size, _ = self.snapshot.shard.sum_and_largest(_squared_gaps(self.voltage, other))
        return math.sqrt(size / max(self.snapshot.node_count, 1))


@lean_kernel
def _evaluate(
    rows: SiteRows,
    voltage: Complexes,
    value: Floats,
    linear: Floats,
    predicted: Floats,
    jacobian: Floats,
    residual: Floats,
) -> None:
    for first in range(0, len(value), _RUN):
        end = min(first + _RUN, len(value))
        evaluate_range(rows, first, end, voltage, value, linear, predicted, jacobian)
        for s in range(np.uint64(first), np.uint64(end)):
            residual[s, 0] = value[s, 0] - predicted[s, 0]
            residual[s, 1] = value[s, 1] - predicted[s, 1]


@lean_kernel
def _bar_collapse(start: Ints, slots: Ints, residual: Floats, jacobian: Floats) -> None:
    """A zero injection also holds at v = 0, which draws steps. r / |v|² = 0 has no such root.

    Its Jacobian, times |v|², differs only by 2 r in the bus's own log |v|, so not at the solution.
    """
    for m in slots:
        jacobian[start[m // 2], 2 * (m % 2)] += 2 * residual[m // 2, m % 2]


@kernel
def _squared_gaps(a: Complexes, b: Complexes) -> Floats:
    squares = np.empty(len(a))
    for k in range(len(a)):
        squares[k] = (a[k].real - b[k].real) ** 2 + (a[k].imag - b[k].imag) ** 2
    return squares


@inlined
def _exponential(z: complex) -> complex:
    """Padé's (1 + z/2 + z²/10 + z³/120) / (1 − z/2 + z²/10 − z³/120), off by z⁷ / 10⁵."""
    square = z * z
    even, odd = 1 + square * 0.1, z * (0.5 + square * (1 / 120))
    below = even - odd
    return (even + odd) * below.conjugate() * (1 / (below.real**2 + below.imag**2))


@kernel
def _turn(voltage: Complexes, change: Floats, is_conductor: Mask) -> Floats:
    size = np.empty(len(voltage))
    for k in range(len(voltage)):
        size[k] = turn_node(voltage, change, is_conductor, k)
    return size


@inlined
def turn_node(voltage: Complexes, change: Floats, is_conductor: Mask, k: int) -> float:
    """As `State.turn`."""
    if is_conductor[k]:
        # Currents are linear in v, so the straight step v δ keeps a feeder's balances exact.
        # It also suits a neutral, whose angle means nothing.
        step = voltage[k] * complex(change[k, 0], change[k, 1])
        moved = voltage[k] + step
        voltage[k] = moved if abs(moved.real) + abs(moved.imag) > FAINTEST else FAINTEST
        return step.real**2 + step.imag**2
    z = complex(min(max(change[k, 0], -_LARGEST_LOG_STEP), _LARGEST_LOG_STEP), change[k, 1])
    size = z.real**2 + z.imag**2
    voltage[k] *= _exponential(z) if size < 1 else np.exp(z)
    return size
