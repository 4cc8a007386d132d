"""One rank's view of one snapshot, and the Gauss-Newton step that couples the areas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit import starts
from distlav.fit.currents import CurrentMeters, Readings
from distlav.fit.damping import trace_weights
from distlav.fit.exact import ExactRows
from distlav.fit.log import SolveLog
from distlav.linalg.blocks import empty_blocks
from distlav.linalg.gain import Gain
from distlav.meters.readings import SWITCHED_OFF
from distlav.meters.sites import CURRENT, POWER, VOLTAGE
from distlav.observability.pieces import Observation, in_dead_island, islands_with, observe
from distlav.parallel.shard import Shard
from distlav.sweeps.batches import Batches

_LARGEST_READING = 1e9  # per unit; keeps squares of absurd readings finite
_LARGEST_LOG_STEP = 0.3  # of a magnitude
_FLOATING_RIDGE = 1e-12
_STEPS_TO_AIM = 12  # of one fit, after which a faint current with no angle keeps its direction


@dataclass(eq=False)
class Refit:
    """How far a least-squares fit has come."""

    accepted: Mask
    pins: Mask
    weight: Floats
    pull: Floats
    change: float = np.inf  # the largest in its last step
    typical: float = np.inf  # that step's root mean square
    drift: float = np.inf  # of the voltages since its last factor
    roughly_there: bool = False
    stamp: tuple[int, int] = (-1, -1)  # the problem's, after that step


class Problem:
    """Readings and voltages of a shard. Arrays over meters are (sites, 2), in per unit.

    `usable` marks the meters that take part, and `live` those of them that this rank counts.
    Methods that step or reduce are collective.
    """

    observation: Observation
    exact: ExactRows
    meter_count: int  # of the live meters on all ranks

    def __init__(self, shard: Shard, seed: int, threads: int, ridge: float = 0) -> None:
        self.shard, self.seed, self.threads = shard, seed, threads
        self.gain = Gain(shard, ridge)
        self.journal, self.is_patch = SolveLog(), False
        self.voltage = np.ones(shard.size, complex)
        self.predicted, self.residual = np.zeros((2, len(shard.sites), 2))
        self.jacobian, self._other_jacobian = (empty_blocks(len(shard.sites.node)) for _ in "ab")
        self.largest_change = np.inf  # of any node, in the last step
        self.squared_change: Floats = np.zeros(shard.size)  # of each
        self.node_count = shard.count(shard.nodes.owned)
        self._currents = CurrentMeters(shard)
        self._last_weight: Floats | None = None
        self.last_refit: Refit | None = None
        self._repeats = self._evaluations = 0
        self._reporting: Mask | None = None

    @cached_property
    def batches(self) -> Batches:
        return Batches(self.shard)

    def load(self, value: Floats, sigma: Floats, journal: SolveLog) -> None:
        """Take a snapshot, in which NaN means that a meter did not report."""
        shard, self.journal = self.shard, journal
        reporting = shard.filled & ~np.isnan(value) & (sigma < SWITCHED_OFF)
        reporting[in_dead_island(shard, value, reporting)] = False
        other_meters = self._reporting is None or shard.count(reporting != self._reporting)
        if other_meters:
            self.observation, self._reporting = observe(shard, self.gain, reporting), reporting
            self.usable = self.observation.usable
            self.live = self.usable & shard.counted[:, None]
            self.meter_count = shard.count(self.live)
        if other_meters or shard.count((sigma != self.exact.true_sigma) & self.usable):
            sigma = np.where(self.usable, sigma, 1.0)
            self.exact = ExactRows(shard, sigma, self.live)
            self.sigma = self.exact.working_sigma
            self.trace = trace_weights(shard, self.sigma, self.live)
            # Enough of the noisy meters to take a scale from.
            self.sample = shard.sample[(self.live & ~self.exact.mask).ravel()[shard.sample]]
        self.value = _within_bounds(value.ravel(), reporting.ravel())
        powers = self.value.ravel()[self.sample[self.is_power.ravel()[self.sample]]]
        self.typical_power = max(
            shard.quantile(abs(powers), 0.6, 1), self.exact.typical_power_sigma
        )

    def restricted(self, part: Shard, nodes: Ints, sites: Ints) -> Problem:
        """The same snapshot and voltages on a part of the shard, which floats free of the rest."""
        patch = Problem(part, self.seed, self.threads, _FLOATING_RIDGE)
        patch.is_patch = True
        patch.usable = patch.live = self.live.take(sites, axis=0)
        patch.value, patch.sigma, patch.trace = (
            array.take(sites, axis=0) for array in (self.value, self.sigma, self.trace)
        )
        patch._currents.linear = self._currents.linear[sites]
        patch.exact = self.exact.restricted(sites)
        patch.voltage, patch.typical_power = self.voltage[nodes], self.typical_power
        patch.evaluate()
        return patch

    def plausibility(self, slots: Ints) -> Floats:
        """From 0 to 1: how ordinary a reading is, before any other is looked at."""
        value, form = self.value.ravel()[slots], self.shard.sites.form[slots // 2]
        size = np.where(form <= VOLTAGE, 10 * (value - 1), value / self.typical_power)
        return 1 / (1 + np.where((form == POWER) | (slots % 2 == 0), size, 0) ** 2)

    def start(self, voltage: Complexes | None = None) -> None:
        """Start from cold, or from voltages that may have gaps. Some meters wait to be admitted."""
        self.warm = voltage is not None
        self.voltage = starts.first_voltages(self.shard, self.value, self.live, voltage)
        self.exact.reset()
        self.gain.pin(self.observation.pinned)
        self.waiting = self._currents.hold_back(self._readings, self.observation.has_frame)
        self._align(self.shard.sites.form == VOLTAGE)

    def admit_waiting(self) -> None:
        """Once the flows are roughly right, let in the current meters that need them to be."""
        if not self._currents.anywhere:
            return
        shard = self.shard
        self._currents.linear[:] = 0
        angles = (shard.sites.form == CURRENT) & self.usable[:, 1]
        unframed = angles & ~self.observation.has_frame[shard.sites.anchor]
        self._align(unframed)
        pinned = self.observation.pinned.copy()
        pinned[shard.nodes.is_reference & islands_with(shard, unframed), 1] = False
        self.gain.pin(pinned)
        self._currents.keep_faint_ones_linear(self._readings, self.predicted)
        self.waiting[:] = False
        self.evaluate()

    def stamp(self) -> tuple[int, int]:
        """Changes whenever the voltages or the factor do."""
        return self._evaluations, self.gain.factorisations

    def evaluate(self) -> None:
        """Bring `predicted`, `residual` and `jacobian` up to date with the voltages."""
        self._evaluations += 1
        if self.jacobian is self.gain.jacobian:  # variances need the one that was factored
            self.jacobian, self._other_jacobian = self._other_jacobian, self.jacobian
        self.shard.sites.evaluate(
            self.voltage, self.value, self._currents.linear, self.predicted, self.jacobian
        )
        np.subtract(self.value, self.predicted, out=self.residual)

    def readings_at_estimate(self) -> Floats:
        """`predicted`, with every current as a true magnitude and angle."""
        if not (self._currents.anywhere and self._currents.linear.any()):
            return self.predicted
        readings, scratch = np.empty_like(self.predicted), np.empty_like(self.jacobian)
        self.shard.sites.evaluate(
            self.voltage, self.value, 0 * self._currents.linear, readings, scratch
        )
        return readings

    def step(
        self,
        weight: Floats,
        *,
        refactor: bool = True,
        pull: Floats | None = None,
        curved: bool = False,
    ) -> float:
        """Take a Gauss-Newton step on Σ weight r², and return its root mean square.

        `weight` is zero off `live`. `pull` replaces it on the right-hand side. Without `refactor`
        the last factor serves, which is sound while weights and voltages have hardly changed.
        `curved` adds a bound on the powers' curvature in the angles to a new factor.
        """
        self._repeats = self._repeats + 1 if weight is self._last_weight else 0
        self._last_weight = weight
        if self._repeats == _STEPS_TO_AIM and self._currents.anywhere:
            self._currents.fix_faint_directions(self._readings, self.predicted)
            self.evaluate()
            refactor = True
        pull = weight if pull is None else pull
        return self.move(self._direction(weight, pull, refactor, curved))

    def step_blindly(self, weight: Floats, pull: Floats) -> None:
        """`step` without its measures, which would make every rank wait for all the others."""
        _turn(self.voltage, self._direction(weight, pull, refactor=True, curved=False))
        self.evaluate()

    def _direction(self, weight: Floats, pull: Floats, refactor: bool, curved: bool) -> Floats:
        force = pull * self.residual
        self.exact.add_multipliers(force, pull)
        change = None if refactor else self.gain.solve(self.jacobian, force)
        # Behind a weak link, stiff rows magnify an old factor's error without bound.
        if (
            change is None
            or self.shard.world.largest(abs(change).max(initial=0)) > self.largest_change
        ):
            # Each term t of a power turns with the angle θ across its branch: |∂²t/∂θ²| = |∂t/∂θ|.
            springs = np.hypot(*force.T) * self.is_power[:, 0] if curved else None
            change = self.gain.factor_and_solve(self.jacobian, weight, force, springs)
        self.exact.update_multipliers(self.residual, self.jacobian, change)
        return change

    def move(self, change: Floats) -> float:
        """v ← v exp(δ), which is exact for large turns. Return the root mean square of δ."""
        self.squared_change = _turn(self.voltage, change)
        # The solve has just brought the ranks together, so this is the time to wait for them.
        size, largest = self.shard.sum_and_largest(self.squared_change)
        self.evaluate()
        self.largest_change = np.sqrt(largest)
        return float(np.sqrt(size / max(self.node_count, 1)))

    def exact_rows_violated(self) -> bool:
        """Whether some exact row is enforced, yet does not hold."""
        exact = self.exact
        return exact.enforcing and exact.any and self.shard.count(exact.violated(self.residual)) > 0

    def distance(self, other: Complexes) -> float:
        """The root mean square of the voltages' difference from others."""
        gap = self.voltage - other
        size, _ = self.shard.sum_and_largest(gap.real**2 + gap.imag**2)
        return float(np.sqrt(size / max(self.node_count, 1)))

    @property
    def _readings(self) -> Readings:
        return Readings(self.usable, self.value, self.sigma, self.exact.typical_power_sigma)

    def _align(self, angle_sites: Mask) -> None:
        self.evaluate()
        angles = np.flatnonzero(angle_sites & self.live[:, 1])
        if starts.align(self.shard, self.voltage, angles, self.residual[angles, 1]):
            self.evaluate()

    @cached_property
    def is_power(self) -> Mask:
        return np.repeat(self.shard.sites.form == POWER, 2).reshape(-1, 2)


@kernel
def _within_bounds(value: Floats, reporting: Mask) -> Floats:
    bounded = np.empty(len(value))
    for m in range(len(value)):
        reading = min(max(value[m], -_LARGEST_READING), _LARGEST_READING)
        bounded[m] = reading if reporting[m] else 0.0
    return bounded.reshape(-1, 2)


@kernel
def _turn(voltage: Complexes, change: Floats) -> Floats:
    size = np.empty(len(voltage))
    for k in range(len(voltage)):
        growth = min(max(change[k, 0], -_LARGEST_LOG_STEP), _LARGEST_LOG_STEP)
        z = complex(growth, change[k, 1])
        size[k] = z.real**2 + z.imag**2
        if size[k] < 1e-6:  # the series is exact to rounding here, and several times faster
            voltage[k] += voltage[k] * z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))
        else:
            voltage[k] *= np.exp(z)
    return size
