"""power-grid-model's JSON input, as its symmetric or its asymmetric state estimation sees it."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np

from distlav.grid.model import Grid
from distlav.io.power_grid_model.dataset import Dataset
from distlav.io.power_grid_model.network import build_grid
from distlav.io.power_grid_model.phases import with_phases
from distlav.io.power_grid_model.sensors import build_readings
from distlav.meters.readings import Measurements


def read_power_grid_model(
    path: str | PathLike[str], phases: bool = False
) -> tuple[Grid, Measurements | None]:
    """Return the file's grid, and its sensors' readings if it has any."""
    dataset = Dataset(Path(path))
    with np.errstate(all="ignore"):  # what overflows is refused by name afterwards
        grid = build_grid(dataset)
        if phases:
            return with_phases(dataset, grid)
        return grid, build_readings(dataset, grid)
