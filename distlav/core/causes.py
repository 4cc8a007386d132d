"""What may be wrong, other than a lone meter."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Fault(IntEnum):
    """What is true. The lower-case names appear in result files."""

    OPEN = 0  # of a branch, up to REACTANCE
    CLOSED = 1
    TAP = 2  # its size is the logarithm of the true ratio over the filed one
    SHIFT = 3  # radians
    REACTANCE = 4  # a logarithm likewise
    SHUNT = 5  # of a bus; per unit
    INJECTION = 6
    REVERSED = 7  # of a transducer
    SCALED = 8  # a factor
    FROZEN = 9  # of a station
    DEAD = 10
    CLOCK = 11  # of a device; radians
    PHASE = 12  # of a transducer; the number of the phase that it is on


_OF_GRID = frozenset(fault for fault in Fault if fault <= Fault.INJECTION)
_OF_BRANCH = _OF_GRID - {Fault.SHUNT, Fault.INJECTION}
_OF_STATION = frozenset({Fault.FROZEN, Fault.DEAD})
_OF_GROUP = _OF_STATION | {Fault.CLOCK}
_OF_TRANSDUCER = frozenset({Fault.REVERSED, Fault.SCALED, Fault.PHASE})


@dataclass(frozen=True)
class Cause:
    fault: Fault
    key: int  # of its branch, station or device; else the id of its site
    site: int  # the id of one site that it touches
    size: float = 0.0
    sigma: float = np.nan  # of the size
    price: float = 0.0
    evidence: float = 0.0  # the chi-squared that it explains
    meters: int = 0

    @property
    def name(self) -> tuple[int, int]:
        """The same for two estimates of one cause."""
        return self.fault, self.key

    @property
    def of_branch(self) -> bool:
        return self.fault in _OF_BRANCH

    @property
    def of_station(self) -> bool:
        return self.fault in _OF_STATION

    @property
    def of_group(self) -> bool:
        return self.fault in _OF_GROUP

    @property
    def of_transducer(self) -> bool:
        return self.fault in _OF_TRANSDUCER

    @property
    def of_grid(self) -> bool:
        return self.fault in _OF_GRID

    @property
    def is_local(self) -> bool:
        """Whether a pocket finds it, and so must test it again."""
        return self.of_branch or self.of_station
