"""Holding a contest on the pockets' surroundings alone, at a fraction of the whole grid's cost.

The patch floats free of the grid and is blind to loops that leave it. So its outcome is only one
more rival, which the whole grid then judges.
"""

from __future__ import annotations

import numpy as np

from distlav.areas.subset import subset
from distlav.arrays import Floats, Mask
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import refit
from distlav.solvers.screening.fusion import Explanation, fuse, graft
from distlav.solvers.screening.rivals import Contest, pocket_nodes
from distlav.solvers.screening.settle import ROUGH

# Rings of neighbours around a pocket. With few meters for each unknown, it takes more to decide it.
_RINGS, _RINGS_IF_THIN, _THIN = 2, 6, 3.5
_MATERIAL = 5  # sigmas, by which a contest must move some meter's estimate


def challenge(
    problem: Problem,
    accepted: Mask,
    merit: Floats,
    weak: Mask,
    contested: Mask,
    limit: float,
    rounds: int,
) -> tuple[Mask, Mask, Mask]:
    """Return the verdicts after a contest, the meters left unheard, and those outvoted. Collective.

    The problem stands at the fit of the accepted meters, but for a few late revisions.
    """
    shard = problem.shard
    around = pocket_nodes(shard, merit > 0)
    thin = shard.count(problem.live) < _THIN * 2 * problem.node_count
    for _ in range(_RINGS_IF_THIN if thin else _RINGS):
        around |= shard.nodes_of(np.flatnonzero(around[shard.sites.anchor] & shard.counted))
    if 2 * shard.count(around & shard.nodes.owned) > problem.node_count:
        refit(problem, accepted, ROUGH, 2)
        contest = Contest(problem, accepted, contested, limit)
        unheard = contest.run(merit, weak, rounds)
        return contest.best.accepted, unheard, np.zeros_like(unheard)

    part, nodes, sites = subset(shard, around)
    patch = problem.restricted(part, nodes, sites)
    refit(patch, accepted[sites], ROUGH, 2)
    contest = Contest(patch, accepted[sites], contested[sites], limit)
    before, (unheard, outvoted) = contest.best, np.zeros((2, *accepted.shape), bool)
    unheard[sites] = contest.run(merit[sites], weak[sites], rounds)
    # A verdict near its threshold is for `revisions` to settle, at much less cost.
    if shard.count(
        patch.live * abs(contest.best.predicted - before.predicted) > _MATERIAL * patch.sigma
    ):
        incumbent = Explanation.of(problem, accepted)
        proposed, ratio = accepted.copy(), np.ones(shard.size, complex)
        proposed[sites], ratio[nodes] = contest.best.accepted, contest.best.voltage / before.voltage
        rival = graft(problem, proposed, sites[contest.best.differs_from(before, patch)], ratio)
        fused, gaining = fuse(problem, incumbent, rival, contested, limit)
        accepted = fused.accepted
        outvoted = proposed & ~accepted & shard.sites.touching(gaining)[:, None]
    contested[sites] |= contest.contested
    return accepted, unheard, outvoted
