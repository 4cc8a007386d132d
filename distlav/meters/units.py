"""Meters on loads and generators, which the grid feels only as their sum at each bus.

For the P, and for the Q, of a bus they form a tree:

    injection ── its loads together ── each load
              └─ its generators together ── each generator

No other meter depends on how the injection is shared. So least squares loses nothing if the tree's
opinion of the injection enters the solve as one reading, and the rest is worked out afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.grid.injectors import Injectors
from distlav.grid.model import Grid
from distlav.meters.beliefs import Beliefs, totals
from distlav.meters.readings import ALL_AT_BUS, SWITCHED_OFF, Element, Kind, Measurements

SCHEDULE_ERROR = 0.3  # the standard deviation of a unit's power about its schedule, as a share
CONFLICT = 20.0  # the squared normalised residual from which a meter is rejected here
_DECISIVE = 6.0  # twice the log of the odds, 20 to 1, by which the schedule must favour a culprit
_TIE = 1e-6
_EXACT_SHARE, _EXACT = 1e-4, 1e-12  # a sigma of 0 counts as this share of the bus's widest


def units_of(grid: Grid) -> tuple[Injectors, Injectors]:
    """The loads and the generators, also of a grid that has only each bus's totals."""
    if len(grid.loads) or len(grid.generators):
        return grid.loads, grid.generators
    return grid.buses.lumped_loads(), grid.buses.lumped_generators()


@dataclass(frozen=True, eq=False)
class Sifting:
    """The tree's meters, once those that contradict the others are out. Per unit."""

    accepted: Mask
    expected: Beliefs  # what each should read, by all else; for one of a tie, by its rivals too


