"""What the writer of a solved case asks of each format."""

from __future__ import annotations

from typing import IO, Protocol

import numpy as np

from distlav.core.arrays import Complexes, Ints, Mask
from distlav.grid.model import Grid

ROUNDING = 1e-11  # per unit: a smaller difference is not written


class Editor(Protocol):
    """A case in its own format, with a grid's rows in the same order as `filed` has them."""

    filed: Grid

    def store(self, solved: Grid) -> None:
        """Write in what differs from `filed`, as far as the format can hold it."""

    def read_back(self, solved: Grid) -> tuple[Grid, Complexes]:
        """The grid as it is now written, and what a power flow would inject at each bus."""

    def add_load(self, solved: Grid, load: Complexes) -> None:
        """Add so much at each bus."""

    def save(self, file: IO[bytes]) -> None: ...


def changed(new: np.ndarray, old: np.ndarray) -> Ints:
    """The rows in which a column differs by more than rounding. NaN is no change."""
    return np.flatnonzero(new != old if new.dtype == bool else abs(new - old) > ROUNDING)


def into_isolated_buses(grid: Grid) -> Mask:
    """These branches are open whatever their status. Other programs keep them charged."""
    live, branches = grid.buses.in_service, grid.branches
    return live[branches.from_bus] != live[branches.to_bus]


def part_ratios(new: complex, old: complex) -> tuple[float, float]:
    """By how much the resistance and the reactance have grown."""
    return new.real / old.real if old.real else 1, new.imag / old.imag if old.imag else 1
