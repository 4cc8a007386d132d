"""The units that each kind of reading may have, and the sigma that it gets by default."""

from __future__ import annotations

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints
from distlav.grid.model import Grid
from distlav.io.tables.cells import NOTHING
from distlav.meters.readings import KIND_NAMES, Kind, default_scale
from distlav.meters.settings import SETTING_NAMES, Setting

# While rows are read, a setting's kind counts on from the meters'.
FIRST_SETTING = len(Kind)
TYPE_NAMES: list[str] = [*KIND_NAMES, *SETTING_NAMES]

_DEGREES = {"deg": 1.0, "rad": 180 / np.pi}

# Each unit as a multiple of the kind's first one. NaN: that depends on the grid's bases.
UNITS: dict[Kind, dict[str, float]] = {
    Kind.VM: {"pu": 1.0, "%": 0.01, "kV": np.nan, "V": np.nan},
    Kind.VA: _DEGREES,
    Kind.P: {"MW": 1.0, "kW": 1e-3, "W": 1e-6, "GW": 1e3, "pu": np.nan},
    Kind.Q: {"MVAr": 1.0, "kVAr": 1e-3, "VAr": 1e-6, "GVAr": 1e3, "pu": np.nan},
    Kind.IM: {"kA": 1.0, "A": 1e-3, "pu": np.nan},
    Kind.IA: _DEGREES,
}
# Of a setting, into its own first unit. A status or a position has none, whatever its cell says.
_SETTING_UNITS: dict[int, dict[str, float]] = {
    FIRST_SETTING + Setting.RATIO: {"pu": 1.0, "%": 0.01},
    FIRST_SETTING + Setting.SHIFT: _DEGREES,
    FIRST_SETTING + Setting.SHUNT: UNITS[Kind.Q],
}
OTHER_UNITS = [unit.lower() for known in UNITS.values() for unit in list(known)[1:] if unit != "pu"]
_SPELLINGS = {
    "°": "deg",
    "degree": "deg",
    "degrees": "deg",
    "radian": "rad",
    "radians": "rad",
    "perunit": "pu",
}
_VOLTS = {"kV": 1.0, "V": 1e-3}

# Per unit or radians, by Kind.
DEFAULT_SIGMA = np.array([0.004, np.radians(0.1), 0.01, 0.01, 0.01, np.radians(0.1)])


def unit_scale(grid: Grid, kind: Kind, unit: str, bus: Ints) -> Floats:
    """What turns readings in `unit` into per unit or radians; NaN for want of a base voltage."""
    if unit in _VOLTS:
        return _VOLTS[unit] / grid.buses.base_kv[bus]
    if unit in ("pu", "rad"):
        return np.ones(len(bus))
    return UNITS[kind][unit] * default_scale(grid, np.full(len(bus), kind), bus)


def read_scales(grid: Grid, kind: Ints, bus: Ints, units: pl.Series | None) -> Floats:
    """The scale of each reading: 0 if its unit does not suit it, NaN if it needs a base voltage."""
    meter = kind < FIRST_SETTING
    scale = np.where(meter, default_scale(grid, kind * meter, bus), 1.0)
    if units is None:
        return scale
    plain = plain_units(units)
    given = ~plain.fill_null("").is_in(NOTHING).to_numpy()
    scale[given & (meter | np.isin(kind, list(_SETTING_UNITS)))] = 0
    present = set(plain.unique())
    for one_kind, known in UNITS.items():
        for unit in known:
            if unit.lower() in present:
                rows = plain.eq_missing(unit.lower()).to_numpy() & (kind == one_kind)
                scale[rows] = unit_scale(grid, one_kind, unit, bus[rows])
    for setting, known in _SETTING_UNITS.items() if not meter.all() else ():
        for unit, factor in known.items():
            rows = plain.eq_missing(unit.lower()).to_numpy() & (kind == setting)
            scale[rows] = grid.base_mva if np.isnan(factor) else factor
    return scale


def plain_units(units: pl.Series) -> pl.Series:
    return units.str.to_lowercase().str.replace_all(r"[\s.\[\]()]", "").replace(_SPELLINGS)


def units_of(kind: int) -> list[str]:
    return list(UNITS[Kind(kind)] if kind < FIRST_SETTING else _SETTING_UNITS[kind])


def name_units(grid: Grid, kind: Ints, bus: Ints, scale: Floats) -> pl.Series:
    """The unit that has each scale; null where none has."""
    names: list[str | None] = [None]
    choice = np.zeros(len(kind), np.int32)
    for one_kind, known in UNITS.items():
        for unit in known:
            rows = np.flatnonzero((kind == one_kind) & (choice == 0))
            fits = np.isclose(scale[rows], unit_scale(grid, one_kind, unit, bus[rows]), 1e-14, 0)
            choice[rows[fits]] = len(names)
            names.append(unit)
    return pl.Series(names).gather(choice)
