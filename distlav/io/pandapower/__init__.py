"""pandapower networks, live or saved as JSON. Needs the extra `pandapower`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.grid.model import Grid
from distlav.io.pandapower.measurements import build_readings
from distlav.io.pandapower.network import build_grid
from distlav.io.pandapower.saved import load_net
from distlav.meters.readings import Measurements

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def from_net(net: pandapowerNet) -> tuple[Grid, Measurements | None]:
    """Return a net's grid, and `net.measurement` unless it is empty. The net is not changed."""
    source = "the pandapower net"
    grid = build_grid(net, str(net.get("name") or "net"), source)
    return grid, build_readings(net, grid, source)


def read_pandapower_json(path: str | PathLike[str]) -> tuple[Grid, Measurements | None]:
    """Read a file that `pandapower.to_json` wrote."""
    net = load_net(Path(path))
    grid = build_grid(net, Path(path).stem, str(path))
    return grid, build_readings(net, grid, str(path))
