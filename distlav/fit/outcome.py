"""How a method ended."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Cause
from distlav.fit.scores import Scores
from distlav.observability.pieces import Observation


class Why(Enum):
    TIE = auto()  # another story is as good
    NARROW = auto()  # a rejected meter all but fits
    FRAME = auto()  # half of the phasor units disagree with the other half
    UNCHECKED = auto()  # nothing checks a meter, and there is reason to distrust it
    MISFIT = auto()  # a meter in use does not fit
    OVERRULED = auto()  # rejected meters agree and lie thick, yet no cause was found
    ASTRAY = auto()  # the method's estimate is not the least-squares fit of its own verdicts
    UNAPPLIED = auto()  # a fault of the grid was found, and left as filed


@dataclass(frozen=True, eq=False)
class Ground:
    """A ground for doubt: a force on some meters. Slots and sites go by job-wide ids."""

    why: Why
    slots: Ints
    force: Floats
    least: float  # per unit; a bus that it moves by less stays `ok`
    meters: Ints  # the slots that it is about
    sites: Ints  # whose buses are in doubt, moved or not
    ours: tuple[Cause, ...] = ()
    theirs: tuple[Cause, ...] = ()


@dataclass(frozen=True, eq=False)
class Fit:
    """How a method ended. It leaves its voltages in the problem."""

    objective: float
    failure: str = ""  # why it did not converge, the same on every rank; empty if it did
    rejected: Mask | None = None  # (sites, 2); None: call bad whatever is far from its estimate
    scores: Scores | None = None  # of the final fit, where the method has them anyway
    # An equally good explanation's estimates of the meters that it judges otherwise; else NaN.
    contested: Floats | None = None
    observation: Observation | None = None  # of the accepted meters, likewise
    warm_start: bool = False
    causes: tuple[Cause, ...] = ()  # those that it has applied
    grounds: tuple[Ground, ...] = ()  # that only the method can know of
