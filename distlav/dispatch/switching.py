"""New settings for an area that is already cut out and dealt."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distlav.areas.area import Area, own_settings, without_switches_as_ties
from distlav.core.arrays import Complexes, Ints, Mask
from distlav.grid.model import Grid
from distlav.meters.settings import SET_COLUMNS, Settings


@dataclass(frozen=True, eq=False)
class Switching:
    """All that settings change in an area's grid, unless that has phases."""

    branches: dict[str, np.ndarray]
    shunt: Complexes
    settings: Settings | None

    @classmethod
    def of(
        cls, grid: Grid, settings: Settings | None, buses: Ints, branches: Ints, own: Mask
    ) -> Switching:
        """For the area with these rows of the whole grid, which is under its `settings`."""
        return cls(
            {name: getattr(grid.branches, name).take(branches) for name in SET_COLUMNS},
            np.where(own[buses], grid.buses.shunt[buses], 0),
            own_settings(settings, buses, branches, own)[0],
        )

    def applied_to(self, area: Area) -> Area:
        grid = replace(
            area.grid,
            buses=replace(area.grid.buses, shunt=self.shunt),
            branches=replace(area.grid.branches, **self.branches),
        )
        readings = replace(area.readings, settings=self.settings)
        return replace(area, grid=without_switches_as_ties(grid, area.own), readings=readings)
