"""One rank's view of one snapshot, and the Gauss-Newton step that couples the areas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlav.areas.shard import Shard
from distlav.arrays import Complexes, Floats, Ints, Mask
from distlav.kernels import kernel
from distlav.linalg.blocks import empty_blocks
from distlav.linalg.gain import Gain
from distlav.meters.sites import CURRENT, POWER, VOLTAGE
from distlav.solvers import starts
from distlav.solvers.batches import Batches
from distlav.solvers.damping import trace_weights
from distlav.solvers.exact import ExactRows
from distlav.solvers.journal import Journal
from distlav.solvers.observability import Observation, in_dead_island, islands_with, observe

SWITCHED_OFF = 1e10  # a sigma, in per unit, from which a meter says nothing
_LARGEST_READING = 1e9  # per unit; keeps squares of absurd readings finite
_LARGEST_LOG_STEP = 0.3  # of a magnitude
_FLOATING_RIDGE = 1e-12
_CLEAR_CURRENT = 10  # sigmas; a smaller current has no angle to speak of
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
    stamp: tuple[int, int] = (-1, -1)  # the problem's, after that step


class Problem:
    """Readings and voltages of a shard. Arrays over meters are (sites, 2), in per unit.

    `usable` marks the meters that take part, and `live` those of them that this rank counts.
    Methods that step or reduce are collective.
    """

    observation: Observation
    exact: ExactRows

    def __init__(self, shard: Shard, seed: int, threads: int, ridge: float = 0) -> None:
        self.shard, self.seed, self.threads = shard, seed, threads
        self.gain = Gain(shard, ridge)
        self.journal = Journal()
        self.voltage = np.ones(shard.size, complex)
        self.predicted, self.residual = np.zeros((2, len(shard.sites), 2))
        self.jacobian, self._other_jacobian = (empty_blocks(len(shard.sites.node)) for _ in "ab")
        self.largest_change = np.inf  # of any node, in the last step
        self.node_count = shard.count(shard.nodes.owned)
        self._currents = np.flatnonzero(shard.sites.form == CURRENT)
        self._any_currents = shard.count(shard.sites.form == CURRENT) > 0
        self._linear = np.zeros(len(shard.sites))
        self._last_weight: Floats | None = None
        self.last_refit: Refit | None = None
        self._repeats = self._evaluations = 0
        self._reporting: Mask | None = None

    @cached_property
    def batches(self) -> Batches:
        return Batches(self.shard)

    def load(self, value: Floats, sigma: Floats, journal: Journal) -> None:
        """Take a snapshot, in which NaN means that a meter did not report."""
        shard, self.journal = self.shard, journal
        reporting = shard.filled & ~np.isnan(value) & (sigma < SWITCHED_OFF)
        reporting[in_dead_island(shard, value, reporting)] = False
        other_meters = self._reporting is None or shard.count(reporting != self._reporting)
        if other_meters:
            self.observation, self._reporting = observe(shard, self.gain, reporting), reporting
            self.usable = self.observation.usable
            self.live = self.usable & shard.counted[:, None]
        sigma = np.where(self.usable, sigma, 1.0)
        if other_meters or shard.count(sigma != self.exact.true_sigma):
            self.exact = ExactRows(shard, sigma, self.live)
            self.sigma = self.exact.working_sigma
            self.trace = trace_weights(shard, self.sigma, self.live)
        self.value = np.where(reporting, value.clip(-_LARGEST_READING, _LARGEST_READING), 0.0)
        powers = self.value.ravel()[self.sample(self.live & self.is_power & ~self.exact.mask)]
        self.typical_power = max(
            shard.quantile(abs(powers), 0.6, 1), self.exact.typical_power_sigma
        )

    def restricted(self, part: Shard, nodes: Ints, sites: Ints) -> Problem:
        """The same snapshot and voltages on a part of the shard, which floats free of the rest."""
        patch = Problem(part, self.seed, self.threads, _FLOATING_RIDGE)
        patch.usable = patch.live = self.live[sites]
        patch.value, patch.sigma, patch._linear = (
            self.value[sites],
            self.sigma[sites],
            self._linear[sites],
        )
        patch.exact = self.exact.restricted(sites)
        patch.voltage, patch.typical_power = self.voltage[nodes], self.typical_power
        patch.trace = self.trace[sites]
        patch.evaluate()
        return patch

    def sample(self, among: Mask) -> Ints:
        """Enough of the marked slots to take a scale from."""
        return self.shard.sample[among.ravel()[self.shard.sample]]

    def plausibility(self, slots: Ints) -> Floats:
        """From 0 to 1: how ordinary a reading is, before any other is looked at."""
        value, form = self.value.ravel()[slots], self.shard.sites.form[slots // 2]
        size = np.where(form <= VOLTAGE, 10 * (value - 1), value / self.typical_power)
        return 1 / (1 + np.where((form == POWER) | (slots % 2 == 0), size, 0) ** 2)

    def start(self, voltage: Complexes | None = None) -> None:
        """Start from cold, or from voltages that may have gaps. Some meters wait to be admitted."""
        self.warm = voltage is not None
        self.voltage = starts.cold(self.shard, self.value, self.live)
        if voltage is not None:
            self.voltage = starts.warm(self.shard, self.voltage, voltage)
        self.exact.reset()
        self.gain.pin(self.observation.pinned)
        self.waiting = np.zeros_like(self.usable)
        if self._any_currents:
            self._hold_currents_back()
        self._align(self.shard.sites.form == VOLTAGE)

    def admit_waiting(self) -> None:
        """Once the flows are roughly right, let in the current meters that need them to be."""
        if not self._any_currents:
            return
        shard, currents = self.shard, self._currents
        self._linear[:] = 0
        self.evaluate()
        size, sigma = self.predicted[currents, 0], self.sigma[currents, 0]
        whole = self.usable[currents, 0]
        floor = _CLEAR_CURRENT * np.where(whole, sigma, self.exact.typical_power_sigma)
        faint = np.where(whole, np.minimum(size, self.value[currents, 0]), size) < floor
        angles = (shard.sites.form == CURRENT) & self.usable[:, 1]
        unframed = angles & ~self.observation.has_frame[shard.sites.anchor]
        self._align(unframed)
        pinned = self.observation.pinned.copy()
        pinned[shard.nodes.is_reference & islands_with(shard, unframed), 1] = False
        self.gain.pin(pinned)
        self._linear[currents] = floor * (faint & self.usable[currents, 1])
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
            self.voltage, self.value, self._linear, self.predicted, self.jacobian
        )
        np.subtract(self.value, self.predicted, out=self.residual)

    def readings_at_estimate(self) -> Floats:
        """`predicted`, with every current as a true magnitude and angle."""
        if not self._linear.any():
            return self.predicted
        readings, scratch = np.empty_like(self.predicted), np.empty_like(self.jacobian)
        self.shard.sites.evaluate(self.voltage, self.value, 0 * self._linear, readings, scratch)
        return readings

    def step(self, weight: Floats, *, refactor: bool = True, pull: Floats | None = None) -> float:
        """Take a Gauss-Newton step on Σ weight r², and return its root mean square.

        `weight` is zero off `live`. `pull` replaces it on the right-hand side. Without `refactor`
        the last factor serves, which is sound while weights and voltages have hardly changed.
        """
        self._repeats = self._repeats + 1 if weight is self._last_weight else 0
        self._last_weight = weight
        if self._repeats == _STEPS_TO_AIM and self._any_currents:
            self._fix_faint_directions()
            refactor = True
        return self.move(self._direction(weight, weight if pull is None else pull, refactor))

    def step_blindly(self, weight: Floats, pull: Floats) -> None:
        """`step` without its measures, which would make every rank wait for all the others."""
        _turn(self.voltage, self._direction(weight, pull, refactor=True))
        self.evaluate()

    def _direction(self, weight: Floats, pull: Floats, refactor: bool) -> Floats:
        force = pull * self.residual
        self.exact.add_multipliers(force, pull)
        change = None if refactor else self.gain.solve(self.jacobian, force)
        # Behind a weak link, stiff rows magnify an old factor's error without bound.
        if (
            change is None
            or self.shard.world.largest(abs(change).max(initial=0)) > self.largest_change
        ):
            change = self.gain.factor_and_solve(self.jacobian, weight, force)
        self.exact.update_multipliers(self.residual, self.jacobian, change)
        return change

    def move(self, change: Floats) -> float:
        """v ← v exp(δ), which is exact for large turns. Return the root mean square of δ."""
        squares = _turn(self.voltage, change)
        self.evaluate()
        size, largest = self.shard.sum_and_largest(squares)
        self.largest_change = np.sqrt(largest)
        return float(np.sqrt(size / max(self.node_count, 1)))

    def distance(self, other: Complexes) -> float:
        """The root mean square of the voltages' difference from others."""
        gap = self.voltage - other
        size = self.shard.sum_nodes(gap.real**2 + gap.imag**2)
        return float(np.sqrt(size / max(self.node_count, 1)))

    def _hold_currents_back(self) -> None:
        """Only whole phasors in a known frame are linear from the start."""
        currents, anchor = self._currents, self.shard.sites.anchor[self._currents]
        whole = self.usable[currents].all(axis=1) & self.observation.has_frame[anchor]
        self.waiting[currents] = self.usable[currents] & ~whole[:, None]
        floor = _CLEAR_CURRENT * self.sigma[currents, 0]
        self._linear[currents] = np.maximum(self.value[currents, 0], floor)

    def _fix_faint_directions(self) -> None:
        """|i| has a corner at zero, which Gauss-Newton steps would circle for ever."""
        lone = self._currents[self.live[self._currents, 0] & ~self.usable[self._currents, 1]]
        floor = _CLEAR_CURRENT * np.maximum(self.sigma[lone, 0], self.exact.typical_power_sigma)
        faint = self.predicted[lone, 0] < floor
        self.value[lone[faint], 1] = self.predicted[lone[faint], 1]
        self._linear[lone[faint]] = floor[faint]
        self.evaluate()

    def _align(self, angle_sites: Mask) -> None:
        self.evaluate()
        angles = np.flatnonzero(angle_sites & self.live[:, 1])
        if starts.align(self.shard, self.voltage, angles, self.residual[angles, 1]):
            self.evaluate()

    @cached_property
    def is_power(self) -> Mask:
        return np.repeat(self.shard.sites.form == POWER, 2).reshape(-1, 2)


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
