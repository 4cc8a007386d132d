"""Tap changers: what a transformer's circuit is at each position."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Ints
from distlav.grid.columns import column


@dataclass(frozen=True, eq=False)
class TapSteps:
    """One entry for each position of each tap changer, with the fields of `Branches` there.

    A position gives the whole circuit, since most formats let it move the impedance too.
    """

    branch: Ints  # positions in Branches
    changer: Ints  # a label, which the windings that one changer moves have in common
    position: Ints  # as the file numbers them
    tap: Complexes
    impedance: Complexes
    shunt_from: Complexes
    shunt_to: Complexes

    @classmethod
    def build(
        cls,
        branch: ArrayLike = (),
        position: ArrayLike = (),
        tap: ArrayLike = (),
        impedance: ArrayLike = (),
        shunt_from: ArrayLike = 0,
        shunt_to: ArrayLike = 0,
        *,
        changer: ArrayLike | None = None,
    ) -> TapSteps:
        """Build the table from columns; a single value stands for every row."""
        size = np.size(branch)
        circuit = (column(c, size, complex) for c in (tap, impedance, shunt_from, shunt_to))
        keys = branch, branch if changer is None else changer, position
        at, label, number = (column(key, size, np.int32) for key in keys)
        return cls(at, label, number, *circuit)

    def __len__(self) -> int:
        return len(self.branch)

    def moving_with(self, entries: Ints) -> Ints:
        """These entries, and those of the other windings at the same changers' positions."""
        keys = self.changer + 1j * self.position
        return np.flatnonzero(np.isin(keys, keys[entries]))

    def find(self, branch: ArrayLike, position: ArrayLike) -> Ints:
        """The entry for each of these branches at its position, or -1 where it has no such one."""
        wanted = np.asarray(branch) + 1j * np.asarray(position)  # complex numbers sort as pairs
        if not len(self):
            return np.full(wanted.shape, -1)
        keys = self.branch + 1j * self.position
        order = np.argsort(keys)
        found = order[np.searchsorted(keys[order], wanted).clip(max=len(self) - 1)]
        return np.where(keys[found] == wanted, found, -1)
