"""Independent Gaussian opinions of some quantities, and how they combine in groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Beliefs:
    """Where nothing is known, the variance is infinite and the mean is 0."""

    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, mean: Floats, variance: Floats, known: Mask | bool = True) -> Beliefs:
        known = known & np.isfinite(mean) & np.isfinite(variance)
        return cls(np.where(known, mean, 0.0), np.where(known, variance, np.inf))

    @classmethod
    def unknown(cls, count: int) -> Beliefs:
        return cls(np.zeros(count), np.full(count, np.inf))

    @property
    def known(self) -> Mask:
        return np.isfinite(self.variance)

    def __getitem__(self, which: Ints | slice) -> Beliefs:
        return Beliefs(self.mean[which], self.variance[which])

    def __sub__(self, other: Beliefs) -> Beliefs:
        return Beliefs.of(self.mean - other.mean, self.variance + other.variance)

    def __and__(self, other: Beliefs) -> Beliefs:
        """Both opinions of each quantity at once."""
        weighted = self.mean / self.variance + other.mean / other.variance
        return _from_information(weighted, 1 / self.variance + 1 / other.variance)

    def pooled(self, group: Ints, groups: int) -> Beliefs:
        """Of each group's quantity, which all of its members speak of."""
        return _from_information(*(totals(c, group, groups) for c in self._information()))

    def pooled_by_others(self, group: Ints) -> Beliefs:
        """The same for each member, without its own opinion."""
        return _from_information(*(_others(column, group) for column in self._information()))

    def added(self, group: Ints, groups: int) -> Beliefs:
        """Of the sum of each group's members. That of an empty group is unknown."""
        mean, variance = (totals(c, group, groups) for c in (self.mean, self.variance))
        return Beliefs.of(mean, variance, variance > 0)

    def added_by_others(self, group: Ints) -> Beliefs:
        """For each member, of the sum of the others in its group."""
        variance = _others(np.where(self.known, self.variance, 0), group)
        return Beliefs.of(_others(self.mean, group), variance, _others(~self.known, group) == 0)

    def _information(self) -> tuple[Floats, Floats]:
        return self.mean / self.variance, 1 / self.variance


def totals(values: np.ndarray, group: Ints, groups: int = 0) -> Floats:
    return np.bincount(group, values, groups).astype(float)


def _from_information(weighted: Floats, information: Floats) -> Beliefs:
    variance = 1 / np.where(information > 0, information, np.nan)
    return Beliefs.of(weighted * variance, variance)


def _others(values: np.ndarray, group: Ints) -> Floats:
    return totals(values, group)[group] - values
