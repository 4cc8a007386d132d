"""A forecast for a whole grid, cut into its areas."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from distlav.areas.area import cut_area
from distlav.grid.model import Grid
from distlav.meters.readings import Measurements
from distlav.partition.model import Partition

if TYPE_CHECKING:
    from distlav.io.forecast import Forecast


class ForecastByArea:
    def __init__(self, forecast: Forecast, grid: Grid, partition: Partition | None) -> None:
        """Without a `partition`, the grid is one area."""
        self._forecast, rows = forecast, forecast.rows
        if partition is None:
            self._parts = [(np.arange(len(rows)), rows)]
            return
        places = [np.flatnonzero(partition.area[rows.bus] == k) for k in range(len(partition))]
        self._parts = [
            (own, cut_area(grid, rows.select(own), partition, number).area.readings)
            for number, own in enumerate(places)
        ]

    def at(self, time: object) -> list[Measurements]:
        whole = self._forecast.at(time)
        return [
            replace(rows, value=whole.value[own], sigma=whole.sigma[own])
            for own, rows in self._parts
        ]
