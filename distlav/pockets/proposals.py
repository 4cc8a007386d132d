"""What a search tells the whole grid. Sites go by their ids, and a slot by twice that plus one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.meters.rows import norms
from distlav.pockets import tuning
from distlav.pockets.ball import evaluate, linearise, move_between, step, weighted_dot
from distlav.pockets.groups import meters_of
from distlav.pockets.pocket import Pocket
from distlav.pockets.region import ABSENT, ACCEPTED, CONDEMNED, NOISY, REJECTED
from distlav.pockets.search import Contender, Search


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
    moves: Floats | None  # J δ at those, if the state changes much
    removed: tuple[Cause, ...]
    added: tuple[Cause, ...]  # new ones, and those that it has estimated again
    ties: tuple[Tie, ...]


def propose(search: Search, seed: int, size: int, heard: Ints, retried: bool) -> Proposal:
    pocket, (best, *others), before = search.pocket, search.ties, search.incumbent
    changes = best is not before or retried
    causes = _causes(pocket, best, changes) if changes or others else []
    ties = tuple(_tie(pocket, best, causes, other) for other in others)
    changed = best.story.verdict != before.story.verdict
    # The ball's own first fit may already have changed verdicts. Those near the suspects count.
    changed.ravel()[pocket.chain(heard, best.story.verdict != pocket.start.verdict)] = True
    slots = pocket.ids_of(heard)
    if not (changes or changed.any()):
        return Proposal(seed, size, 0.0, slots, slots[:0], changed[:0], None, (), (), ties)
    causes = causes if changes else _causes(pocket, best, True)
    earlier = _causes(pocket, replace(before, story=pocket.start))
    removed = tuple(c for c in earlier if c.name not in {cause.name for cause in causes})
    moves = move_between(pocket.ball, pocket.as_found._replace(size=best.story.size), best.story)
    touched = _moved(pocket, move_between(pocket.ball, before.story, best.story))
    touched |= pocket.sites_near(np.flatnonzero(changed)) & _moved(pocket, moves)
    touched |= changed.any(axis=1)
    for candidate in np.setxor1d(best.faults, before.faults).tolist():
        touched[pocket.sites_of(candidate)] = True
    # A condemned meter has had no hearing of its own, and needs one if its group is cleared.
    judged = (pocket.as_found.verdict != CONDEMNED) & (best.story.verdict != CONDEMNED)
    # The ball's own first fit may have waived a zero injection far away, or held one again.
    ids = pocket.id[touched].tolist()
    removed, added = (
        tuple(c for c in some if c.is_local or c.of_group or c.site in ids)
        for some in (removed, causes)
    )
    far = (abs(moves) > tuning.FAR * norms(pocket.ball.rows))[touched].any()
    return Proposal(
        seed,
        size,
        max(before.loss + before.tie_break - best.loss - best.tie_break, 1e-9),
        np.union1d(slots, pocket.ids_of(np.flatnonzero(changed & judged))),
        pocket.id[touched],
        best.story.verdict[touched] == ACCEPTED,
        moves[touched] if far else None,
        removed,
        added,
        ties,
    )


def _moved(pocket: Pocket, moves: Floats) -> Mask:
    return np.logical_or(*(abs(moves) > tuning.MOVED * pocket.ball.sigma).T)


def _tie(pocket: Pocket, best: Contender, causes: list[Cause], other: Contender) -> Tie:
    differs = other.faults.tolist() != best.faults.tolist()
    theirs, ours, their = _causes(pocket, other, differs), best.story.verdict, other.story.verdict
    slot = 2 * pocket.id[:, None] + np.arange(2)
    moves = move_between(pocket.ball, best.story, other.story)
    ball, concerned = pocket.ball, np.zeros(len(slot), bool)
    force = moves * np.where(ours == ACCEPTED, 1 / ball.sigma**2, ball.trace)
    for candidate in np.setxor1d(best.faults, other.faults).tolist():
        concerned[pocket.sites_of(candidate)] = True
    concerned |= ((ours != their) & (pocket.rules.nature != NOISY)).any(axis=1)
    for group in best.groups.keys() ^ other.groups.keys():
        concerned |= meters_of(pocket, group).any(axis=1)
    # The meters that both stories accept, on the same grid, pull no way.
    disputed = concerned[:, None] | (ours != their)
    moved = disputed & (abs(moves) > ball.sigma / 2) & (ours != ABSENT)
    shared = {cause.name for cause in causes} & {cause.name for cause in theirs}
    return Tie(
        kept=slot[(ours == ACCEPTED) & (their == REJECTED)],
        dropped=slot[(ours == REJECTED) & (their == ACCEPTED)],
        ours=tuple(cause for cause in causes if cause.name not in shared),
        theirs=tuple(cause for cause in theirs if cause.name not in shared),
        sites=pocket.id[concerned],
        slots=slot[moved],
        force=force[moved],
    )


def _causes(pocket: Pocket, contender: Contender, measured: bool = False) -> list[Cause]:
    """Those that the ball can judge."""
    ball, story, causes = pocket.ball, contender.story, []
    for k in contender.faults[ball.candidates["free"][contender.faults] > 0].tolist():
        fault, sites = Fault(ball.candidates["fault"][k]), pocket.sites_of(k)
        sigma, evidence, meters = _measure(pocket, contender, k) if measured else (np.nan, 0.0, 0)
        price = tuning.PRICES[fault] * pocket.rules.limit
        where = int(ball.candidates["key"][k]), int(pocket.id[sites[0]])
        causes.append(Cause(fault, *where, float(story.size[k]), sigma, price, evidence, meters))
    waived = (story.verdict == REJECTED) & (pocket.rules.nature != NOISY) & pocket.rules.open
    for s in np.flatnonzero(waived.any(axis=1)).tolist() if waived.any() else ():
        site = int(pocket.id[s])
        causes.append(Cause(Fault.INJECTION if waived[s, 0] else Fault.SHUNT, site, site))
    for group, price in contender.groups.items():
        sites = np.nonzero(meters_of(pocket, group))[0]
        if len(sites) and pocket.is_whole[sites].all():
            causes.append(Cause(*group, int(pocket.id[sites[0]]), price=price))
    return causes


def _measure(pocket: Pocket, contender: Contender, candidate: int) -> tuple[float, float, int]:
    """A fault's standard deviation, the χ² that it explains, and how many meters would not fit."""
    ball, story = pocket.ball, contender.story.copy()
    evaluate(ball, story)
    step(ball, story)
    misfit = weighted_dot(ball.weight, ball.residual, ball.residual)
    has_size = ball.candidates["fault"][candidate] > Fault.CLOSED
    sigma = float(ball.precision[candidate] ** -0.5) if has_size else np.nan
    story.size[candidate] = np.nan
    evaluate(ball, story)
    linearise(ball, story)
    misfits = ball.weight * ball.residual**2
    return sigma, float(misfits.sum() - misfit), max(int((misfits > tuning.MOVED**2 * 2).sum()), 1)
