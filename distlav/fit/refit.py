"""Least squares on the accepted meters. A fit goes on from the last, if nothing has changed."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask, flat
from distlav.core.kernels import kernel
from distlav.fit.descent import SLOW, Descent
from distlav.fit.problem import Problem, Refit
from distlav.fit.stragglers import settle_stragglers

ROUGH = 1e-3  # after a step this small, the next would not change a verdict
_NEGLIGIBLE = 1e-7  # a change at a few buses that need not keep a large grid waiting
_SMOOTH = 15  # the largest change over the typical one, in a step of the whole grid
_FRESH_ENOUGH = 2e-3  # the change in voltage up to which a factor serves again
_STRAGGLING, _HANDFUL = 0.02, 100  # of the nodes; or so many of them, if the fit has stalled


def weights(problem: Problem, accepted: Mask) -> tuple[Floats, Floats]:
    """The weights in the gain matrix, and in the fit."""
    weight, pull = np.empty((2, *accepted.shape))
    _weigh(*flat(problem.sigma, problem.trace, problem.live, accepted, weight, pull))
    return weight, pull


def refit(
    problem: Problem, accepted: Mask, tolerance: float, most_steps: int, reuse: bool = True
) -> bool:
    """Minimise Σ (r / σ)² over the accepted meters. Say whether that converged. Collective.

    Without `reuse`, every step has a factor of its own, as in plain Gauss-Newton.
    """
    fit, descent = _resume(problem, accepted), Descent(problem)
    for remaining in range(most_steps, -1, -1):
        still = fit.change <= tolerance or (fit.typical <= tolerance and fit.change <= _NEGLIGIBLE)
        if (still or descent.arrived) and not problem.exact_rows_violated():
            return True
        if not remaining or np.isnan(fit.typical):
            break
        refactor = fit.drift > _FRESH_ENOUGH or not reuse
        _note_step(problem, fit, descent.step(fit.weight, fit.pull, refactor), refactor)
    return False


def refit_roughly(problem: Problem, accepted: Mask, most_steps: int, steered: bool = False) -> bool:
    """The same, as far as verdicts need, and with a factor that gives variances. Collective.

    If `steered`, some residuals have been replaced, to lead the first step somewhere else.
    """
    fit = _resume(problem, accepted)
    for remaining in range(most_steps, -1, -1):
        if fit.roughly_there and not problem.exact_rows_violated():
            return True
        if not remaining or np.isnan(fit.typical):
            break
        _step_roughly(problem, fit, steered)
        steered = False
    return False


def _step_roughly(problem: Problem, fit: Refit, steered: bool) -> None:
    shard, refactor = problem.shard, fit.drift > _FRESH_ENOUGH
    first, last_change, voltage = np.isinf(fit.typical), fit.change, problem.voltage.copy()
    _note_step(problem, fit, problem.step(fit.weight, pull=fit.pull, refactor=refactor), refactor)
    fit.roughly_there = fit.change <= ROUGH and not steered
    if fit.change > ROUGH and not problem.is_patch:
        moved = problem.squared_change > ROUGH**2
        shard.refresh(moved)
        count, stalled = shard.count(moved & shard.nodes.owned), fit.change > SLOW * last_change
        if count <= max(_STRAGGLING * problem.node_count, _HANDFUL * stalled):
            # A bus that has lost its P meters can be flung far away, so they start again.
            settle_stragglers(problem, fit, moved, problem.voltage if steered else voltage, ROUGH)
            # Their rim was held in place, so after a first step one more must follow.
            fit.roughly_there = not first
            fit.drift, fit.stamp = np.inf, problem.stamp()
    if steered:
        fit.change = fit.drift = np.inf


def _resume(problem: Problem, accepted: Mask) -> Refit:
    fit, pins = problem.last_refit, problem.gain.pinned
    untouched = fit is not None and fit.stamp == problem.stamp() and fit.pins is pins
    if fit is None or not untouched or problem.shard.count(fit.accepted != accepted):
        fit = problem.last_refit = None  # its arrays are large
        fit = problem.last_refit = Refit(accepted, pins, *weights(problem, accepted))
    return fit


def _note_step(problem: Problem, fit: Refit, typical: float, refactored: bool) -> None:
    problem.journal.record(typical)
    if not np.isfinite(typical):
        fit.typical = fit.change = np.nan
        return
    change = problem.largest_change
    # A step of the whole grid is mostly a turn, which leaves the gain matrix as it is.
    strain = change / _SMOOTH if change < _SMOOTH * typical else change
    fit.drift = np.inf if change > SLOW * fit.change else strain + (0 if refactored else fit.drift)
    fit.typical, fit.change, fit.stamp = typical, change, problem.stamp()


@kernel
def _weigh(
    sigma: Floats, trace: Floats, live: Mask, accepted: Mask, weight: Floats, pull: Floats
) -> None:
    for m in range(len(sigma)):
        pull[m] = (live[m] & accepted[m]) / sigma[m] ** 2
        weight[m] = pull[m] + trace[m] * (not accepted[m])  # with no branch to mispredict
