"""The one way in for a grid: tells the format, and calls its reader."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from distlav.grid.model import Grid
from distlav.io.cases import read_named_case
from distlav.io.matpower import read_matpower
from distlav.meters.readings import Measurements


def read_grid(source: str | PathLike[str]) -> Grid:
    """Read a grid from a file, or a public case by its name, such as `case118`."""
    return read_case(source)[0]


def read_case(source: str | PathLike[str]) -> tuple[Grid, Measurements | None]:
    """Read a grid, and the readings that its file holds, if any."""
    path = Path(source)
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        return read_named_case(path.name), None
    return read_matpower(path), None
