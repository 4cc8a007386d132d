"""A net's buses, then the star point of each `trafo3w`."""

from __future__ import annotations

import contextlib
import json
from typing import TYPE_CHECKING

import numpy as np

from distlav.core.arrays import Floats, Mask, texts
from distlav.grid.columns import take
from distlav.grid.injectors import Injectors
from distlav.grid.model import Buses
from distlav.io.assembly import (
    BASE_MVA,
)
from distlav.io.pandapower.models import (
    Models,
    bus_positions,
    in_service,
    numbers,
)

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def from_tables(injectors: Injectors, *tables: str) -> Mask:
    return np.array([name.partition(" ")[0] in tables for name in injectors.id], bool)


def read_buses(
    net: pandapowerNet, models: Models, loads: Injectors, generators: Injectors, source: str
) -> Buses:
    own, size = len(net.bus), len(models.base_kv)
    inner = [f"trafo3w {k} star" for k in net.trafo3w.index]
    gens, grids = net.gen[in_service(net, "gen")], net.ext_grid[in_service(net, "ext_grid")]
    links = net.dcline[in_service(net, "dcline")]
    at_gen = bus_positions(net, "gen", "bus", source, gens)
    at_grid = bus_positions(net, "ext_grid", "bus", source, grids)
    sending, receiving = (
        bus_positions(net, "dcline", end, source, links) for end in ("from_bus", "to_bus")
    )

    stored, regulated = np.ones(size, complex), np.zeros(size, bool)
    held = grids.vm_pu * np.exp(1j * np.radians(grids.va_degree.astype(float)))
    for at, voltage in (
        (sending, links.vm_from_pu),
        (receiving, links.vm_to_pu),
        (at_gen, gens.vm_pu),
        (at_grid, held),
    ):
        stored[at], regulated[at] = np.nan_to_num(voltage.to_numpy(complex), nan=1), True
    # As in pandapower's own model, static generators count against the load.
    generation = take(generators, from_tables(generators, "gen", "dcline")).total(size)
    connected = np.r_[loads.bus[loads.in_service], generators.bus[generators.in_service]]
    lowest, highest = numbers(net.bus, "min_vm_pu"), numbers(net.bus, "max_vm_pu")
    details = [np.where(lowest > 0, lowest, np.nan), highest, *_coordinates(net)]
    vm_min, vm_max, x, y = np.pad(details, ((0, 0), (0, len(inner))), constant_values=np.nan)
    zones = net.bus.zone.astype(object).where(net.bus.zone.notna(), "")
    return Buses.build(
        texts([*net.bus.index, *inner]),
        base_kv=models.base_kv,
        shunt=models.shunt,
        load=np.nan_to_num(models.demand),
        generation=generation / BASE_MVA,
        passive=~np.isin(np.arange(size), connected),
        regulated=regulated,
        reference=np.isin(np.arange(size), np.r_[at_grid, at_gen[gens.slack.to_numpy(bool)]]),
        stored_voltage=stored,
        in_service=np.r_[in_service(net, "bus"), in_service(net, "trafo3w")],
        internal=np.arange(size) >= own,
        zone=texts([*(str(zone).removesuffix(".0") for zone in zones), *[""] * len(inner)]),
        vm_min=vm_min,
        vm_max=vm_max,
        x=x,
        y=y,
    )


def _coordinates(net: pandapowerNet) -> Floats:
    """The x and the y of each bus whose `geo` is a point in GeoJSON."""
    points = np.full((len(net.bus), 2), np.nan)
    for point, geo in zip(points, net.bus.get("geo", ()), strict=False):
        if isinstance(geo, str):
            with contextlib.suppress(ValueError, TypeError, LookupError, RecursionError):
                point[:] = json.loads(geo)["coordinates"][:2]
    return points.T
