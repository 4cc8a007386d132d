"""Steps for the few buses that are still moving when the rest of the grid has come to rest.

Every fit leaves some, and the larger the grid, the slower the slowest. Steps of the whole grid for
their sake would make the time grow faster than the grid does.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats, Mask
from distlav.fit.stepper import Stepper

_MOST_STEPS = 6


def settle_stragglers(
    stepper: Stepper, weight: Floats, pull: Floats, moved: Mask, start: Complexes, tolerance: float
) -> None:
    """Fit the surroundings of some nodes again from `start`, and hold the rest. Collective."""
    shard, state = stepper.snapshot.shard, stepper.state
    free = shard.with_neighbours(moved)
    state.voltage[moved] = start[moved]
    with_rim = free | shard.nodes_of(np.flatnonzero(shard.sites.touching(free) & shard.counted))
    patch, nodes, sites = stepper.on_patch(with_rim)
    patch.pin(stepper.gain.pinned[nodes] | ~free[nodes, None])
    state.voltage[nodes] = _settle(patch, weight[sites], pull[sites], tolerance)
    state.evaluate()


def _settle(patch: Stepper, weight: Floats, pull: Floats, tolerance: float) -> Complexes:
    """A bus that has lost its P meters would swing, so the steps get a bound on the curvature.

    Since that may be what keeps a step small, one without it follows. If that flings the bus, the
    state before it stays.
    """
    state, total, curved = patch.state, patch.snapshot.shard.sum_sites, True
    calm, least = state.voltage, np.inf
    for _ in range(_MOST_STEPS):
        patch.step(weight, pull=pull, curved=curved)
        if not patch.largest_change > tolerance and not curved:
            return state.voltage
        curved = patch.largest_change > tolerance
        if not curved and (misfit := total(pull * state.residual**2)) < least:
            calm, least = state.voltage.copy(), misfit
    return state.voltage if total(pull * state.residual**2) <= least else calm
