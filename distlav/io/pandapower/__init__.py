"""pandapower networks, live or saved as JSON. Needs the extra `pandapower`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.grid.model import Grid
from distlav.io.pandapower.measurements import build_readings
from distlav.io.pandapower.network import build_grid
from distlav.io.pandapower.phases import with_phases
from distlav.io.pandapower.saved import load_net
from distlav.meters.readings import Measurements

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def from_net(net: pandapowerNet, phases: bool = False) -> tuple[Grid, Measurements | None]:
    """Return a net's grid, and `net.measurement` unless it is empty. The net is not changed."""
    return _convert(net, str(net.get("name") or "net"), "the pandapower net", phases)


def read_pandapower_json(
    path: str | PathLike[str], phases: bool = False
) -> tuple[Grid, Measurements | None]:
    """Read a file that `pandapower.to_json` wrote."""
    return _convert(load_net(Path(path)), Path(path).stem, str(path), phases)


def _convert(
    net: pandapowerNet, name: str, source: str, phases: bool
) -> tuple[Grid, Measurements | None]:
    grid = build_grid(net, name, source)
    readings = build_readings(net, grid, source)
    return with_phases(net, grid, readings, source) if phases else (grid, readings)
