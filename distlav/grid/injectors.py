"""Loads and generators, one by one. A solve sees only their sum at each bus."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, texts
from distlav.grid.columns import column


@dataclass(frozen=True, eq=False)
class Injectors:
    """A grid's loads, or its generators, in the file's order. Per unit; NaN is no limit.

    Whatever injects is one or the other: each end of a DC line, for one, is a generator.
    """

    id: Texts
    bus: Ints  # positions in Buses
    power: Complexes  # as scheduled: what a load consumes, or a generator produces
    in_service: Mask
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    set_point: Floats  # the magnitude that a generator holds; NaN if it holds none
    return_phase: Ints  # with phases each row is a leg, from `bus` to this conductor; 0: to ground

    @classmethod
    def build(
        cls,
        id: ArrayLike = (),
        bus: ArrayLike = (),
        power: ArrayLike = 0,
        *,
        in_service: ArrayLike = True,
        p_min: ArrayLike = np.nan,
        p_max: ArrayLike = np.nan,
        q_min: ArrayLike = np.nan,
        q_max: ArrayLike = np.nan,
        set_point: ArrayLike = np.nan,
        return_phase: ArrayLike = 0,
    ) -> Injectors:
        """Build the table from columns; a single value stands for every row."""
        ids = texts(np.asarray(id))
        size = len(ids)
        return cls(
            id=ids,
            bus=column(bus, size, np.int32),
            power=column(power, size, complex),
            in_service=column(in_service, size, bool),
            p_min=column(p_min, size, float),
            p_max=column(p_max, size, float),
            q_min=column(q_min, size, float),
            q_max=column(q_max, size, float),
            set_point=column(set_point, size, float),
            return_phase=column(return_phase, size, np.int16),
        )

    def __len__(self) -> int:
        return len(self.id)

    def on_base(self, base_mva: float) -> Injectors:
        """In per unit, for a table that a reader has filled in MW and MVAr."""
        powers = "power", "p_min", "p_max", "q_min", "q_max"
        return replace(self, **{name: getattr(self, name) / base_mva for name in powers})

    def total(self, buses: int) -> Complexes:
        """The scheduled power of those in service, at each of so many buses."""
        total = np.zeros(buses, complex)
        np.add.at(total, self.bus[self.in_service], self.power[self.in_service])
        return total
