"""The trace of weight that a rejected meter keeps in the gain matrix, though none in the fit.

It holds in place a bus that has lost all of its meters, so the matrix stays regular and the pins
stay as they are. It must be too small to slow the fit, yet larger than the matrix's rounding.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask, flat
from distlav.core.kernels import kernel
from distlav.parallel.shard import Shard

SLIGHT_SHARE, _LARGEST_SHARE = 1e-7, 1e-2  # of the meter's own weight
_STIFFNESS = 1e-2  # weight times ‖H‖₂², as of a meter that knows a voltage to 10 per unit
_ABOVE_ROUNDING = 1e-14  # of the stiffest meter's


def trace_weights(shard: Shard, sigma: Floats, live: Mask) -> Floats:
    """Collective."""
    meters = flat(sigma, shard.sites.norm, live)
    return _traces(*meters, _ABOVE_ROUNDING * shard.world.largest(_stiffest(*meters)))


def with_trace(variance: Floats, trace: Floats) -> Floats:
    """The variance of a rejected meter's estimate, as the factor shows it."""
    return variance / (1 + trace * variance)


@kernel
def _stiffest(sigma: Floats, norm: Floats, live: Mask) -> float:
    stiffest = 0.0
    for m in range(len(sigma)):
        if live[m] and norm[m] > stiffest * sigma[m]:
            stiffest = norm[m] / sigma[m]
    return stiffest**2


@kernel
def _traces(sigma: Floats, norm: Floats, live: Mask, least_stiffness: float) -> Floats:
    trace = np.empty(len(sigma))
    for m in range(len(sigma)):
        own, per_stiffness = live[m] / sigma[m] ** 2, 1 / norm[m] ** 2
        usual = min(SLIGHT_SHARE * own, _STIFFNESS * per_stiffness)
        trace[m] = max(usual, min(_LARGEST_SHARE * own, least_stiffness * per_stiffness))
    return trace.reshape(-1, 2)
