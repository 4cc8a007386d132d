"""What a search tells the whole grid. Sites go by their ids, and a slot by twice that plus one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.core.kernels import tuple_kernel
from distlav.pockets import tuning
from distlav.pockets.ball import Ball, Story, evaluate, linearise, move_between, step, weighted_dot
from distlav.pockets.contest import NOBODY, Contender, Contest
from distlav.pockets.faults import CLOSED
from distlav.pockets.groups import meters_of
from distlav.pockets.pocket import Pocket, sharing
from distlav.pockets.region import ABSENT, ACCEPTED, CONDEMNED, NOISY, REJECTED


@dataclass(frozen=True, eq=False)
class Tie:
    """A story that is about as good as the one that was chosen."""

    kept: Ints  # slots that the chosen story accepts and this one rejects
    dropped: Ints  # the reverse
    ours: tuple[Cause, ...]  # that only the chosen story has
    theirs: tuple[Cause, ...]
    sites: Ints  # of those causes
    slots: Ints
    force: Floats  # W J δ at those slots, for the δ that leads to this story


@dataclass(frozen=True, eq=False)
class Proposal:
    seed: int
    ball_size: int
    gain: float  # 0 if nothing is to change
    heard: Ints  # slots
    sites: Ints  # all that it changes or moves
    accepted: Mask  # at those
    around: Ints  # those sites, and the others beside a changed verdict
    moves: Floats  # J δ at the latter, from the whole grid's state to the story's
    removed: tuple[Cause, ...]
    added: tuple[Cause, ...]  # new ones, and those that it has estimated again
    ties: tuple[Tie, ...]


def propose(contest: Contest, seed: int, size: int, heard: list[int], retried: bool) -> Proposal:
    pocket, (best, *others), before = contest.pocket, contest.ties, contest.incumbent
    changes = best is not before or retried
    causes = _causes(pocket, best, changes) if changes or others else []
    ties = tuple(_tie(pocket, best, causes, other) for other in others)
    changed = best.story.verdict != before.story.verdict
    # The ball's own first fit may already have changed verdicts. Those near the suspects count.
    if before.verdicts != pocket.start.verdict.tobytes():
        changed.put(pocket.chain(heard, best.story.verdict != pocket.start.verdict), True)
    differing = changed.ravel().nonzero()[0]
    if not (changes or len(differing)):
        nothing = NOBODY, changed[:0], NOBODY, np.zeros((0, 2))
        return Proposal(seed, size, 0.0, np.array(pocket.ids_of(heard)), *nothing, (), (), ties)
    causes = causes if changes else _causes(pocket, best, True)
    stories = pocket.as_found, before.story, best.story
    touched, around, moves = _reach(pocket.ball, *stories, differing // 2)
    for candidate in {*best.faults} ^ {*before.faults}:
        touched[pocket.sites_of(candidate)] = True
    sites = touched.nonzero()[0]
    ids = pocket.id[sites]
    earlier, names = (
        _causes(pocket, Contender(pocket.start, before.groups, 0)),
        {c.name for c in causes},
    )
    # A condemned meter has had no hearing of its own, and needs one if its group is cleared.
    heard += [
        m
        for m in differing.tolist()
        if CONDEMNED not in (pocket.as_found.verdict.item(m), best.verdicts[m])
    ]
    return Proposal(
        seed,
        size,
        max(before.odds - best.odds, 1e-9),
        np.array(pocket.ids_of(heard)),
        ids,
        best.story.verdict.take(sites, axis=0) == ACCEPTED,
        pocket.id[around],
        moves.take(around, axis=0),
        _within(ids, [cause for cause in earlier if cause.name not in names]),
        _within(ids, causes),
        ties,
    )


def _within(sites: Ints, causes: list[Cause]) -> tuple[Cause, ...]:
    """The ball's own first fit may have waived a zero injection far away, or held one again."""
    return tuple(c for c in causes if c.of_branch or c.of_group or c.site in sites)


@tuple_kernel
def _reach(
    ball: Ball, as_found: Story, before: Story, best: Story, changed: Ints
) -> tuple[Mask, Ints, Floats]:
    """The sites that a story changes or moves; those `around`; and J δ at all of the ball's."""
    near = sharing(ball.rows.start, ball.rows.node, len(best.voltage), changed)
    moves = move_between(ball, as_found, best)
    own, touched = move_between(ball, before, best), near.copy()
    for s in range(len(touched)):
        least = tuning.MOVED * ball.sigma[s, 0], tuning.MOVED * ball.sigma[s, 1]
        touched[s] &= abs(moves[s, 0]) > least[0] or abs(moves[s, 1]) > least[1]
        touched[s] |= abs(own[s, 0]) > least[0] or abs(own[s, 1]) > least[1]
    for s in changed:
        touched[s] = True
    return touched, np.flatnonzero(near | touched), moves


