"""The opponents of rejected meters, where no pocket could reach them. All is collective.

With whitened rows, i pulls at the accepted j by c = h_i G⁻¹ h_jᵀ. Without j, the variance of i's
estimate grows by c² / redundancy_j, and it is j that is off, by r_i / c.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.fit.outcome import Ground, Why
from distlav.fit.scores import UNCHECKED, Scores, threshold, variance_to_fit, weakly_checked
from distlav.fit.stepper import Stepper
from distlav.pockets import tuning
from distlav.screening.ids import find_slots, slot_ids
from distlav.screening.suspects import irregular


def distant_ties(stepper: Stepper, scores: Scores, suspects: Mask) -> list[Ground]:
    """Most suspects have none. So they share a solve, and are halved only where it finds some."""
    snapshot, shard = stepper.snapshot, stepper.snapshot.shard
    ids, misfit, needed = _claims(stepper, scores, suspects)
    if not len(ids):
        return []
    weak = weakly_checked(snapshot, scores, tuning.WEAKLY_CHECKED)
    freedom = np.maximum(scores.redundancy.take(weak), UNCHECKED / 100)
    grounds, waiting, nowhere = list[Ground](), [np.argsort(ids)], ids[:0]
    while waiting:
        group = waiting.pop()
        share = np.ones(1) if len(group) == 1 else 2 * irregular(misfit[group])
        pull = _pulls(stepper, ids[group], share / np.sqrt(needed[group]), weak)
        opposing = pull**2 > freedom
        if len(group) > 1:
            waiting += np.array_split(group, 2)[::-1] if shard.count(opposing) else []
            continue
        slots = weak[opposing]
        error = misfit[group] / (pull[opposing] * np.sqrt(needed[group]))
        others, force = shard.world.all_gather_columns(
            slot_ids(shard, slots), error / snapshot.sigma.take(slots)
        )
        for j in np.argsort(others)[:, None]:
            meters = np.r_[ids[group], others[j]]
            grounds.append(Ground(Why.TIE, others[j], force[j], tuning.MATERIAL, meters, nowhere))
    return grounds


def _claims(stepper: Stepper, scores: Scores, suspects: Mask) -> tuple[Ints, Floats, Floats]:
    """Every rank's: their ids, r / σ, and the variance over σ² with which they would tie."""
    snapshot, shard = stepper.snapshot, stepper.snapshot.shard
    slots = np.flatnonzero(suspects & ~scores.accepted & snapshot.live)
    tie = tuning.TIE * threshold(snapshot)
    residual, sigma = stepper.state.residual.take(slots), snapshot.sigma.take(slots)
    needed = variance_to_fit(snapshot, scores, slots, residual**2 / tie) / sigma**2
    misfits = (scores.normalised.take(slots) ** 2 > tie) & (needed > 0)  # else it has no opponent
    columns = slot_ids(shard, slots), residual / sigma, needed
    ids, misfit, needed = shard.world.all_gather_columns(*(column[misfits] for column in columns))
    return ids, misfit, needed


def _pulls(stepper: Stepper, ids: Ints, strength: Floats, at: Ints) -> Floats:
    """Σ_i strength_i c_ij, at some slots j."""
    sigma, (slots, here) = stepper.snapshot.sigma, find_slots(stepper.snapshot.shard, ids)
    return stepper.response(slots, strength[here] / sigma.take(slots), at) / sigma.take(at)
