"""The table of a grid's buses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, texts
from distlav.grid.columns import column, text_column
from distlav.grid.injectors import Injectors
from distlav.grid.phases import NEAR_GROUND, first_of_run, phase_names


@dataclass(frozen=True, eq=False)
class Buses:
    """One entry a bus, in the file's order. Powers and admittances are per unit."""

    id: Texts
    base_kv: (
        Floats  # line to line, but of a conductor line to neutral; NaN where the file does not say
    )
    shunt: Complexes  # admittance to ground, part of the grid and not of the injection
    load: Complexes
    generation: Complexes
    passive: Mask  # nothing is connected that could inject: no load, generator or DC line
    regulated: Mask  # a generator holds the magnitude, in a power flow
    reference: Mask
    stored_voltage: Complexes  # a solve reads only the angle of a reference bus
    in_service: Mask
    internal: Mask  # made by a reader, as a star point is; result files leave it out
    area: Texts  # the file's own area and zone; "" where it has none
    zone: Texts
    station: Texts  # the substation that the file puts it in; "" where it names none
    vm_min: Floats  # NaN where there is no limit
    vm_max: Floats
    x: Floats  # where the file draws it, or its longitude and latitude; else NaN
    y: Floats
    phase: Ints  # 0 in a balanced grid; else each entry is a conductor, and a bus's are adjacent
    floating: Mask  # in an ungrounded zone

    @classmethod
    def build(
        cls,
        id: ArrayLike,
        *,
        base_kv: ArrayLike = np.nan,
        shunt: ArrayLike = 0,
        load: ArrayLike = 0,
        generation: ArrayLike = 0,
        passive: ArrayLike = False,
        regulated: ArrayLike = False,
        reference: ArrayLike = False,
        stored_voltage: ArrayLike = 1,
        in_service: ArrayLike = True,
        internal: ArrayLike = False,
        area: ArrayLike = "",
        zone: ArrayLike = "",
        station: ArrayLike = "",
        vm_min: ArrayLike = np.nan,
        vm_max: ArrayLike = np.nan,
        x: ArrayLike = np.nan,
        y: ArrayLike = np.nan,
        phase: ArrayLike = 0,
        floating: ArrayLike = False,
    ) -> Buses:
        """Build the table from columns; a single value stands for every bus."""
        ids = texts(np.asarray(id))
        size = len(ids)
        return cls(
            id=ids,
            base_kv=column(base_kv, size, float),
            shunt=column(shunt, size, complex),
            load=column(load, size, complex),
            generation=column(generation, size, complex),
            passive=column(passive, size, bool),
            regulated=column(regulated, size, bool),
            reference=column(reference, size, bool),
            stored_voltage=column(stored_voltage, size, complex),
            in_service=column(in_service, size, bool),
            internal=column(internal, size, bool),
            area=text_column(area, size),
            zone=text_column(zone, size),
            station=text_column(station, size),
            vm_min=column(vm_min, size, float),
            vm_max=column(vm_max, size, float),
            x=column(x, size, float),
            y=column(y, size, float),
            phase=column(phase, size, np.int16),
            floating=column(floating, size, bool),
        )

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def position(self) -> dict[str, int]:
        """The position of each bus, by id."""
        return {bus: k for k, bus in enumerate(self.id.tolist())}

    @cached_property
    def first_conductor(self) -> Ints:
        """For each entry, the first one of its bus."""
        return first_of_run(self.id) if self.phase.any() else np.arange(len(self))

    @property
    def labels(self) -> Texts:
        """The ids for messages: `632.a` for a conductor."""
        return self.id + "." + phase_names(self.phase) if self.phase.any() else self.id

    @property
    def neutral(self) -> Mask:
        """The conductors that stay near 0 V."""
        return (self.phase > 0) & self.in_service & (abs(self.stored_voltage) < NEAR_GROUND)

    def conductor(self, entry: Ints, phase: Ints) -> Ints:
        """The conductor of each phase at the bus of each entry; -1 where it has none."""
        keys = self.first_conductor + 1j * self.phase  # complex numbers sort as pairs
        wanted = self.first_conductor[entry] + 1j * phase
        found = np.searchsorted(keys, wanted).clip(max=len(self) - 1)
        return np.where((keys[found] == wanted) & (phase > 0), found, -1)

    def lumped_loads(self) -> Injectors:
        """One load at each bus that has any, under the bus's id."""
        at = np.flatnonzero(self.load)
        return Injectors.build(self.id[at], at, self.load[at])

    def lumped_generators(self) -> Injectors:
        """One generator at each bus that generates or may, numbered from 1."""
        idle = ~self.passive & (self.load == 0)
        at = np.flatnonzero(self.regulated | (self.generation != 0) | idle)
        held = np.where(self.regulated, abs(self.stored_voltage), np.nan)[at]
        return Injectors.build(np.arange(len(at)) + 1, at, self.generation[at], set_point=held)
