"""Stage 3: decide which meters are bad, and refit the rest."""

from __future__ import annotations

import numpy as np

from distlav.arrays import Floats, Mask
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import Scores, refit, score

_MOST_ROUNDS = 12


def settle(problem: Problem, accepted: Mask, limit: float) -> Scores:
    """Refit, reject and re-admit until no verdict changes. Collective."""
    for _ in range(_MOST_ROUNDS):
        refit(problem, accepted, 3e-4, 5)
        scores = score(problem, accepted)
        squared = scores.normalised**2
        suspect = accepted & (squared > limit) & ~problem.exact.mask
        changes = _worst_among_neighbours(problem, suspect, squared)
        changes |= problem.live & ~accepted & (squared < limit)
        if not problem.shard.count(changes):
            break
        accepted = accepted ^ changes
    return scores


def _worst_among_neighbours(problem: Problem, marked: Mask, badness: Floats) -> Mask:
    shard = problem.shard
    site, slot = np.nonzero(marked)
    near, rank = shard.sites.select(site), badness[site, slot]
    worst = np.zeros(shard.size)
    np.maximum.at(worst, near.node, np.repeat(rank, near.lengths))
    shard.halo.combine(shard.world, worst, np.maximum)
    chosen = np.zeros_like(marked)
    chosen[site, slot] = rank >= np.maximum.reduceat(worst[near.node], near.start[:-1])
    return chosen
