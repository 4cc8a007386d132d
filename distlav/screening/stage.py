"""The screening stage as a whole. All functions are collective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.outcome import Ground
from distlav.fit.scores import Scores, score
from distlav.pockets import tuning
from distlav.pockets.proposals import Proposal, Tie
from distlav.screening.clocks import Clocks
from distlav.screening.corrections import condemned_by
from distlav.screening.hearings import Hearings
from distlav.screening.hopeless import too_many_misfits
from distlav.screening.inquiry import Explanation, Inquiry
from distlav.screening.judgement import adopt, compatible
from distlav.screening.signs import dead_stations
from distlav.screening.verdicts import (
    first_verdicts,
    flipped,
    is_tight,
    one_of_twins,
    revisions,
    waiting_in_a_crowd,
)


class Screened(NamedTuple):
    explanation: Explanation
    scores: Scores
    ties: list[Tie]  # some of which later passes may have overturned
    frames: list[Ground]
    unsettled: Mask
    agreeing: Ints  # slots
    hopeless: str  # why the search was given up, if it was


@dataclass(frozen=True, eq=False)
class _Agenda:
    """What a pass wants changed. It leaves the scores behind, which are large."""

    revised: Explanation
    proposals: list[Proposal]
    out_again: Ints  # slots that had come back, and misfit plainly or in company


def screen(inquiry: Inquiry, carried: Sequence[Cause], rivals: int, with_grid: bool) -> Screened:
    """Explain the readings, from a robust fit. The problem is left near the explanation's fit."""
    first = _first_explanation(inquiry, carried)
    passes = _Passes(inquiry, Hearings(inquiry, rivals, with_grid), inquiry.fit(first))
    while isinstance(found := passes.examine(), _Agenda):
        passes.carry_out(found)
    return found


def _first_explanation(inquiry: Inquiry, carried: Sequence[Cause]) -> Explanation:
    # Only its zeros make a station dead, and a pocket that tests it takes those for granted.
    carried = [cause for cause in carried if cause.fault != Fault.DEAD]
    causes = {cause.name: cause for cause in (*carried, *dead_stations(inquiry))}
    return Explanation(first_verdicts(inquiry.problem.fitter), tuple(causes.values()))


class _Passes:
    """The problem stands at the fit of the current explanation."""

    def __init__(self, inquiry: Inquiry, hearings: Hearings, current: Explanation) -> None:
        self._inquiry, self._hearings, self._current = inquiry, hearings, current
        self._done = 0
        self._returns = np.zeros(inquiry.problem.live.size, np.uint8)
        self._ties: list[Tie] = []

    def examine(self) -> _Agenda | Screened:
        """Score the meters, revise single verdicts, and hear the suspects."""
        inquiry, hearings, returns = self._inquiry, self._hearings, self._returns
        scores, clocks, named = self._score_in_the_right_frame()

        changes = _changes(inquiry, named, scores, returns)
        revised = Explanation(flipped(self._current.accepted, changes), named.causes)
        back = changes[revised.accepted.ravel()[changes]]
        tight = is_tight(inquiry.problem.snapshot, scores, back)

        calm = self._done >= tuning.HASTE or _is_calm(inquiry, revised, len(changes) - tight.sum())
        hopeless = too_many_misfits(inquiry.problem.snapshot, revised.accepted) if calm else ""
        hearing = calm and not hopeless
        proposals = compatible(hearings.hold(named, scores, back[tight])) if hearing else []
        hopeless = hopeless or hearings.hopeless
        hearings.reopen(changes[returns[changes] == 0])
        hearings.close(proposals)
        self._ties += [tie for proposal in proposals for tie in proposal.ties]

        plain = _plain_rejections(inquiry, scores, changes)
        quiet = calm and not any(proposal.gain for proposal in proposals)
        given_up = hopeless or self._done == tuning.MOST_PASSES
        if given_up or (quiet and _is_settled(inquiry, changes, plain)):
            final = Explanation(self._current.accepted, named.causes)
            suspects = hearings.unsettled, hearings.agreeing
            return Screened(final, scores, self._ties, clocks.ties(), *suspects, hopeless)
        if calm and not quiet:  # a loose meter that came back now could upset a proposal
            revised.accepted.ravel()[back[~tight]] = False
        thick = changes[scores.accepted.take(changes) & hearings.clustered.take(changes)]
        telling = np.append(plain, thick)
        return _Agenda(revised, proposals, telling[returns[telling] > 0])

    def carry_out(self, agenda: _Agenda) -> None:
        """Adopt what lowers the loss, and let the rest appeal."""
        before = self._current
        self._current, refused = adopt(self._inquiry, before, agenda.revised, agenda.proposals)
        self._hearings.appeal(refused, agenda.out_again)
        self._returns += (self._current.accepted > before.accepted).ravel()
        self._done += 1

    def _score_in_the_right_frame(self) -> tuple[Scores, Clocks, Explanation]:
        """Name the late clocks. If the state has followed one, turn it and fit again."""
        inquiry, problem = self._inquiry, self._inquiry.problem
        while True:
            scores = score(problem.stepper, self._current.accepted)
            clocks = Clocks(inquiry, scores)
            named, turn = clocks.revise(self._current)
            if turn is None or self._done == tuning.MOST_PASSES:
                return scores, clocks, named
            problem.voltage = problem.voltage * np.exp(1j * turn)
            self._current = inquiry.fit(named)
            self._done += 1


def _changes(inquiry: Inquiry, current: Explanation, scores: Scores, returns: Ints) -> Ints:
    """The slots whose single verdicts change. `returns` counts how often each has come back."""
    snapshot, slots = inquiry.problem.snapshot, revisions(inquiry.problem.snapshot, scores)
    going, times = scores.accepted.ravel()[slots], returns[slots]
    waiting = waiting_in_a_crowd(inquiry.problem.stepper, scores, slots[going])
    due = (going | (times < tuning.MOST_RETURNS)) & ~np.isin(slots, waiting)
    again, slots = slots[due & going & (times > 0)], slots[due]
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
    return going[scores.normalised.ravel()[going] ** 2 > tuning.PLAIN * inquiry.limit]


def _is_settled(inquiry: Inquiry, changes: Ints, plain: Ints) -> bool:
    """Whether only noise is left, which would make the number of passes grow with the grid."""
    snapshot, count = inquiry.problem.snapshot, inquiry.problem.shard.world.count
    return count(len(changes)) <= tuning.NOISE_FLOOR * snapshot.meter_count and not count(
        len(plain)
    )
