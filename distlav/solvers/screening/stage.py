"""The screening stage as a whole."""

from __future__ import annotations

import numpy as np

from distlav.arrays import Mask
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import Scores, refit, score, threshold
from distlav.solvers.screening.challengers import challengers, weakly_checked
from distlav.solvers.screening.patch import challenge
from distlav.solvers.screening.settle import ROUGH, ROUGH_STEPS, revisions

_MOST_PASSES = 40
_MOST_CONTESTS = 6
_CALM = 0.01  # the share of the rejected meters that the last pass added


def screen(problem: Problem, rivals: int) -> tuple[Scores, Mask]:
    """Settle the verdicts from a robust fit. Return their scores, and the contested ones.

    Collective. The problem is left near the accepted meters' fit, with their factor.
    """
    shard, limit = problem.shard, threshold(problem)
    problem.exact.enforcing = True
    fits = abs(problem.residual) < np.sqrt(limit) * problem.sigma
    accepted = (problem.live & fits) | problem.exact.mask
    contested, heard = np.zeros_like(fits), np.zeros_like(fits)
    contests = _MOST_CONTESTS if rivals else 0
    for remaining in range(_MOST_PASSES, -1, -1):
        refit(problem, accepted, ROUGH, ROUGH_STEPS)
        scores, factorisations = score(problem, accepted), problem.gain.factorisations
        if not remaining:
            break
        changes = revisions(problem, scores, limit)
        accepted = accepted ^ changes
        # A contest need not wait for the last few verdicts to settle.
        unsettled = shard.count(changes & scores.accepted) > _CALM * shard.count(
            ~accepted & problem.live
        )
        if contests and not (unsettled and remaining > contests):
            merit = challengers(problem, scores) * ~(heard | accepted)
            if shard.count(merit):
                weak, before = weakly_checked(problem, scores), accepted
                accepted, unheard = challenge(
                    problem, before, merit, weak, contested, limit, rivals
                )
                # A pocket that has changed deserves a new hearing.
                changed = accepted != before
                heard = (heard | (merit > 0)) & ~unheard
                heard[shard.sites.touching(shard.nodes_of(np.flatnonzero(changed) // 2))] = False
                changes |= unheard
                contests -= 1
        if not shard.count(changes) and problem.gain.factorisations == factorisations:
            break
    return scores, contested
