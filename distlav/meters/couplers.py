"""Switches whose status is reported, and which may so open or close in any snapshot."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distlav.core.arrays import Mask
from distlav.grid.admittance import switches
from distlav.grid.model import Grid
from distlav.meters.settings import Setting, Settings


def couplers(grid: Grid, settings: Settings | None) -> Mask:
    found = switches(grid.branches)
    if settings is None or not found.any():
        return np.zeros_like(found)
    ids = grid.branches.id
    reported = set(ids[settings.branch[settings.kind == Setting.STATUS]].tolist())
    found[found] = [name in reported for name in ids[found].tolist()]
    return found


def with_couplers_closed(grid: Grid, settings: Settings | None) -> Grid:
    """The grid to cut into areas, so that no border runs through a coupler at any time."""
    found, branches = couplers(grid, settings), grid.branches
    if not found.any():
        return grid
    closed_from, closed_to = branches.closed_from | found, branches.closed_to | found
    return replace(grid, branches=replace(branches, closed_from=closed_from, closed_to=closed_to))