class UnitMeters:
    """Arrays over meters hold only those of units, as injections in per unit."""

    def __init__(self, grid: Grid, readings: Measurements) -> None:
        element = np.zeros(0, int) if readings.element is None else readings.element
        self.position = meter = np.flatnonzero(element != Element.NONE)  # in the readings
        self._scale, generates = readings.scale[meter], element[meter] == Element.GENERATOR
        quantity = 2 * readings.bus[meter].astype(np.int64) + (readings.kind[meter] == Kind.Q)
        quantities, self.tree = np.unique(quantity, return_inverse=True)
        # The reading of each tree's last meter gives way to that of the whole injection.
        self.carrier = np.zeros(len(quantities), np.int64)
        np.maximum.at(self.carrier, self.tree, meter)

        loads, generators = units_of(grid)
        unit = np.full(len(meter), ALL_AT_BUS)
        unit = unit if readings.injector is None else readings.injector[meter]
        self._on_leaf = named = unit != ALL_AT_BUS
        # A leaf is the P or the Q of a unit that is in service, or that has a meter.
        leaf = (2 * (unit + generates * len(loads)) + quantity % 2)[named]
        of_leaves = 2 * np.r_[loads.bus, generators.bus].repeat(2) + np.resize(
            [0, 1], 2 * (len(loads) + len(generators))
        )
        running = np.r_[loads.in_service, generators.in_service].repeat(2)
        kept = running & np.isin(of_leaves, quantities)
        kept[leaf] = True
        leaves = np.flatnonzero(kept)
        self._leaf = np.searchsorted(leaves, leaf)

        side = 2 * np.searchsorted(quantities, of_leaves[leaves]) + (leaves >= 2 * len(loads))
        sides, places = np.unique(np.r_[side, 2 * self.tree + generates], return_inverse=True)
        self._side_of_leaf, self._side = places[: len(leaves)], places[len(leaves) :][~named]
        self._tree_of_side = sides // 2

        power = (np.r_[-loads.power, generators.power].repeat(2) * running)[leaves]
        planned = np.where(leaves % 2, power.imag, power.real), abs(power)
        self._planned, self._size = (
            self._of_meters(column, totals(column, self._side_of_leaf, len(sides)))
            for column in planned
        )

    def __len__(self) -> int:
        return len(self.position)

    def read(self, value: Floats, sigma: Floats) -> Beliefs:
        """From the values and sigmas of all readings, in their own units."""
        sigma = sigma[self.position] * abs(self._scale)
        on = sigma < SWITCHED_OFF
        widest = np.zeros(len(self.carrier))
        np.maximum.at(widest, self.tree[on], sigma[on])
        sigma = np.where(sigma == 0, _EXACT_SHARE * widest[self.tree] + _EXACT, sigma)
        value = np.clip(value[self.position] * self._scale, -SWITCHED_OFF, SWITCHED_OFF)
        return Beliefs.of(value, sigma**2, on)

    def injections(self, read: Beliefs, accepted: Mask) -> Beliefs:
        """What the accepted meters say of each tree's injection. One silent unit hides it."""
        leaves, own = self._metered(Beliefs.of(read.mean, read.variance, accepted))
        sides = own & leaves.added(self._side_of_leaf, len(self._tree_of_side))
        return sides.added(self._tree_of_side, len(self.carrier))

    def carry(self, injections: Beliefs, value: Floats, sigma: Floats) -> None:
        """Put the injections in place of the units' readings, among all readings."""
        scale = self._scale[np.searchsorted(self.position, self.carrier)]
        value[self.position] = np.nan
        value[self.carrier] = np.where(injections.known, injections.mean / scale, np.nan)
        sigma[self.carrier] = np.sqrt(injections.variance) / abs(scale)

    def expected(self, read: Beliefs, accepted: Mask, outside: Beliefs) -> Beliefs:
        """What each meter should read, by the other accepted ones and by the rest of the grid."""
        read = Beliefs.of(read.mean, read.variance, accepted)
        on_leaf, on_side = np.flatnonzero(self._on_leaf), np.flatnonzero(~self._on_leaf)
        leaves, own = self._metered(read)
        below = leaves.added(self._side_of_leaf, len(self._tree_of_side))
        above = outside[self._tree_of_side] - (own & below).added_by_others(self._tree_of_side)
        rest = (own & above)[self._side_of_leaf] - leaves.added_by_others(self._side_of_leaf)
        expected = Beliefs.unknown(len(self))
        for which, place, others in (
            (on_leaf, self._leaf, rest),
            (on_side, self._side, below & above),
        ):
            found = read[which].pooled_by_others(place) & others[place]
            expected.mean[which], expected.variance[which] = found.mean, found.variance
        return expected

    def sift(
        self, read: Beliefs, outside: Beliefs | None = None, guilty: Mask | None = None
    ) -> Sifting:
        """Reject each tree's worst meter until the others agree. A `guilty` tree loses one."""
        outside = outside or Beliefs.unknown(len(self.carrier))
        accepted, when_rejected = read.known, Beliefs.unknown(len(self))
        limit = CONFLICT if guilty is None else np.where(guilty, 0, CONFLICT)[self.tree]
        while True:
            expected = self.expected(read, accepted, outside)
            gap = read - expected
            misfit = np.where(accepted, gap.mean**2 / gap.variance, 0)
            worst = (misfit > limit) & (misfit >= (1 - _TIE) * self._largest(misfit))
            if not worst.any():
                lost = ~expected.known
                expected.mean[lost] = when_rejected.mean[lost]
                expected.variance[lost] = when_rejected.variance[lost]
                return Sifting(accepted, expected)
            worst = self._likeliest(worst, read, expected)
            when_rejected.mean[worst] = expected.mean[worst]
            when_rejected.variance[worst] = expected.variance[worst]
            accepted, limit = accepted & ~worst, CONFLICT

    def _likeliest(self, tied: Mask, read: Beliefs, expected: Beliefs) -> Mask:
        """Of meters that the readings cannot tell apart, those that the schedule cannot clear."""
        spread = (SCHEDULE_ERROR * self._size) ** 2 + np.where(tied, expected.variance, 1)
        gain = ((read.mean - self._planned) ** 2 - (expected.mean - self._planned) ** 2) / spread
        gain = np.where(tied, gain, -np.inf)
        return tied & (gain >= self._largest(gain) - _DECISIVE)

    def _largest(self, of_meters: Floats) -> Floats:
        """For each meter, the largest entry in its tree."""
        largest = np.full(len(self.carrier), -np.inf)
        np.maximum.at(largest, self.tree, of_meters)
        return largest[self.tree]

    def _metered(self, read: Beliefs) -> tuple[Beliefs, Beliefs]:
        """What their own meters say of the leaves, and of the sides."""
        on_leaf, on_side = np.flatnonzero(self._on_leaf), np.flatnonzero(~self._on_leaf)
        return (
            read[on_leaf].pooled(self._leaf, len(self._side_of_leaf)),
            read[on_side].pooled(self._side, len(self._tree_of_side)),
        )

    def _of_meters(self, of_leaves: Floats, of_sides: Floats) -> Floats:
        of_meters = np.empty(len(self))
        of_meters[self._on_leaf] = of_leaves[self._leaf]
        of_meters[~self._on_leaf] = of_sides[self._side]
        return of_meters


def as_injections(grid: Grid, readings: Measurements, check: bool = True) -> Measurements:
    """The readings as a fit sees them. `check` leaves out contradictory meters."""
    value, sigma = np.array(readings.value, float), np.array(readings.sigma, float)
    units = UnitMeters(grid, readings)
    read = units.read(value, sigma)
    accepted = units.sift(read).accepted if check else read.known
    units.carry(units.injections(read, accepted), value, sigma)
    return replace(readings, value=value, sigma=sigma)
