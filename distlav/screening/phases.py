"""Meters that are recorded on the wrong phase."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.scores import Scores
from distlav.meters.sites import POWER, ranges
from distlav.pockets import tuning
from distlav.screening.corrections import equipment_of
from distlav.screening.inquiry import Inquiry
from distlav.screening.signs import of_all_ranks


def wrong_phases(inquiry: Inquiry, scores: Scores, lone: Mask) -> list[Cause]:
    """P and Q that misfit their own phase, and both fit another at the same place. Collective."""
    problem, shard = inquiry.problem, inquiry.problem.shard
    if not shard.has_phases():
        return []
    snapshot, (place, phase) = problem.snapshot, equipment_of(problem.snapshot).conductors.T
    powers = np.flatnonzero((shard.sites.form == POWER) & (phase > 0) & snapshot.live.all(axis=1))
    powers = powers[np.argsort(place[powers], stable=True)]
    suspects = powers[lone[powers].any(axis=1)]
    first, end = (
        np.searchsorted(place[powers], place[suspects], side) for side in ("left", "right")
    )
    site, other = suspects.repeat(end - first), powers[ranges(first, end - first)]
    site, other = site[phase[site] != phase[other]], other[phase[site] != phase[other]]

    gap = snapshot.value[site] - problem.state.predicted[other]
    misfit = (gap**2 / (snapshot.sigma[site] ** 2 + scores.variance[other])).sum(axis=1)
    # A match counts only where a reading that is simply wrong would hardly fall so near.
    own = problem.residual[site] ** 2 / (snapshot.sigma[site] ** 2 + scores.variance[other])
    tie = tuning.TIE * inquiry.limit
    fits = (misfit < tie) & (own.sum(axis=1) * tuning.COINCIDENCE > tie)
    # Among many bad meters some fall there by chance, so then P and Q must each speak for it.
    simply_wrong = shard.world.count(len(np.setdiff1d(suspects, site[fits])))
    if simply_wrong * tuning.COINCIDENCE > tuning.RARE:
        fits &= own.min(axis=1) > tie
    fits &= (snapshot.value[site] ** 2 > inquiry.limit * snapshot.sigma[site] ** 2).any(axis=1)
    best = np.flatnonzero(fits)[np.argsort(misfit[fits], stable=True)]
    best = best[np.unique(site[best], return_index=True)[1]]
    faults, sigmas = np.full(len(best), Fault.PHASE), np.full(len(best), np.nan)
    return of_all_ranks(inquiry, site[best], faults, 1.0 * phase[other[best]], sigmas)
