"""Grids with bus couplers and with several units at a bus, and readings made by hand."""

from dataclasses import replace

import numpy as np

from distlav.grid.columns import stack
from distlav.grid.model import Branches, Buses
from distlav.meters.settings import NO_BUS, Setting, Settings


def with_coupler(grid, bus, moved):
    """The bus gets a second bar, `{bus}b`, with the `moved` branches, behind the coupler `C`."""
    old, new, branches = grid.buses.position[bus], len(grid.buses), grid.branches
    on_bar = np.isin(branches.id, moved)
    ends = {
        name: np.where(on_bar & (getattr(branches, name) == old), new, getattr(branches, name))
        for name in ("from_bus", "to_bus")
    }
    bar = Buses.build([f"{bus}b"], passive=True, stored_voltage=grid.buses.stored_voltage[old])
    coupler = Branches.build(["C"], old, new, 0)
    return replace(
        grid, buses=stack([grid.buses, bar]), branches=stack([replace(branches, **ends), coupler])
    )


def opened(grid, *ids):
    closed = grid.branches.closed_from & ~np.isin(grid.branches.id, ids)
    return replace(grid, branches=replace(grid.branches, closed_from=closed, closed_to=closed))


def statuses(grid, values):
    """Settings from a mapping of branch ids to 1 or 0."""
    branch = np.array([grid.branches.id.tolist().index(name) for name in values])
    kind, bus = np.full(len(branch), Setting.STATUS), np.full(len(branch), NO_BUS)
    ids = np.array([f"CB {name}" for name in values], object)
    return Settings(kind, bus, branch, np.array(list(values.values()), float), ids)


def without(readings, grid, *buses):
    """The meters but those at the buses, on their branches, and their neighbours' injections."""
    f, t = grid.branches.from_bus, grid.branches.to_bus
    dark = np.isin(grid.buses.id, buses)
    touching = dark[f] | dark[t]
    near = np.isin(np.arange(len(dark)), np.r_[f[touching], t[touching]])
    injection = (readings.branch < 0) & (readings.kind >= 2)
    lost = dark[readings.bus] | np.append(touching, False)[readings.branch]
    return readings.select(~(lost | (injection & near[readings.bus])))
