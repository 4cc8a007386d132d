"""From a screened explanation to the final fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlav.core.arrays import Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.outcome import Fit
from distlav.fit.refit import weights
from distlav.fit.scores import Scores, chi_squared, observe_accepted, rescore, score
from distlav.fit.stepper import Stepper
from distlav.observability.pieces import Observation, reaching_out
from distlav.pockets import tuning
from distlav.screening import grounds
from distlav.screening.corrections import condemned_by
from distlav.screening.ids import find_sites
from distlav.screening.inquiry import Explanation, Inquiry
from distlav.screening.opponents import distant_ties
from distlav.screening.parameters import refine_sizes
from distlav.screening.phases import wrong_phases
from distlav.screening.signs import faulty_transducers, switched_shunts
from distlav.screening.stage import Screened


def conclude(
    inquiry: Inquiry, screened: Screened, with_grid: bool, tolerance: float, most_steps: int
) -> Fit:
    """Collective."""
    explanation, scores, ties, frames, unsettled, agreeing, hopeless = screened
    del screened  # so that its scores, which are large, can make way for later ones
    problem, accepted = inquiry.problem, scores.accepted
    if hopeless:
        return Fit(np.nan, hopeless, problem.live & ~accepted, scores)
    lone = problem.live > (accepted | problem.snapshot.exact.mask)
    lone &= ~condemned_by(problem.snapshot, explanation.causes)
    if misplaced := wrong_phases(inquiry, scores, lone):
        lone &= ~condemned_by(problem.snapshot, misplaced)
    transducers = misplaced + faulty_transducers(inquiry, scores, lone)
    shunts_off, shunts_stepped = switched_shunts(inquiry, scores, lone & with_grid)
    spoilt = condemned_by(problem.snapshot, transducers)
    agreeing = agreeing[lone.take(agreeing) > spoilt.take(agreeing)]
    if problem.shard.count(accepted & spoilt):
        accepted = accepted & ~spoilt
        del scores
        problem.fitter.fit_roughly(accepted, tuning.ROUGH_STEPS)
        scores = score(problem.stepper, accepted)
    seen = observe_accepted(problem.stepper, scores)
    causes = refine_sizes(inquiry, Explanation(accepted, explanation.causes))
    inquiry.correct(causes)
    waived = problem.snapshot.exact.mask & ~accepted
    if seen is not problem.snapshot.observation:  # these would drag about what nothing holds
        waived |= problem.snapshot.exact.mask & reaching_out(problem.shard, seen.piece)[:, None]
    if problem.shard.count(waived):
        problem.take_over(replace(problem.snapshot, exact=problem.snapshot.exact.waiving(waived)))
    # A bus that has lost its P or its Q meters would swing about on the others for ever.
    freed = seen.pinned & ~problem.snapshot.observation.pinned
    if any_freed := problem.shard.count(freed):
        problem.stepper.pin(problem.stepper.gain.pinned | freed)
    problem.fitter.enforce_exact_rows(scores.redundancy)
    variances = scores.variance, scores.node_variance
    softly = abs(scores.normalised) if problem.snapshot.exact.kappa else None
    del scores
    done = problem.fitter.fit(accepted, tolerance, most_steps)
    if any_freed:
        _let_go(problem.stepper, accepted, seen, freed)
    scores = rescore(problem.state, accepted, *variances)
    if softly is not None:
        # The variances are those of the softened rows, which check a meter less than they now do.
        np.clip(scores.normalised, -softly, softly, out=scores.normalised, where=accepted)
    ties = grounds.standing_ties(problem.stepper, accepted, causes, ties)
    return Fit(
        objective=chi_squared(problem.state, accepted),
        failure="" if done else f"the fit still moved after {most_steps} steps",
        rejected=problem.live & ~accepted,
        scores=scores,
        observation=seen,
        warm_start=problem.warm,
        causes=(*_with_injections(inquiry, scores, causes), *transducers, *shunts_off),
        grounds=(
            *grounds.of_ties(ties),
            *frames,
            *map(grounds.of_lone_meter_or, shunts_stepped),
            *distant_ties(problem.stepper, scores, unsettled),
            *grounds.narrowly_rejected(problem.stepper, scores, lone > spoilt),
            *grounds.overruled(problem.stepper, agreeing),
        ),
    )


def _let_go(stepper: Stepper, accepted: Mask, seen: Observation, freed: Mask) -> None:
    """Factor again without the pins that meters lean on, which would hold the known buses too."""
    shard = stepper.snapshot.shard
    leaning = np.flatnonzero(accepted.any(axis=1) & reaching_out(shard, seen.piece))
    if shard.count(freed := freed & (shard.nodes_of(leaning) & ~seen.placed)[:, None]):
        stepper.pin(stepper.gain.pinned & ~freed)
        stepper.factor(weights(stepper.snapshot, accepted)[0])


def _with_injections(inquiry: Inquiry, scores: Scores, causes: Sequence[Cause]) -> list[Cause]:
    """Give the faults of buses that were held at zero their sizes, from the final fit."""
    problem, at_buses = inquiry.problem, [c for c in causes if c.of_grid and not c.of_branch]
    if not at_buses:
        return list(causes)
    sites, here = find_sites(problem.shard, np.array([c.site for c in at_buses], np.int64))
    slot = np.array([cause.fault == Fault.SHUNT for cause in at_buses], int)[here]
    squared = abs(problem.voltage[problem.shard.sites.anchor[sites]]) ** (2 * slot)
    found = np.zeros((len(at_buses), 3))
    found[here, 0] = problem.state.predicted[sites, slot] / squared
    found[here, 1] = np.sqrt(scores.variance[sites, slot]) / squared
    found[here, 2] = ~scores.accepted[sites, slot]
    return [c for c in causes if c not in at_buses] + [
        replace(cause, size=size, sigma=sigma)
        for cause, (size, sigma, waived) in zip(
            at_buses, problem.shard.world.total(found), strict=True
        )
        if waived
    ]
