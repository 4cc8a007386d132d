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
_LOST_KAPPA = 1e15  # at which rounding begins to spoil a factor


def trace_weights(shard: Shard, sigma: Floats, live: Mask, kappa: float) -> Floats:
    """`kappa` is that of `rounding.py`, if it is known. Collective.

    With a share t of every weight left, no variance grows by more than 1 / t, and so nor does κ.
    """
    meters = flat(sigma, shard.sites.norm, live)
    if kappa:
        return _traces(*meters, 0.0, kappa / _LOST_KAPPA)
    return _traces(*meters, _ABOVE_ROUNDING * shard.world.largest(_stiffest(*meters)), 0.0)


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
def _traces(
    sigma: Floats, norm: Floats, live: Mask, least_stiffness: float, least_share: float
) -> Floats:
    trace = np.empty(len(sigma))
    for m in range(len(sigma)):
        own, per_stiffness = live[m] / sigma[m] ** 2, 1 / norm[m] ** 2
        usual = min(SLIGHT_SHARE * own, _STIFFNESS * per_stiffness)
        needed = max(least_share * own, min(_LARGEST_SHARE * own, least_stiffness * per_stiffness))
        trace[m] = max(usual, needed)
    return trace.reshape(-1, 2)
