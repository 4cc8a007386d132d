"""What a multiphase grid has beyond a balanced one, whose tables it shares.

Each row of its `Buses` is one conductor of a bus, and each row of its `Branches` leads from one
conductor to another. Powers are per unit for one conductor, and voltages of the line-to-neutral
base. Conductors are numbered as OpenDSS's nodes are, with 0 for the ground.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, texts
from distlav.grid.columns import column

GROUND = 0
CIRCULATING = 99  # an internal conductor, whose voltage stands for the current round a delta
NEAR_GROUND = 0.25  # per unit; a conductor stored below this is a neutral
FAINTEST = 1e-14  # an unknown is a voltage's logarithm, so none may be zero
_NAMES = {GROUND: "", 1: "a", 2: "b", 3: "c", 4: "n"}


def phase_names(phase: Ints) -> Texts:
    """`a`, `b`, `c` and `n`; any further conductor keeps its number."""
    numbers, which = np.unique(phase, return_inverse=True)
    return texts(_NAMES.get(number, number) for number in numbers.tolist())[which]


def first_of_run(ids: Texts) -> Ints:
    """For each row, the first of the adjacent rows that have its id."""
    begins = np.r_[True, ids[1:] != ids[:-1]][: len(ids)]
    return np.flatnonzero(begins)[np.cumsum(begins) - 1]


@dataclass(frozen=True, eq=False)
class Couplings:
    """Admittances between the ends of an element's branches, on top of each one's own circuit.

    The current into `port` gains `admittance` times the voltage at `other`, both taken behind
    the taps. A port is 2 × its branch, plus 1 at the `to` end. An element lists every pair of its
    ports or none.
    """

    port: Ints
    other: Ints
    admittance: Complexes
    direct: Mask  # one of the element's branches joins the two ports' conductors

    @classmethod
    def build(
        cls,
        port: ArrayLike = (),
        other: ArrayLike = (),
        admittance: ArrayLike = 0,
        direct: ArrayLike = False,
    ) -> Couplings:
        size = np.size(port)
        return cls(
            port=column(port, size, np.int32),
            other=column(other, size, np.int32),
            admittance=column(admittance, size, complex),
            direct=column(direct, size, bool),
        )

    def renumbered(self, new_branch: Ints) -> Couplings:
        port, other = (2 * new_branch[each // 2] + each % 2 for each in (self.port, self.other))
        return replace(self, port=port, other=other)

    def __len__(self) -> int:
        return len(self.port)


class Assumed(IntEnum):
    """Why something is taken to be zero."""

    BALANCED_SOURCE = 0  # the unbalance of a source's voltage, behind its impedance
    RETURN_CURRENT = 1  # what a neutral's loads send into the ground
    COMMON_MODE = 2  # the voltage of a neutral, or of an ungrounded zone's neutral point
    DELTA_LOAD = 3  # what loads between phases send into the ground; used only with their meters
    SOURCE_VOLTAGE = 4  # over its set point, so 1 and not 0; used only in power flows


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What is known without a meter: Σ (of_voltage v + of_injection i) = 0, to within sigma.

    One entry a term. Each sum is over the conductors of one bus, and begins where `leads` is set.
    """

    bus: Ints  # positions in Buses
    leads: Mask
    of_voltage: Complexes
    of_injection: Complexes  # of the injected current
    tells: Mask  # for observability: the sum determines this conductor, given the leading one
    sigma: Floats
    kind: Ints  # of Assumed

    @classmethod
    def build(
        cls,
        kind: int = 0,
        bus: ArrayLike = (),
        *,
        of_voltage: ArrayLike = 0,
        of_injection: ArrayLike = 0,
        tells: ArrayLike = False,
        sigma: float = 0,
    ) -> Assumptions:
        """One sum, or with no arguments none."""
        size = np.size(bus)
        return cls(
            bus=column(bus, size, np.int32),
            leads=np.arange(size) == 0,
            of_voltage=column(of_voltage, size, complex),
            of_injection=column(of_injection, size, complex),
            tells=column(tells, size, bool),
            sigma=column(sigma, size, float),
            kind=column(kind, size, np.uint8),
        )

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def number(self) -> Ints:
        """For each term, which sum it belongs to."""
        return np.cumsum(self.leads) - 1
