"""Exact rows that determine a bus in name only.

Observability counts equations. But where zero injections lead on through buses with no meters, each
magnifies the errors of the last, until the readings say less of a bus than its rating does. Its
estimate then lies anywhere, or does not exist, and the steps towards it wreck the fit.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats
from distlav.fit.weights.rounding import variances_at_no_load
from distlav.linalg.gain import Gain
from distlav.observability.pieces import Observation, observe, reaching_out
from distlav.parallel.shard import Shard

_VAGUE = 0.1  # per unit: the standard deviation of a phasor, apart from the angle that all share


def without_vague_buses(
    shard: Shard, gain: Gain, observation: Observation, sigma: Floats, working_sigma: Floats
) -> Observation:
    """The same object, or else what is left without those rows. Collective."""
    nodes, sites = shard.nodes, shard.sites
    # A neutral or an ungrounded zone is vague by nature, so phases are judged once they are solved.
    judged = ~nodes.is_conductor & ~nodes.is_switch
    exact = observation.usable & (sigma == 0) & judged[sites.anchor, None]
    if not shard.count(exact):
        return observation
    of_size, of_angle = variances_at_no_load(shard, gain, observation, working_sigma).T
    shared = shard.quantile(of_angle[nodes.owned & observation.placed], 0.5, 0.0)
    vague = judged & (of_size + np.maximum(of_angle - shared, 0) > _VAGUE**2)
    shard.refresh(vague)
    exact &= sites.touching(vague)[:, None]
    if not shard.count(exact):
        return observation
    # A bus behind a very weak branch is vague too. But meters fix it, so its neighbour's row stays.
    piece = observe(shard, gain, observation.usable & ~exact, prune=False).piece
    exact &= reaching_out(shard, piece)[:, None]
    return observe(shard, gain, observation.usable & ~exact) if shard.count(exact) else observation
