"""Steps for the few buses that are still moving when the rest of the grid has come to rest.

Every fit leaves some, and the larger the grid, the slower the slowest. Steps of the whole grid for
their sake would make the time grow faster than the grid does.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Mask
from distlav.fit.problem import Problem, Refit
from distlav.parallel.subset import subset

_MOST_STEPS = 8


def settle_stragglers(
    problem: Problem, fit: Refit, moved: Mask, start: Complexes, tolerance: float
) -> None:
    """Fit the surroundings of some nodes again from `start`, and hold the rest. Collective."""
    shard = problem.shard
    free = shard.with_neighbours(moved)
    problem.voltage[moved] = start[moved]
    with_rim = free | shard.nodes_of(np.flatnonzero(shard.sites.touching(free) & shard.counted))
    part, nodes, sites = subset(shard, with_rim)
    patch = problem.restricted(part, nodes, sites)
    patch.gain.pin(problem.gain.pinned[nodes] | ~free[nodes, None])
    weight, pull = fit.weight[sites], fit.pull[sites]
    for _ in range(_MOST_STEPS):
        patch.step(weight, pull=pull, curved=True)  # a bus that has lost its P meters would swing
        if not patch.largest_change > tolerance:
            break
    problem.voltage[nodes] = patch.voltage
    problem.evaluate()