def _tie(pocket: Pocket, best: Contender, causes: list[Cause], other: Contender) -> Tie:
    theirs = _causes(pocket, other, other.faults != best.faults)
    concerned = np.zeros(len(pocket.id), bool)
    for candidate in {*best.faults} ^ {*other.faults}:
        concerned[pocket.sites_of(candidate)] = True
    for group in best.groups.keys() ^ other.groups.keys():
        concerned |= meters_of(pocket, group).any(axis=1)
    slots, force = _dispute(pocket.ball, pocket.rules.nature, best.story, other.story, concerned)
    shared = {cause.name for cause in causes} & {cause.name for cause in theirs}
    return Tie(
        kept=np.array(pocket.ids_of(other.changes_from(best, ACCEPTED, REJECTED)), np.int64),
        dropped=np.array(pocket.ids_of(other.changes_from(best, REJECTED, ACCEPTED)), np.int64),
        ours=tuple(cause for cause in causes if cause.name not in shared),
        theirs=tuple(cause for cause in theirs if cause.name not in shared),
        sites=pocket.id[concerned],
        slots=np.array(pocket.ids_of(slots.tolist()), np.int64),
        force=force,
    )


@tuple_kernel
def _dispute(
    ball: Ball, nature: Ints, ours: Story, theirs: Story, concerned: Mask
) -> tuple[Ints, Floats]:
    """The slots and force of a `Tie`. Sites with an exact row in dispute become `concerned`."""
    moves, count = move_between(ball, ours, theirs), 0
    slots, force = np.empty(moves.size, np.int64), np.empty(moves.size)
    for s in range(len(moves)):
        for c in range(2):
            concerned[s] |= ours.verdict[s, c] != theirs.verdict[s, c] and nature[s, c] != NOISY
        for c in range(2):
            verdict, sigma = ours.verdict[s, c], ball.sigma[s, c]
            weight = 1 / sigma**2 if verdict == ACCEPTED else ball.trace[s, c]
            slots[count], force[count] = 2 * s + c, weight * moves[s, c]
            # The meters that both stories accept, on the same grid, pull no way.
            disputed = concerned[s] or verdict != theirs.verdict[s, c]
            count += disputed and abs(moves[s, c]) > sigma / 2 and verdict != ABSENT
    return slots[:count], force[:count].copy()


def _causes(pocket: Pocket, contender: Contender, measured: bool = False) -> list[Cause]:
    """Those that the ball can judge."""
    candidates, story, causes = pocket.ball.candidates, contender.story, []
    for k in (k for k in contender.faults if candidates["free"][k]):
        fault, sites = Fault(candidates["fault"][k]), pocket.sites_of(k)
        sigma, evidence, meters = (
            _measure(pocket.ball, story.copy(), k) if measured else (np.nan, 0.0, 0)
        )
        price = tuning.PRICES[fault] * pocket.rules.limit
        where = int(candidates["key"][k]), int(pocket.id[sites[0]])
        causes.append(Cause(fault, *where, float(story.size[k]), sigma, price, evidence, meters))
    waived = contender.rejecting(pocket.waivable)
    for slot in (slot for slot in waived if not (slot % 2 and slot - 1 in waived)):
        site = int(pocket.id[slot // 2])
        causes.append(Cause(Fault.SHUNT if slot % 2 else Fault.INJECTION, site, site))
    for group, price in contender.groups.items():
        sites = np.nonzero(meters_of(pocket, group))[0]
        if len(sites) and pocket.is_whole[sites].all():
            causes.append(Cause(*group, int(pocket.id[sites[0]]), price=price))
    return causes


@tuple_kernel
def _measure(ball: Ball, story: Story, candidate: int) -> tuple[float, float, int]:
    """A fault's standard deviation, the χ² that it explains, and how many meters would not fit.

    This spoils the story.
    """
    evaluate(ball, story)
    step(ball, story)
    misfit = weighted_dot(ball.weight, ball.residual, ball.residual)
    has_size = ball.candidates[candidate]["fault"] > CLOSED
    sigma = ball.precision[candidate] ** -0.5 if has_size else np.nan
    story.size[candidate] = np.nan
    evaluate(ball, story)
    linearise(ball, story)
    meters = 0
    for s in range(len(ball.value)):
        for c in range(2):
            meters += ball.weight[s, c] * ball.residual[s, c] ** 2 > 2 * tuning.MOVED**2
    return sigma, weighted_dot(ball.weight, ball.residual, ball.residual) - misfit, max(meters, 1)
