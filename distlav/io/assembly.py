"""Steps that the readers of several formats share."""

from __future__ import annotations

import dataclasses
from os import PathLike

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.errors import file_error, name_some
from distlav.grid.columns import take
from distlav.grid.model import Branches, Grid
from distlav.grid.taps import TapSteps

# On the 1 MVA that these tools favour, a short 380 kV line would be small enough to pass for a
# switch.
BASE_MVA = 100.0
_MOST_TAP_POSITIONS = 1000  # a wider range stands for "no limit"


def sum_at(bus: Ints, values: Complexes, size: int) -> Complexes:
    """Add up complex values by bus."""
    total = np.zeros(size, complex)
    np.add.at(total, bus, values)
    return total


def as_limit(values: Floats) -> Floats:
    """Ratings or limits, with NaN for the 0 or the infinity that formats write for none."""
    return np.where((values > 0) & (values < np.inf), values, np.nan)


def tap_positions(lowest: Floats, highest: Floats) -> tuple[Ints, Ints]:
    """Each position of each tap changer that has a range: the changer, and the position."""
    first = np.ceil(np.fmin(lowest, highest))
    count = np.floor(np.maximum(lowest, highest)) - first + 1
    count = np.where((count <= _MOST_TAP_POSITIONS) & (abs(first) < 2**30), count, 0).astype(int)
    changer = np.repeat(np.arange(len(count)), count)
    offset = np.arange(len(changer)) - (np.cumsum(count) - count)[changer]
    return changer, first[changer].astype(int) + offset


def steps_of(circuits: Branches, changer: Ints, position: Ints, first: int, legs: int) -> TapSteps:
    """The steps of transformers whose entries in the grid start at `first`, `legs` for each.

    `circuits` holds the legs of each of `tap_positions` in turn. A step that lacks data is no step.
    """
    leading = first + legs * changer.repeat(legs)
    columns = np.array([circuits.tap, circuits.impedance, circuits.shunt_from, circuits.shunt_to])
    usable = (np.isfinite(columns).all(axis=0) & (circuits.tap != 0)).reshape(-1, legs).all(axis=1)
    branch = leading + np.tile(np.arange(legs), len(changer))
    steps = TapSteps.build(branch, position.repeat(legs), *columns, changer=leading)
    return take(steps, usable.repeat(legs))


def joined_by(grid: Grid, which: Mask) -> Ints:
    """Label the buses so that those that the chosen branches join share a label."""
    size, ends = len(grid.buses), (grid.branches.from_bus[which], grid.branches.to_bus[which])
    graph = sp.csr_array((np.ones(len(ends[0])), ends), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def switch_off_dead_islands(grid: Grid, sources: Mask) -> Grid:
    """Take the buses that no source feeds out of service, unless the grid has no source at all."""
    sources = sources & grid.buses.in_service
    if not sources.any():
        return grid
    island = joined_by(grid, grid.conducting)
    buses = dataclasses.replace(grid.buses, in_service=np.isin(island, island[sources]))
    return dataclasses.replace(grid, buses=buses)


def check_numbers(grid: Grid, source: str | PathLike[str]) -> None:
    """Refuse a grid in which some element's data gave no usable admittance."""
    buses, branches = grid.buses, grid.branches
    columns = branches.impedance, branches.reverse_impedance, branches.shunt_from, branches.shunt_to
    usable = np.isfinite([*columns, branches.tap]).all(axis=0) & (branches.tap != 0)
    broken = [f"branch {name}" for name in branches.id[~usable]]
    broken += [f"the shunt at bus {name}" for name in buses.id[~np.isfinite(buses.shunt)]]
    if broken:
        problem = f"the data of {name_some(broken)} give no finite impedance or ratio"
        raise file_error(source, None, problem, "Look for missing values and ratings of zero")
