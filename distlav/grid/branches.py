"""The table of a grid's branches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, texts
from distlav.grid.columns import column, text_column


@dataclass(frozen=True, eq=False)
class Branches:
    """One entry a line, transformer winding or switch, in the file's order. Per unit.

        from ──/ ──(tap : 1)──┬──[ impedance ]──┬──/ ── to
                          shunt_from         shunt_to

    A switch has no impedance. A three-winding transformer is three entries with one id, each from
    a winding's bus to an internal star bus.
    """

    id: Texts
    circuit: Texts  # tells parallel branches apart; "" where the file has no circuit ids
    from_bus: Ints  # positions in Buses
    to_bus: Ints
    impedance: Complexes
    reverse_impedance: Complexes  # as the `to` end sees it; differs only in network equivalents
    shunt_from: Complexes
    shunt_to: Complexes
    tap: Complexes  # ratio * exp(j shift); with no load, v_to = v_from / tap
    closed_from: Mask
    closed_to: Mask
    transformer: Mask  # also at its nominal ratio
    rating_from: Floats  # what each end may carry for good; NaN where there is no limit
    rating_to: Floats
    rated_by_current: Mask  # its ratings limit the current, not the apparent power
    short_term_rating: Floats  # kept for writing the case; no result uses these two
    emergency_rating: Floats
    length_km: Floats  # NaN where the file does not say

    @classmethod
    def build(
        cls,
        id: ArrayLike,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        impedance: ArrayLike,
        *,
        reverse_impedance: ArrayLike | None = None,
        shunt_from: ArrayLike = 0,
        shunt_to: ArrayLike = 0,
        tap: ArrayLike = 1,
        closed_from: ArrayLike = True,
        closed_to: ArrayLike = True,
        circuit: ArrayLike = "",
        transformer: ArrayLike | None = None,
        rating_from: ArrayLike = np.nan,
        rating_to: ArrayLike | None = None,
        rated_by_current: ArrayLike = False,
        short_term_rating: ArrayLike = np.nan,
        emergency_rating: ArrayLike = np.nan,
        length_km: ArrayLike = np.nan,
    ) -> Branches:
        """Build the table from columns; a single value stands for every branch.

        The `to` end has the impedance and the rating of the `from` end, unless it is given its own.
        """
        ids = texts(np.asarray(id))
        size = len(ids)
        backward = impedance if reverse_impedance is None else reverse_impedance
        moved = np.asarray(tap) != 1
        return cls(
            id=ids,
            circuit=text_column(circuit, size),
            from_bus=column(from_bus, size, np.int32),
            to_bus=column(to_bus, size, np.int32),
            impedance=column(impedance, size, complex),
            reverse_impedance=column(backward, size, complex),
            shunt_from=column(shunt_from, size, complex),
            shunt_to=column(shunt_to, size, complex),
            tap=column(tap, size, complex),
            closed_from=column(closed_from, size, bool),
            closed_to=column(closed_to, size, bool),
            transformer=column(moved if transformer is None else transformer, size, bool),
            rating_from=column(rating_from, size, float),
            rating_to=column(rating_from if rating_to is None else rating_to, size, float),
            rated_by_current=column(rated_by_current, size, bool),
            short_term_rating=column(short_term_rating, size, float),
            emergency_rating=column(emergency_rating, size, float),
            length_km=column(length_km, size, float),
        )

    def __len__(self) -> int:
        return len(self.id)
