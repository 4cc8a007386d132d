"""The screening stage as a whole. All functions are collective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.outcome import Ground
from distlav.fit.scores import Scores, score
from distlav.pockets import tuning
from distlav.pockets.proposals import Tie
from distlav.screening.clocks import Clocks
from distlav.screening.corrections import condemned_by
from distlav.screening.hearings import Hearings
from distlav.screening.hopeless import too_many_misfits
from distlav.screening.inquiry import Explanation, Inquiry
from distlav.screening.judgement import adopt, compatible
from distlav.screening.signs import dead_stations
from distlav.screening.verdicts import first_verdicts, flipped, is_tight, one_of_twins, revisions


@dataclass(frozen=True, eq=False)
class Screened:
    explanation: Explanation
    scores: Scores
    ties: list[Tie]  # some of which later passes may have overturned
    frames: list[Ground]
    unsettled: Mask
    hopeless: str  # why the search was given up, if it was


def screen(inquiry: Inquiry, carried: Sequence[Cause], rivals: int, with_grid: bool) -> Screened:
    """Explain the readings, from a robust fit. The problem is left near the explanation's fit."""
    problem, hearings = inquiry.problem, Hearings(inquiry, rivals, with_grid)
    # Only its zeros make a station dead, and a pocket that tests it takes those for granted.
    carried = [cause for cause in carried if cause.fault != Fault.DEAD]
    causes = {cause.name: cause for cause in (*carried, *dead_stations(inquiry))}
    current = inquiry.fit(Explanation(first_verdicts(problem.fitter), tuple(causes.values())))
    returns, ties = np.zeros(problem.live.size, np.uint8), []
    for passes in range(tuning.MOST_PASSES + 1):
        scores = score(problem.stepper, current.accepted)
        clocks = Clocks(inquiry, scores)
        named, turn = clocks.revise(current)
        if turn is not None and passes < tuning.MOST_PASSES:
            problem.voltage = problem.voltage * np.exp(1j * turn)
            current = inquiry.fit(named)
            continue
        changes = _changes(inquiry, named, scores, returns)
        revised = Explanation(flipped(current.accepted, changes), named.causes)
        back = changes[revised.accepted.ravel()[changes]]
        tight = is_tight(problem.snapshot, scores, back)
        calm = passes >= tuning.HASTE or _is_calm(inquiry, revised, len(changes) - tight.sum())
        hopeless = too_many_misfits(problem.snapshot, revised.accepted) if calm else ""
        hearing = calm and not hopeless
        proposals = compatible(hearings.hold(named, scores, back[tight])) if hearing else []
        if hopeless := hopeless or hearings.hopeless:
            break
        hearings.reopen(changes[returns[changes] == 0])
        hearings.close(proposals)
        ties += [tie for proposal in proposals for tie in proposal.ties]
        plain = _plain_rejections(inquiry, scores, changes)
        quiet = calm and not any(proposal.gain for proposal in proposals)
        if passes == tuning.MOST_PASSES or (quiet and _is_settled(inquiry, changes, plain)):
            break
        if not quiet and calm:  # a loose meter that came back now could upset a proposal
            revised.accepted.ravel()[back[~tight]] = False
        del scores  # which are large; the last pass ends before here
        before, (current, refused) = current, adopt(inquiry, current, revised, proposals)
        hearings.appeal(refused, plain[returns[plain] > 0])
        returns += (current.accepted > before.accepted).ravel()
    final = Explanation(current.accepted, named.causes)
    return Screened(final, scores, ties, clocks.ties(), hearings.unsettled, hopeless)  # noqa: F821


def _changes(inquiry: Inquiry, current: Explanation, scores: Scores, returns: Ints) -> Ints:
    """The slots whose single verdicts change. `returns` counts how often each has come back."""
    snapshot, slots = inquiry.problem.snapshot, revisions(inquiry.problem.snapshot, scores)
    going, times = scores.accepted.ravel()[slots], returns[slots]
    again, slots = slots[going & (times > 0)], slots[going | (times < tuning.MOST_RETURNS)]
    if snapshot.shard.world.count(len(again)) > 1:
        slots = np.setdiff1d(slots, one_of_twins(snapshot, scores, again))
    if current.causes:
        slots = slots[~condemned_by(snapshot, current.causes).ravel()[slots]]
    return slots


def _is_calm(inquiry: Inquiry, revised: Explanation, changes: int) -> bool:
    """Hearings need not wait for the last few verdicts, nor for returns that move nothing."""
    shard, rejected = inquiry.problem.shard, inquiry.problem.live ^ revised.accepted
    return shard.world.count(changes) <= tuning.CALM * shard.count(rejected)


def _plain_rejections(inquiry: Inquiry, scores: Scores, changes: Ints) -> Ints:
    """Those of some changes that noise would not bring about. Not collective."""
    going = changes[scores.accepted.ravel()[changes]]
    return going[scores.normalised.ravel()[going] ** 2 > 2 * inquiry.limit]


def _is_settled(inquiry: Inquiry, changes: Ints, plain: Ints) -> bool:
    """Whether only noise is left, which would make the number of passes grow with the grid."""
    snapshot, count = inquiry.problem.snapshot, inquiry.problem.shard.world.count
    return count(len(changes)) <= tuning.NOISE_FLOOR * snapshot.meter_count and not count(
        len(plain)
    )
