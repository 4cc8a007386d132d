"""A grid as a few hundred dots on a plane, since grid files carry no coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from distlav.core.arrays import Floats, Ints, Mask
from distlav.grid.model import Grid
from distlav.partition.model import Partition

_MOST_BUSES = 320  # drawn one by one
_GROUPS = 240  # otherwise
_BORDER = 1e4  # the length of a tie line, in branches, so that groups keep within their areas
_RELAXATIONS = 40


@dataclass(frozen=True, eq=False)
class Sketch:
    """Groups of neighbouring buses, and where to draw them. In a small grid each bus is a group."""

    group: Ints  # of each bus
    centre: Ints  # for each group, the bus that it grew from
    position: Floats  # x and y of each group; the wider extent is x
    links: Ints  # pairs of groups that a branch joins

    @property
    def coarse(self) -> bool:
        return len(self.centre) < len(self.group)

    def count(self, buses: Mask | Ints) -> Ints:
        """How many of these buses each group holds."""
        return np.bincount(self.group[buses], minlength=len(self.centre))


def sketch(grid: Grid, partition: Partition) -> Sketch:
    """Group the buses if there are many, and lay the groups out."""
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus])[grid.conducting]
    size = len(grid.buses)
    alone = np.arange(size)
    centre, group = (alone, alone) if size <= _MOST_BUSES else _grow_groups(ends, partition.area)
    links, branches = linked_pairs(group[ends], len(centre))
    return Sketch(group, centre, lay_out(len(centre), links, branches**-0.25), links)


def linked_pairs(ends: Ints, size: int) -> tuple[Ints, Ints]:
    """The distinct pairs among `ends`, loops left out, and how often each occurs."""
    low, high = np.minimum(*ends.T).astype(np.int64), np.maximum(*ends.T)
    pairs, count = np.unique((low * size + high)[low != high], return_counts=True)
    return np.column_stack(np.divmod(pairs, size)), count


def lay_out(size: int, links: Ints, lengths: Floats) -> Floats:
    """Place a small graph so that distances on the plane match distances along its links.

    Classical scaling gives a start. Stress majorisation then lowers Σ (‖xi − xj‖ − dij)² / dij².
    """
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    distance = dijkstra(_graph(size, links, lengths), directed=False)
    apart = np.isinf(distance)
    distance[apart] = 1 + 0.6 * distance[~apart].max()  # islands lie just off the shore

    centred = distance**2 - (distance**2).mean(0)
    spread, axes = np.linalg.eigh(-0.5 * (centred - centred.mean(1, keepdims=True)))
    point = axes[:, -1] * np.sqrt(abs(spread[-1])) + 1j * axes[:, -2] * np.sqrt(abs(spread[-2]))
    point += 0.1 * np.exp(2.4j * np.arange(size))  # parts twins, which start on one spot

    np.fill_diagonal(distance, np.inf)
    weight = distance**-2.0
    smooth = np.linalg.inv(np.diag(weight.sum(1)) - weight + 1 / size)
    position = np.column_stack([point.real, point.imag])
    for _ in range(_RELAXATIONS):
        across, up = (np.subtract.outer(axis, axis) for axis in position.T)
        push = 1 / (distance * np.sqrt(across**2 + up**2 + 1e-12))
        position = smooth @ (push.sum(1, keepdims=True) * position - push @ position)
    return position @ np.linalg.eigh(position.T @ position)[1][:, ::-1]


def _grow_groups(ends: Ints, area: Ints) -> tuple[Ints, Ints]:
    """Scatter centres, one in each area at least, and give each bus to the nearest."""
    size = len(area)
    shuffled = np.random.default_rng(0).permutation(size)
    one_an_area = shuffled[np.unique(area[shuffled], return_index=True)[1]][:_GROUPS]
    centre = np.union1d(one_an_area, shuffled[: _GROUPS - len(one_an_area)])
    links = linked_pairs(ends, size)[0]
    lengths = np.where(area[links[:, 0]] == area[links[:, 1]], 1, _BORDER)
    *_, nearest = dijkstra(
        _graph(size, links, lengths), False, centre, return_predecessors=True, min_only=True
    )
    if (stranded := nearest < 0).any():  # islands too small for a centre share one group
        nearest[stranded] = stranded.argmax()
    return np.unique(nearest, return_inverse=True)


def _graph(size: int, links: Ints, lengths: Floats) -> sp.csr_array:
    return sp.csr_array((lengths, tuple(links.T.astype(np.int32))), shape=(size, size))
