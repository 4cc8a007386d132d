"""Faults with a place and a size, and what they do to a grid and to its readings."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, texts
from distlav.grid.model import Grid
from distlav.meters.readings import AT_BUS, Kind, Measurements
from distlav.meters.settings import NO_BUS, Setting, Settings
from distlav.simulation.circuit import wrap_angles
from distlav.simulation.requests import ALWAYS

OF_THE_GRID = ("branch", "bus")
HOLDING = ("stuck", "frozen")  # faults that show an earlier reading
_REACTIVE_SHARE = 0.3  # of a load that the file lacks
_SETTING_OF = {
    "open": Setting.STATUS,
    "closed": Setting.STATUS,
    "tap": Setting.RATIO,
    "shift": Setting.SHIFT,
    "shunt": Setting.SHUNT,
}


@dataclass(frozen=True)
class TrueFault:
    """A fault that was put in, in the words of the table `diagnoses`."""

    element: str
    id: str
    fault: str
    # A ratio, degrees, a reactance per unit, MVAr, MW, a factor, or a bias in sigmas; else NaN
    filed: float
    true: float
    place: int = field(repr=False)  # the position of its branch, bus or meter
    meters: tuple[int, ...] = field(default=(), repr=False)  # those that it makes lie
    hours: tuple[float, float] = field(default=ALWAYS, repr=False)


def switched(grid: Grid, places: Sequence[int] | Ints, closed: bool) -> Grid:
    """The grid with some branches closed, or open. If they are so already, it is itself."""
    places = np.asarray(places, int)
    if (grid.conducting[places] == closed).all():
        return grid
    ends = {end: getattr(grid.branches, end).copy() for end in ("closed_from", "closed_to")}
    for column in ends.values():
        column[places] = closed
    return dataclasses.replace(grid, branches=dataclasses.replace(grid.branches, **ends))


def true_grid(filed: Grid, faults: Sequence[TrueFault]) -> Grid:
    """The grid as it really is. Without a fault of the grid, that is `filed` itself."""
    if not any(fault.element in OF_THE_GRID for fault in faults):
        return filed
    changing = ("closed_from", "closed_to", "tap", "impedance", "reverse_impedance")
    branches = {name: getattr(filed.branches, name).copy() for name in changing}
    buses = {name: getattr(filed.buses, name).copy() for name in ("shunt", "load", "passive")}
    tap, shunt = branches["tap"], buses["shunt"]
    for fault in faults:
        k, true = fault.place, fault.true
        if fault.fault in ("open", "closed"):
            branches["closed_from"][k] = branches["closed_to"][k] = fault.fault == "closed"
        elif fault.fault == "tap":
            tap[k] *= true / abs(tap[k])
        elif fault.fault == "shift":
            tap[k] = abs(tap[k]) * np.exp(1j * np.radians(true))
        elif fault.fault == "reactance":
            for name in ("impedance", "reverse_impedance"):
                branches[name].imag[k] *= true / fault.filed
        elif fault.fault == "shunt":
            shunt.imag[k] = true / filed.base_mva
        elif fault.fault == "injection":
            buses["load"][k] = -true * (1 + 1j * _REACTIVE_SHARE) / filed.base_mva
            buses["passive"][k] = False
    return dataclasses.replace(
        filed,
        buses=dataclasses.replace(filed.buses, **buses),
        branches=dataclasses.replace(filed.branches, **branches),
    )


def distort(
    faults: Sequence[TrueFault], sound: Measurements, held: Floats, shown: Floats, bad: Mask
) -> None:
    """Put into `shown`, and mark in `bad`, what faulty meters show in place of `sound` readings.

    A meter that is stuck or frozen shows what is `held`. All are in the meters' own units.
    """
    for fault in faults:
        k = np.array(fault.meters, int)
        value = sound.value[k]
        if fault.fault in HOLDING:
            shown[k] = np.where(np.isnan(value), np.nan, held[k])
        elif fault.fault in ("dead", "injection"):
            shown[k] = 0
        elif fault.fault in ("reversed", "scaled"):
            shown[k] = value * (-1 if fault.fault == "reversed" else fault.true) + 0.0  # never −0
        elif fault.fault == "biased":
            shown[k] = value + fault.true * sound.sigma[k]
        elif fault.fault == "clock":
            turned = value * sound.scale[k] + np.radians(fault.true)
            shown[k] = wrap_angles(np.full(len(k), Kind.VA), turned) / sound.scale[k]
        bad[k] = True


def reported_settings(grid: Grid, faults: Iterable[TrueFault]) -> Settings | None:
    """The statuses, taps and shunts that any of the faults touch, as they stand in `grid`."""
    places = sorted({(_SETTING_OF[f.fault], f.place) for f in faults if f.fault in _SETTING_OF})
    if not places:
        return None
    kind, place = np.array(places, np.int32).T
    at_bus = kind == Setting.SHUNT
    bus, branch = np.where(at_bus, place, NO_BUS), np.where(at_bus, AT_BUS, place)
    tap = grid.branches.tap[branch]
    by_kind = {
        Setting.STATUS: grid.conducting[branch],
        Setting.RATIO: abs(tap),
        Setting.SHIFT: np.angle(tap, deg=True),
        Setting.SHUNT: grid.buses.shunt[bus].imag * grid.base_mva,
    }
    value = np.select([kind == each for each in by_kind], list(by_kind.values()))
    return Settings(kind.astype(np.int8), bus, branch, value, texts([""] * len(kind)))
