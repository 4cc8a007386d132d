"""Injections that determine a bus in name only.

Observability counts equations. But where injections lead on through buses with no other meters,
each magnifies the errors of the last, until the readings say less of a bus than its rating does.
Its estimate then lies anywhere, or does not exist, and the steps towards it wreck the fit.
"""

from __future__ import annotations

import numpy as np

from distlav.fit.weights.exact import ExactRows
from distlav.fit.weights.rounding import variances_at_no_load
from distlav.linalg.gain import Gain
from distlav.observability.pieces import Observation, observe, reaching_out, telling
from distlav.parallel.shard import Shard

_VAGUE = 0.1  # per unit: the standard deviation of a phasor, apart from the angle that all share
_MOST_LOST = 0.02  # the share of the other buses that may go with the vague ones


def without_vague_buses(
    shard: Shard, gain: Gain, observation: Observation, exact: ExactRows
) -> Observation:
    """The same object, or else what is left without those injections. Collective.

    It costs a trial factor, which a grid with no gap and no exact row is spared.
    """
    nodes, sites, usable = shard.nodes, shard.sites, observation.usable
    # A neutral or an ungrounded zone is vague by nature, so phases are judged once they are solved.
    judged = ~nodes.is_conductor & ~nodes.is_switch
    if not ((exact.any or shard.count(observation.piece != 0)) and shard.count(judged)):
        return observation
    weight = (telling(shard, usable)[0] & shard.counted[:, None]) / exact.working_sigma**2
    of_size, of_angle = variances_at_no_load(shard, gain, weight, observation.pinned).T
    shared = shard.quantile(of_angle[nodes.owned & observation.placed], 0.5, 0.0)
    vague = judged & (of_size + np.maximum(of_angle - shared, 0) > _VAGUE**2)
    shard.refresh(vague)
    leading = usable & (sites.is_injection & sites.touching(vague))[:, None]
    if not shard.count(leading):
        return observation
    # A bus behind a very weak branch is vague too. If its flows fix it, the injections stay.
    piece = observe(shard, gain, usable > leading, prune=False).piece
    leading &= reaching_out(shard, piece)[:, None]
    if not shard.count(leading):
        return observation
    firm, known = observe(shard, gain, usable > leading), nodes.owned & observation.placed
    # Where injections are all there is, the whole grid can hang on each one.
    lost = shard.count(known & ~firm.placed & ~vague)
    return firm if lost <= _MOST_LOST * shard.count(known) else observation
