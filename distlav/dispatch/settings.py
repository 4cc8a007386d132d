"""The statuses, taps and shunts that a caller gives to `solve`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from distlav.core.arrays import texts
from distlav.core.errors import DistlavError, name_some
from distlav.grid.columns import stack, take
from distlav.grid.model import Grid
from distlav.meters.readings import AT_BUS
from distlav.meters.settings import NO_BUS, SETTING_NAMES, Setting, Settings

_FORM = "{'status': {branch: 0}, 'ratio': {branch: 1.05}, 'shunt': {bus: 20.0}}"


def given_settings(given: Any, reported: Settings | None, grid: Grid) -> Settings | None:
    """`Settings` replace the readings' own. A mapping from types to ids and values amends them."""
    if given is None or isinstance(given, Settings):
        return reported if given is None else given
    if not isinstance(given, Mapping) or not all(hasattr(v, "items") for v in given.values()):
        raise DistlavError(f"give `settings` as a snapshot of a series has them, or as {_FORM}.")
    parts = [_of_type(name, dict(values.items()), grid) for name, values in given.items()]
    if reported is not None:
        parts.append(take(reported, ~_overruled(reported, parts)))
    return stack(parts) if parts else None


def check_settings(settings: Settings | None, grid: Grid) -> None:
    if settings is None:
        return
    kind, value, is_shunt = settings.kind, settings.value, settings.kind == Setting.SHUNT
    place = np.where(is_shunt, settings.bus, settings.branch)
    fits = (place >= 0) & (place < np.where(is_shunt, len(grid.buses), len(grid.branches)))
    if np.shape(value) != np.shape(kind) or not (fits & (settings.bus < len(grid.buses))).all():
        raise DistlavError(
            f"the settings belong to another grid. Read them again with {grid.name}."
        )
    taps = np.flatnonzero(kind == Setting.TAP)
    no_position = np.zeros(len(kind), bool)
    no_position[taps] = grid.tap_steps.find(settings.branch[taps], np.nan_to_num(value[taps])) < 0
    faults = {
        "Give a finite number": np.isinf(value),
        "Give 1 for closed or 0 for open": (kind == Setting.STATUS) & (value != 0) & (value != 1),
        "Give it per unit, above 0": (kind == Setting.RATIO) & (value <= 0),
        "The grid file numbers no such position: give one that it has, or a ratio": no_position,
    }
    for remedy, wrong in faults.items():
        for k in np.flatnonzero(wrong & ~np.isnan(value)):
            name = (
                f"bus {grid.buses.id[place[k]]}"
                if is_shunt[k]
                else f"branch {grid.branches.id[place[k]]}"
            )
            raise DistlavError(
                f"the {SETTING_NAMES[kind[k]]} of {name} cannot be {value[k]:g}. {remedy}."
            )


def _of_type(name: str, values: dict[Any, Any], grid: Grid) -> Settings:
    if name not in SETTING_NAMES.tolist():
        raise DistlavError(f"there is no setting {name!r}. Use one of {', '.join(SETTING_NAMES)}.")
    kind, ids = Setting[name.upper()], texts(values)
    of_bus = kind == Setting.SHUNT
    known = (grid.buses if of_bus else grid.branches).id.tolist()
    first = dict(zip(reversed(known), range(len(known) - 1, -1, -1), strict=True))
    if unknown := [label for label in ids.tolist() if label not in first]:
        raise DistlavError(
            f"got a {name} for {name_some(unknown)}, but there is no such "
            f"{'bus' if of_bus else 'branch'}. Use the ids of the result's tables."
        )
    try:
        value = np.array(list(values.values()), float).reshape(len(ids))
    except (TypeError, ValueError):
        raise DistlavError(f"each {name} must be one number, as in {_FORM}.") from None
    place = np.array([first[label] for label in ids.tolist()], np.int32)
    nowhere = np.full_like(place, AT_BUS if of_bus else NO_BUS)
    bus, branch = (place, nowhere) if of_bus else (nowhere, place)
    return Settings(
        np.full(len(ids), kind, np.int8), bus, branch, value, np.full(len(ids), "", object)
    )


def _overruled(reported: Settings, given: list[Settings]) -> np.ndarray:
    """The reports of what has been given anew. A new position also replaces a ratio or a shift."""
    overruled = np.zeros(len(reported), bool)
    for part in filter(len, given):
        kind = part.kind[0]
        kinds = [kind, Setting.RATIO, Setting.SHIFT] if kind == Setting.TAP else [kind]
        ours, theirs = (s.bus if kind == Setting.SHUNT else s.branch for s in (reported, part))
        overruled |= np.isin(reported.kind, kinds) & np.isin(ours, theirs)
    return overruled
