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
_MOST_RETURNS = 2  # of one meter; on a bend of the model, it can fit only while it is out
_CALM = 0.01  # the share of the rejected meters that the last pass added


def screen(problem: Problem, rivals: int) -> tuple[Scores, Mask]:
    """Settle the verdicts from a robust fit. Return their scores, and the contested ones.

    Collective. The problem is left near the accepted meters' fit, with their factor.
    """
    shard, limit = problem.shard, threshold(problem)
    problem.exact.enforcing = True
    fits = abs(problem.residual) < np.sqrt(limit) * problem.sigma
    scores = _refit_and_score(problem, (problem.live & fits) | problem.exact.mask)
    hearings, returns = _Hearings(problem, rivals, limit), np.zeros(fits.shape, np.uint8)
    for remaining in range(_MOST_PASSES, 0, -1):
        changes = revisions(problem, scores, limit) & (scores.accepted | (returns < _MOST_RETURNS))
        returns += changes & ~scores.accepted
        accepted, factorisations = scores.accepted ^ changes, problem.gain.factorisations
        # A contest need not wait for the last few verdicts to settle.
        rejections = shard.count(changes & scores.accepted)
        if remaining <= _MOST_CONTESTS or rejections <= _CALM * shard.count(
            problem.live ^ accepted
        ):
            accepted = hearings.hold(scores, accepted)
        unchanged = not shard.count(accepted != scores.accepted)
        if unchanged and problem.gain.factorisations == factorisations:
            break
        scores = _refit_and_score(problem, accepted)
    return scores, hearings.contested


def _refit_and_score(problem: Problem, accepted: Mask) -> Scores:
    refit(problem, accepted, ROUGH, ROUGH_STEPS)
    return score(problem, accepted)


class _Hearings:
    """Which challengers have had their contest, and which verdicts ended in a tie."""

    def __init__(self, problem: Problem, rounds: int, limit: float) -> None:
        self._problem, self._rounds, self._limit = problem, rounds, limit
        self._left = _MOST_CONTESTS if rounds else 0
        self.contested, self._heard, self._retried = np.zeros((3, *problem.live.shape), bool)

    def hold(self, scores: Scores, revised: Mask) -> Mask:
        """Hold contests until a verdict changes or all are heard. Return the verdicts."""
        problem, shard = self._problem, self._problem.shard
        if not self._left:
            return revised
        merit = challengers(problem, scores)
        merit[self._heard | revised] = 0
        while self._left and shard.count(merit):
            self._left -= 1
            weak = weakly_checked(problem, scores)
            accepted, unheard, outvoted = challenge(
                problem,
                revised,
                merit,
                weak,
                self.contested,
                self._limit,
                self._rounds,
            )
            unheard |= outvoted & ~self._retried
            self._retried |= outvoted
            self._heard = (self._heard | (merit > 0)) & ~unheard
            changed = np.flatnonzero(accepted != revised)
            if shard.count(changed + 1):  # a pocket that has changed deserves a new hearing
                self._heard[shard.sites.touching(shard.nodes_of(changed // 2))] = False
                return accepted
            merit *= unheard
        return revised
