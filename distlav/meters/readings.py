"""Meters and their readings, as every reader delivers them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, Texts, texts
from distlav.grid.columns import stack
from distlav.grid.model import Grid
from distlav.grid.phases import phase_names
from distlav.meters.settings import Settings

AT_BUS = -1  # in `Measurements.branch`: the meter reads the bus itself
ALL_AT_BUS = -1  # in `Measurements.injector`: all of the bus's loads, or generators, together
TOTAL = -1  # in `Measurements.across`: the sum over the conductors of the bus
SWITCHED_OFF = 1e10  # a sigma, in per unit, from which a meter says nothing


class Kind(IntEnum):
    """What a meter reads. The lower-case name is the `type` in files."""

    VM = 0
    VA = 1
    P = 2
    Q = 3
    IM = 4
    IA = 5


KIND_NAMES = texts(kind.name.lower() for kind in Kind)


class Element(IntEnum):
    """Which part of a bus's injection a meter of P or Q reads."""

    NONE = 0  # all of it; also any other kind of meter
    LOAD = 1
    GENERATOR = 2


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """One snapshot of readings, one entry a meter, in the input's order and units.

    A flow is positive from the bus into the branch; an injection is generation minus load.
    A load's meter is positive when it consumes, so its scale is negative.
    """

    kind: Ints  # of Kind
    bus: Ints  # position in the grid's buses
    branch: Ints  # position in the grid's branches, which has an end at `bus`; or AT_BUS
    value: Floats  # NaN: the meter did not report
    sigma: Floats  # 0: holds exactly; inf: switched off
    scale: Floats  # value * scale is per unit or radians; negative where the input's sign differs
    id: Texts | None = None  # None: the meters go by their numbers, from 1
    device: Texts | None = None  # the remote or phasor unit that sends it, or ""; None: all ""
    element: Ints | None = None  # of Element; None: all NONE
    injector: Ints | None = None  # with `element`: position in the grid's loads or generators
    across: Ints | None = None  # with phases: a pair's second one, TOTAL, or 0; None: all 0
    settings: Settings | None = None  # statuses, taps and shunts, which are no meters

    def __len__(self) -> int:
        return len(self.kind)

    def __repr__(self) -> str:
        counts = zip(KIND_NAMES, np.bincount(self.kind, minlength=len(Kind)), strict=True)
        return f"<Measurements: {', '.join(f'{n:,} {name}' for name, n in counts if n)}>"

    def ids(self, which: Ints | None = None) -> Texts:
        """The ids of all meters, or of those at the given positions."""
        positions = np.arange(len(self)) if which is None else np.asarray(which)
        ids: Any = positions + 1 if self.id is None else self.id[positions]
        return ids if ids.dtype == object else texts(ids)  # numbers become text only when asked for

    def id_numbers(self) -> Ints | None:
        """The ids, if they are kept as numbers of 32 bits, from 0 up."""
        ids: Any = np.arange(1, len(self) + 1, dtype=np.int32) if self.id is None else self.id
        return ids if ids.dtype == np.int32 and ids.min(initial=0) >= 0 else None

    def devices(self) -> Texts:
        """Each meter's device, or "" where it has none."""
        return _filled(self, "device")

    def elements(self) -> Ints:
        """Each meter's `Element`."""
        return _filled(self, "element")

    def second_phases(self) -> Ints:
        """`across`, also where no meter has it."""
        return _filled(self, "across")

    def select(self, which: Ints | Mask) -> Measurements:
        """Return some of the meters, under the ids that they have here."""
        positions = np.arange(len(self))[which]
        columns = {name: column[positions] for name, column in self.columns().items()}
        return Measurements(**columns, id=self.ids(positions), settings=self.settings)

    def columns(self) -> dict[str, Any]:
        """The arrays that are present, by name, without the ids."""
        columns = {name: getattr(self, name) for name in (*_NUMERIC_COLUMNS, *BLANKS)}
        return {name: column for name, column in columns.items() if column is not None}

    def with_values(self, value: Floats) -> Measurements:
        """Return the same meters with other readings."""
        return dataclasses.replace(self, value=np.asarray(value, float))


_NUMERIC_COLUMNS = ("kind", "bus", "branch", "value", "sigma", "scale")
# The optional columns, and what each holds for a meter to which it does not apply.
BLANKS: dict[str, Any] = {
    "device": "",
    "element": Element.NONE,
    "injector": ALL_AT_BUS,
    "across": 0,
}


def _filled(readings: Measurements, name: str) -> np.ndarray:
    column, blank = getattr(readings, name), BLANKS[name]
    if column is None:
        return np.full(len(readings), blank, object if isinstance(blank, str) else np.int32)
    return column


def no_meters() -> Measurements:
    whole, real = np.zeros(0, np.int32), np.zeros(0)
    return Measurements(whole.astype(np.uint8), whole, whole, real, real, real)


def join(parts: list[Measurements]) -> Measurements:
    """Put several sets of meters one after another."""
    if len(parts) == 1:
        return parts[0]
    columns = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _NUMERIC_COLUMNS}
    for name in BLANKS:
        if any(getattr(part, name) is not None for part in parts):
            columns[name] = np.concatenate([_filled(part, name) for part in parts])
    if any(part.id is not None for part in parts):
        columns["id"] = np.concatenate([part.ids() for part in parts])
    settings = [part.settings for part in parts if part.settings is not None]
    return Measurements(**columns, settings=stack(settings) if settings else None)


def meter_phases(grid: Grid, readings: Measurements) -> Texts:
    """Each meter's `phase`, as files give it."""
    across, own = readings.second_phases(), grid.buses.phase[readings.bus]
    joint = np.where((across > 0) & (np.maximum(own, across) > 4), "-", "").astype(object)
    names = phase_names(own) + joint + phase_names(across.clip(0))
    is_power = (readings.kind == Kind.P) | (readings.kind == Kind.Q)
    return np.where(across == TOTAL, np.where(is_power, "", "total").astype(object), names)


def wrap_angles(numbers: Floats, kind: Ints, scale: Floats) -> Floats:
    """Bring those of the meters of angles within half a turn of zero, in place."""
    angles = np.flatnonzero((kind == Kind.VA.value) | (kind == Kind.IA.value))
    numbers[angles] = np.angle(np.exp(1j * scale[angles] * numbers[angles])) / scale[angles]
    return numbers


def default_scale(grid: Grid, kind: Ints, bus: Ints) -> Floats:
    """The scale of readings in pu, degrees, MW, MVAr and kA; NaN for kA without a base kV."""
    per_kind = np.array([1, np.pi / 180, 1 / grid.base_mva, 1 / grid.base_mva, 0, np.pi / 180])
    scale = per_kind[kind]
    current = kind == Kind.IM
    scale[current] = grid.per_ka(bus[current])
    return scale
