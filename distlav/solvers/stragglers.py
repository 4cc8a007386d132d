"""Steps for the few buses that are still moving when the rest of the grid has come to rest.

Every fit leaves some, and the larger the grid, the slower the slowest. Steps of the whole grid for
their sake would make the time grow faster than the grid does.
"""

from __future__ import annotations

import numpy as np

from distlav.areas.subset import subset
from distlav.solvers.problem import Problem, Refit

_MOST_STEPS = 8
_STANDS_OUT = 4  # times the typical change, which at most one node in 16 can exceed


def settle_stragglers(problem: Problem, fit: Refit, tolerance: float) -> None:
    """Go on with a fit around the nodes that its last step moved most. Collective."""
    shard = problem.shard
    least = max(tolerance, min(_STANDS_OUT * fit.typical, fit.change / _STANDS_OUT))
    free = problem.squared_change > least**2
    shard.refresh(free)
    free = shard.with_neighbours(free)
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
