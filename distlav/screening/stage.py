"""The screening stage as a whole."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.fit.refit import Fitter
from distlav.fit.scores import Scores, score, squared_misfits, threshold
from distlav.screening.hearings import MOST_CONTESTS, Hearings
from distlav.screening.settle import revisions

_MOST_PASSES = 40
_ROUGH_STEPS = 4
_MOST_RETURNS = 2  # of one meter; on a bend of the model, it can fit only while it is out
_CALM = 0.01  # the share of the rejected meters that the last pass added
_ALL_BUT_RIGHT = 0.05  # the verdicts that look wrong, over the rejections
# Noise alone puts this share of the verdicts on the wrong side of the threshold. Chasing so few
# would make the number of passes grow with the grid.
_NOISE_FLOOR = 2e-5


def screen(fitter: Fitter, rivals: int, warm: bool) -> tuple[Scores, Floats]:
    """Settle the verdicts from a robust fit. Return their scores, and `Fit.contested`.

    Collective. The state is left near the accepted meters' fit, with their factor.
    """
    stepper = fitter.stepper
    shard, limit = stepper.snapshot.shard, threshold(stepper.snapshot)
    stepper.multipliers.enforce()
    scores = _refit_and_score(fitter, _first_verdicts(fitter, limit))
    hearings, returns = (
        Hearings(fitter, rivals, limit, warm),
        np.zeros(stepper.snapshot.live.shape, np.uint8),
    )
    negligible = _NOISE_FLOOR * stepper.snapshot.meter_count
    for remaining in range(_MOST_PASSES, 0, -1):
        changes = revisions(stepper, scores, limit) & (scores.accepted | (returns < _MOST_RETURNS))
        returns += changes & ~scores.accepted
        accepted, factorisations = scores.accepted ^ changes, stepper.gain.factorisations
        misfits = scores.normalised[changes & scores.accepted]
        # A contest need not wait for the last few verdicts to settle.
        calm = shard.count(misfits) <= _CALM * shard.count(stepper.snapshot.live ^ accepted)
        if calm or remaining <= MOST_CONTESTS:
            accepted = hearings.hold(scores, accepted)
        settled = stepper.gain.factorisations == factorisations
        settled = settled and shard.count(accepted != scores.accepted) <= negligible
        if settled and shard.count(misfits**2 > 2 * limit) <= hearings.few:
            break
        del scores  # before the next are made: at a million buses they are large
        scores = _refit_and_score(fitter, accepted)
    return scores, hearings.contested


def _first_verdicts(fitter: Fitter, limit: float) -> Mask:
    stepper = fitter.stepper
    shard, live, fit = stepper.snapshot.shard, stepper.snapshot.live, fitter.standing
    misfit = squared_misfits(stepper.state, live)
    # Where nothing is far off, the first fit is that of all the meters.
    accepted = live & (misfit < limit) if shard.count(misfit > 2 * limit) else live.copy()
    accepted |= stepper.snapshot.exact.mask
    # A warm start's fit is often all but right. Its scores then save the pass that raw residuals
    # would need, for they reject the good neighbours of a bad meter too.
    if fit is not None:
        left_out = shard.count(live & ~fit)
        if shard.count(accepted != fit) < _ALL_BUT_RIGHT * left_out:
            return fit ^ revisions(stepper, score(stepper, fit), limit)
    return accepted


def _refit_and_score(fitter: Fitter, accepted: Mask) -> Scores:
    fitter.fit_roughly(accepted, _ROUGH_STEPS)
    return score(fitter.stepper, accepted)
