"""Steps shared by the readers of tools that describe a grid in ohms and volts."""

from __future__ import annotations

import dataclasses
from os import PathLike

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distlav.core.arrays import Complexes, Ints, Mask
from distlav.core.errors import file_error, name_some
from distlav.grid.model import Grid

# On the 1 MVA that these tools favour, a short 380 kV line would be small enough to pass for a
# switch.
BASE_MVA = 100.0


def sum_at(bus: Ints, values: Complexes, size: int) -> Complexes:
    """Add up complex values by bus."""
    total = np.zeros(size, complex)
    np.add.at(total, bus, values)
    return total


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
