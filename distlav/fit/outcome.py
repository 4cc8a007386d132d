"""How a method ended."""

from __future__ import annotations

from dataclasses import dataclass

from distlav.core.arrays import Floats, Mask
from distlav.fit.scores import Scores
from distlav.observability.pieces import Observation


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
