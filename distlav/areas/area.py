"""An area: a small grid of its own, with the meters at its own buses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.grid.admittance import switches
from distlav.grid.columns import take
from distlav.grid.model import Grid
from distlav.grid.subgrid import Subgrid, cut_out
from distlav.meters.couplers import with_least_impedance
from distlav.meters.readings import AT_BUS, Element, Measurements
from distlav.meters.settings import Settings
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
    crossing = own[branches.from_bus] != own[branches.to_bus]
    return with_least_impedance(grid, switches(branches) & crossing)


class Cutting(NamedTuple):
    """An area, and where its parts lie in what it was cut from."""

    area: Area
    part: Subgrid
    settings: Ints


def cut_area(grid: Grid, meters: Measurements, partition: Partition, number: int) -> Cutting:
    """One area of a grid, given its own meters. Of their settings it keeps those that touch it."""
    own = partition.area == number
    part = cut_out(grid, own)
    buses = replace(part.grid.buses, internal=grid.buses.internal[part.buses])  # far ones too
    part = replace(part, grid=replace(part.grid, buses=buses))
    injector = None
    if meters.injector is not None:
        injector = meters.injector.copy()
        for element, kept in ((Element.LOAD, part.loads), (Element.GENERATOR, part.generators)):
            named = meters.element == element
            injector[named] = _places(kept, injector[named])
    settings, kept = own_settings(meters.settings, part.buses, part.branches, own)
    bus, branch = _places(part.buses, meters.bus), _places(part.branches, meters.branch)
    area = Area(
        number,
        without_switches_as_ties(part.grid, own[part.buses]),
        replace(meters, bus=bus, branch=branch, injector=injector, settings=settings),
        Partition(partition.area[part.buses], partition.names),
        own[part.buses],
        precedence=part.buses,
    )
    return Cutting(area, part, kept)


def own_settings(
    settings: Settings | None, buses: Ints, branches: Ints, own: Mask
) -> tuple[Settings | None, Ints]:
    """Those of the area with these buses and branches of a grid, and their positions."""
    if settings is None:
        return None, np.zeros(0, int)
    branch = _places(branches, settings.branch)
    kept = np.flatnonzero(np.where(settings.branch == AT_BUS, own[settings.bus], branch >= 0))
    settings = take(settings, kept)
    bus = _places(buses, settings.bus)
    return replace(settings, bus=bus, branch=branch[kept]) if len(kept) else None, kept


def _places(kept: Ints, positions: Ints) -> Ints:
    """Where positions lie among those that are kept, or else −1. A negative one stays."""
    size, least = max(kept.max(initial=0), positions.max(initial=0)) + 1, positions.min(initial=0)
    place = np.append(np.full(size, -1, np.int32), np.arange(least, 0, dtype=np.int32))
    place[kept] = np.arange(len(kept))
    return place[positions]
