"""The screening stage as a whole."""

from __future__ import annotations

import numpy as np

from distlav.arrays import Mask
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import Scores, threshold
from distlav.solvers.screening.challengers import challengers, weakly_checked
from distlav.solvers.screening.patch import challenge
from distlav.solvers.screening.settle import refit_and_score, revisions

_MOST_REVISIONS = 12
_MOST_CONTESTS = 6


def screen(problem: Problem, rivals: int) -> tuple[Scores, Mask]:
    """Settle the verdicts from a robust fit. Return their scores, and the contested ones.

    Collective. The problem is left near the accepted meters' fit, with their factor.
    """
    shard, limit = problem.shard, threshold(problem)
    problem.exact.enforcing = True
    fits = abs(problem.residual) < np.sqrt(limit) * problem.sigma
    scores = _settle(problem, (problem.live & fits) | problem.exact.mask, limit)
    contested, heard = np.zeros_like(fits), np.zeros_like(fits)
    for _ in range(_MOST_CONTESTS if rivals else 0):
        merit = challengers(problem, scores) * ~heard
        if not shard.count(merit):
            break
        weak, factorisations = weakly_checked(problem, scores), problem.gain.factorisations
        accepted, unheard = challenge(
            problem, scores.accepted, merit, weak, contested, limit, rivals
        )
        heard |= (merit > 0) & ~unheard
        # A pocket that has changed deserves a new hearing, but not of what has just lost there.
        changed = accepted != scores.accepted
        heard[shard.sites.touching(shard.nodes_of(np.flatnonzero(changed) // 2))] = False
        heard |= changed
        if problem.gain.factorisations != factorisations:
            scores = _settle(problem, accepted, limit)
    return scores, contested


def _settle(problem: Problem, accepted: Mask, limit: float) -> Scores:
    for _ in range(_MOST_REVISIONS):
        scores = refit_and_score(problem, accepted)
        changes = revisions(problem, scores, limit)
        if not problem.shard.count(changes):
            break
        accepted = accepted ^ changes
    return scores
