"""An area: a small grid of its own, with the meters at its own buses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.grid.admittance import SWITCH_IMPEDANCE, switches
from distlav.grid.model import Grid
from distlav.grid.subgrid import cut_out
from distlav.meters.readings import ALL_AT_BUS, AT_BUS, Element, Measurements
from distlav.partition.model import Partition


@dataclass(frozen=True, eq=False)
class Area:
    """Its grid holds its own buses and branches, its ties, and the bare buses at their far ends."""

    number: int  # among the job's areas
    grid: Grid
    readings: Measurements
    partition: Partition  # of its grid's buses, with the names of all the job's areas
    own: Mask  # of each bus
    # Each bus's place in a whole grid, which breaks ties. None: by area, and then in order.
    precedence: Ints | None = None

    @classmethod
    def whole(cls, grid: Grid, readings: Measurements, partition: Partition) -> Area:
        """A whole grid as the job's only area, whatever areas its results are to be listed by."""
        return cls(0, grid, readings, partition, np.ones(len(grid.buses), bool))

    @property
    def name(self) -> str:
        return str(self.partition.names[self.number])

    @cached_property
    def is_tie(self) -> Mask:
        """Of each branch, whether it is open or closed."""
        return self.own[self.grid.branches.from_bus] != self.own[self.grid.branches.to_bus]


def without_switches_as_ties(grid: Grid, own: Mask) -> Grid:
    """A node lies in one area, so a switch across a border gets the least impedance there is."""
    branches = grid.branches
    crossing = switches(branches) & (own[branches.from_bus] != own[branches.to_bus])
    if not crossing.any():
        return grid
    forward, backward = (
        np.where(crossing, 1j * SWITCH_IMPEDANCE, z)
        for z in (branches.impedance, branches.reverse_impedance)
    )
    return replace(grid, branches=replace(branches, impedance=forward, reverse_impedance=backward))


def cut_area(
    grid: Grid, meters: Measurements, partition: Partition, number: int
) -> tuple[Area, Ints, Ints]:
    """One area of a grid, given its own meters. Also where its buses and branches lie in that."""
    own = partition.area == number
    part = cut_out(grid, own)
    bus = np.searchsorted(part.buses, meters.bus).astype(np.int32)
    branch = np.searchsorted(part.branches, meters.branch).astype(np.int32)
    branch[meters.branch == AT_BUS] = AT_BUS
    injector = None
    if meters.injector is not None:
        injector = meters.injector.copy()
        for element, kept in ((Element.LOAD, part.loads), (Element.GENERATOR, part.generators)):
            named = (meters.element == element) & (injector != ALL_AT_BUS)
            injector[named] = np.searchsorted(kept, injector[named])
    area = Area(
        number,
        without_switches_as_ties(part.grid, own[part.buses]),
        replace(meters, bus=bus, branch=branch, injector=injector),
        Partition(partition.area[part.buses], partition.names),
        own[part.buses],
        precedence=part.buses,
    )
    return area, part.buses, part.branches
