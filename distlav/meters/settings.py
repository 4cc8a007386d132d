"""Readings of the grid itself: statuses, taps and shunts. Each holds until it changes."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, Texts, texts
from distlav.grid.energising import energised, is_whole
from distlav.grid.model import Grid
from distlav.grid.phases import first_of_run

NO_BUS = -1  # in `Settings.bus`: the setting is of the whole branch
# The columns of `Branches` that settings change.
SET_COLUMNS = (
    "impedance",
    "reverse_impedance",
    "shunt_from",
    "shunt_to",
    "tap",
    "closed_from",
    "closed_to",
)


class Setting(IntEnum):
    """What a setting is of. The lower-case name is the `type` in files."""

    STATUS = 0  # 1 closed, 0 open
    RATIO = 1  # the magnitude of `Branches.tap`
    SHIFT = 2  # its angle, in degrees
    TAP = 3  # a position in `Grid.tap_steps`
    SHUNT = 4  # all of a bus's MVAr at 1 pu, positive for a capacitor


SETTING_NAMES = texts(setting.name.lower() for setting in Setting)


@dataclass(frozen=True, eq=False)
class Settings:
    """The settings in force at one time, one entry for each kind and place.

    A status with a bus is of the branch's end there. Without one it is of both ends, and of every
    winding of a three-winding transformer, whose first winding is `branch`.
    """

    kind: Ints  # of Setting
    bus: Ints  # position in the grid's buses; NO_BUS for all but shunts and the status of an end
    branch: Ints  # position in the grid's branches; AT_BUS for a shunt
    value: Floats  # NaN: not reported yet, so the grid file's own holds
    id: Texts  # "" where there is none

    def __len__(self) -> int:
        return len(self.kind)

    def with_values(self, value: Floats) -> Settings:
        """Return the same settings at another time."""
        return dataclasses.replace(self, value=np.asarray(value, float))


def in_force(grid: Grid, settings: Settings | None) -> Grid:
    """The grid with its switches, taps and shunts as reported. A ratio overrides a position."""
    if settings is None or np.isnan(settings.value).all():
        return grid

    def reported(kind: Setting) -> tuple[Ints, Ints, Floats]:
        rows = (settings.kind == kind) & ~np.isnan(settings.value)
        return settings.bus[rows], settings.branch[rows], settings.value[rows]

    _, branch, position = reported(Setting.TAP)
    if len(branch):
        grid = grid.at_tap_steps(grid.tap_steps.find(branch, position))
    tap, shunt = grid.branches.tap.copy(), grid.buses.shunt.copy()
    _, branch, ratio = reported(Setting.RATIO)
    tap[branch] *= ratio / abs(tap[branch])
    if grid.multiphase:  # the ratio is that of the whole winding
        element, factor = first_of_run(grid.branches.id), np.ones(len(tap), complex)
        factor[element[branch]] = tap[branch] / grid.branches.tap[branch]
        tap = grid.branches.tap * factor[element]
    _, branch, shift = reported(Setting.SHIFT)
    tap[branch] = abs(tap[branch]) * np.exp(1j * np.radians(shift))
    bus, _, mvar = reported(Setting.SHUNT)
    shunt.imag[bus] = mvar / grid.base_mva
    closed_from, closed_to = _closed_ends(grid, *reported(Setting.STATUS))
    branches = dataclasses.replace(
        grid.branches, tap=tap, closed_from=closed_from, closed_to=closed_to
    )
    filed = grid.branches.closed_from, grid.branches.closed_to
    grid = dataclasses.replace(
        grid, buses=dataclasses.replace(grid.buses, shunt=shunt), branches=branches
    )
    switched = not np.array_equal(filed, (closed_from, closed_to))
    return energised(grid) if grid.multiphase and switched and is_whole(grid) else grid


def switched_buses(grid: Grid, settings: Settings | None) -> Mask:
    """The buses in service at branches whose status is among the settings. With phases, none."""
    found, branches = np.zeros(len(grid.buses), bool), grid.branches
    if settings is not None and not grid.multiphase:
        reported, first = np.zeros(len(branches), bool), whole_branches(grid)
        reported[first[settings.branch[settings.kind == Setting.STATUS]]] = True
        found[branches.from_bus[reported[first]]] = found[branches.to_bus[reported[first]]] = True
    return found & grid.buses.in_service


def whole_branches(grid: Grid) -> Ints:
    """For each entry of `branches`, the first winding or conductor of the same element."""
    branches = grid.branches
    if grid.multiphase:
        return first_of_run(branches.id)
    first, star = np.arange(len(branches)), np.flatnonzero(grid.buses.internal[branches.to_bus])
    by_id: dict[str, int] = {}
    first[star] = [by_id.setdefault(branches.id[k], k) for k in star.tolist()]
    return first


def _closed_ends(grid: Grid, bus: Ints, branch: Ints, status: Floats) -> tuple[Mask, Mask]:
    """An end is closed if its own status and its branch's both say so, where they are reported."""
    branches, first, of_end = grid.branches, whole_branches(grid), bus != NO_BUS
    of_branch = np.full(len(branches), np.nan)
    np.fmin.at(of_branch, first[branch[~of_end]], status[~of_end])
    places = first[branch[of_end]] * len(grid.buses) + bus[of_end]  # with phases, of one conductor

    def closed(at: Ints, filed: Mask) -> Mask:
        said, end = of_branch[first], first * len(grid.buses) + at
        for value in (1, 0):
            here = np.isin(end, places[status[of_end] == value])
            said[here] = np.fmin(said[here], value)
        return np.where(np.isnan(said), filed, said != 0)

    return (
        closed(branches.from_bus, branches.closed_from),
        closed(branches.to_bus, branches.closed_to),
    )
