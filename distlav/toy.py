"""A tiny case whose solve runs, and so compiles, nearly every kernel."""

from __future__ import annotations

import numpy as np

from distlav.grid.model import Branches, Buses, Grid
from distlav.linalg.inverse import invert
from distlav.meters.readings import AT_BUS, Kind, Measurements

_BUSES = 8


def kernels_are_cached() -> bool:
    return bool(invert.builds())


def toy_case() -> tuple[Grid, Measurements]:
    """An idle chain, metered at each bus and line, where two bad meters tie with two good ones."""
    buses, lines = np.arange(_BUSES), np.arange(_BUSES - 1)
    grid = Grid("toy", 1, Buses.build(buses), Branches.build(lines, lines, lines + 1, 0.1j))
    bus, branch = np.r_[buses, lines, lines + 1], np.r_[np.full(_BUSES, AT_BUS), lines, lines]
    kind = np.repeat([Kind.P, Kind.Q, Kind.VM], [len(bus), len(bus), _BUSES]).astype(np.uint8)
    bus, branch = np.r_[bus, bus, buses], np.r_[branch, branch, branch[:_BUSES]]
    value = (kind == Kind.VM) + (kind == Kind.P) * (branch == 0) * (1.0 - 2 * bus)
    ones = np.ones(len(kind))
    return grid, Measurements(kind, bus, branch, value, 0.01 * ones, ones)
