"""The search for a pocket's best story: believe some suspects, and see what must give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distlav.core.causes import Cause
from distlav.pockets import tuning
from distlav.pockets.ball import Story
from distlav.pockets.contest import NOBODY, Contender, Contest
from distlav.pockets.forecast import forecast
from distlav.pockets.groups import (
    Group,
    groups_in,
    meters_of,
    overcharge,
    price_of,
    promising_groups,
)
from distlav.pockets.pocket import Pocket
from distlav.pockets.region import (
    ACCEPTED,
    CLUSTERED,
    CONDEMNED,
    NOISY,
    OPPOSED,
    REJECTED,
    SECONDED,
)


class Search:
    """Enters stories in the pocket's `contest`."""

    def __init__(self, pocket: Pocket, causes: Sequence[Cause], rivals: int) -> None:
        self._pocket, self._rivals = pocket, rivals
        self.contest = Contest(pocket, groups_in(pocket, causes))
        self._questioned = self.contest.leader

    def hear(self, suspects: list[int]) -> list[int]:
        """Take rejected meters for right, and blame in turn other meters, branches and groups.

        Return those that need no further hearing.
        """
        pocket, contest = self._pocket, self.contest
        grounds = {m: int(pocket.merit.item(m)) for m in suspects}
        facing = [m for m in suspects if grounds[m] & (OPPOSED | SECONDED)]
        believed = set[int]()
        for _ in range(tuning.MOST_ROUNDS if contest.leader.loss < np.inf else 0):
            base = self._questioned = contest.leader
            believed = set()
            waiting = base.rejecting(suspects)
            seconded = sum(grounds[m] & SECONDED > 0 for m in waiting)
            turns, waived = base.rejecting(facing), self._newly_waived(base)
            many = seconded > 1 or any(grounds[m] & CLUSTERED for m in waiting) or bool(waived)
            self._blame_copies(base, waiting)
            if many or seconded:
                self.blame_evident(base)
            if many:
                # Mostly a few meters are to blame, and a story that leads spares trials of causes.
                believed |= self._believe_each(turns[:1], len(waiting))
                self._blame_causes(base, waiting + waived)
            believed |= self._believe_each(turns[many : 2 * self._rivals], len(waiting))
            if many and len(waiting) > 2:
                self._blame_branches_singly(waiting)
            self._question()
            if contest.leader is base:
                break
            ousted = contest.leader.changes_from(base, ACCEPTED, REJECTED)
            facing = sorted({*facing, *(m for m in ousted if pocket.rules.nature.item(m) == NOISY)})
        contest.cramp_if(bool(self._newly_waived(contest.leader)))
        contest.cramp_if(bool(contest.leader.rejecting(contest.hemmed_in)))
        contest.cramp_if(pocket.point_out(contest.leader.rejecting(suspects)))
        unheard = set(contest.leader.rejecting(facing)) - believed
        return [slot for slot in suspects if slot not in unheard]

    def retry(self, cause: Cause) -> None:
        """Test a cause that was found elsewhere, or in an earlier snapshot."""
        if cause.of_group:
            self._drop_group((cause.fault, cause.key))
            return
        for k in self.contest.leader.faults:
            if (candidate := self._pocket.ball.candidates[k])["key"] == cause.key:
                self.contest.cramp_if(not candidate["free"])
                self._drop_fault(k)

    def blame_evident(self, base: Contender) -> None:
        """Try the statuses that a branch's own meters speak for. No forecast reaches across 40°.

        Those meters return even if their loop leaves the ball, and the whole grid must judge that.
        """
        pocket = self._pocket
        for candidate in pocket.evident(base.story).tolist():
            story, chain = base.story.copy(), [candidate, *pocket.in_series(candidate)]
            own = np.concatenate([pocket.flows_of(link) for link in chain])
            story.verdict.put(base.rejecting(own[~pocket.rules.open.take(own)]), ACCEPTED)
            if pocket.ends_blindly(chain):  # there, a closed branch may carry nothing too
                self.contest.enter(story.copy(), base.groups, tuning.SPARE_REJECTIONS)
            story.size[candidate] = 0.0
            self.contest.enter(story, base.groups, tuning.SPARE_REJECTIONS)

    def _newly_waived(self, contender: Contender) -> list[int]:
        """A zero injection that has to give way speaks of a wrong branch, as many suspects do."""
        found = self._pocket.start.verdict
        return [m for m in contender.rejecting(self._pocket.waivable) if found.item(m) != REJECTED]

    def _blame_copies(self, base: Contender, waiting: list[int]) -> None:
        """A reading and its copy shield each other, so they go together."""
        pocket = self._pocket
        for pair in pocket.copies:
            if not base.rejecting(pair):
                near = pocket.sites_near(np.array(pair))
                for slot in [m for m in waiting if near[m // 2]][: self._rivals]:
                    story = base.story.copy()
                    story.verdict.put(pair, REJECTED)
                    self.contest.enter(
                        story, base.groups, tuning.SPARE_REJECTIONS, np.array([slot])
                    )

    def _believe_each(self, slots: list[int], waiting: int) -> set[int]:
        """In turn, those that the leader still rejects; and return them."""
        believed = set()
        for slot in slots:
            if self.contest.leader.verdicts[slot] == REJECTED:
                believed.add(slot)
                self._blame_meters(self.contest.leader, slot, waiting)
        return believed

    def _blame_meters(self, base: Contender, slot: int, waiting: int) -> None:
        """Any of several meters on one loop may be the one to go, so go on while they tie."""
        contest, believed = self.contest, [slot]
        most = min(max(waiting, 1), tuning.MOST_REJECTIONS)  # more would cost more than they save
        for _ in range(tuning.MOST_REJECTIONS):
            rival = contest.enter(base.story.copy(), base.groups, most, np.array(believed))
            if rival is None or rival.loss > contest.leader.loss + contest.margin:
                return
            if not (gone := rival.changes_from(base, ACCEPTED, REJECTED)):
                return
            believed.append(gone[0])

    def _blame_causes(self, base: Contender, waiting: list[int]) -> None:
        """Believe all suspects, and try branches and groups."""
        corrected = max(base, self.contest.leader, key=lambda contender: len(contender.faults))
        if unexplained := corrected.rejecting(waiting):
            self._believe(corrected, unexplained)
        self._blame_groups(base, waiting)
        self._question()

    def _blame_branches_singly(self, waiting: list[int]) -> None:
        """Some suspects may be bad after all, so while most are unexplained, believe each alone."""
        base = self.contest.leader
        for slot in base.rejecting(waiting[: self._rivals]):
            if 2 * len(self.contest.leader.rejecting(waiting)) >= len(waiting):
                self._believe(base, [slot])
        self._question()

    def _believe(self, base: Contender, slots: list[int]) -> None:
        story = base.story.copy()
        story.verdict.put(slots, ACCEPTED)
        self._try_branches(story, base.groups)

    def _try_branches(self, story: Story, groups: dict[Group, float], but: int = -1) -> None:
        """This may move the story."""
        pocket, contest, prices = self._pocket, self.contest, sum(groups.values())
        forecasts = forecast(pocket.ball, pocket.rules, story, pocket.plausible, but).tolist()
        for rank, (candidate, loss, left) in enumerate(forecasts):
            near = loss + prices < contest.leader.loss + tuning.BENEFIT * contest.margin
            # The best may leave most of the misfit, to another fault in the ball.
            if near or left < (tuning.UNFORESEEN if rank else 1 - tuning.UNFORESEEN):
                trial = story.copy()
                trial.size[int(candidate)] = 0.0
                contest.enter(trial, groups, tuning.SPARE_REJECTIONS)

    def _blame_groups(self, base: Contender, waiting: list[int]) -> None:
        pocket, contest = self._pocket, self.contest
        # On a grid that is known to be wrong, a station would take the blame for it.
        if not pocket.with_grid:
            return
        for group in promising_groups(pocket, base.story, waiting, base.loss - contest.leader.loss):
            if group in base.groups:
                continue
            story, meters = base.story.copy(), meters_of(pocket, group)
            story.verdict[meters] = CONDEMNED
            loss, tie_break = contest.improve(story, NOBODY, tuning.SPARE_REJECTIONS)
            if 0 <= loss < np.inf:
                loss += sum(base.groups.values())
                most = contest.leader.loss + contest.margin - loss
                price = overcharge(pocket.rules, base.story, story, group)
                price += price_of(pocket, story, group, meters, most - price)
                if price < most:
                    groups = base.groups | {group: price}
                    contest.keep(Contender(story, groups, loss + price, tie_break))

    def _question(self) -> None:
        """Once a new cause leads, see whether it, and each one near it, is needed."""
        pocket, contest = self._pocket, self.contest
        if contest.leader is self._questioned:
            return
        for candidate in contest.leader.faults:
            if pocket.ball.candidates["free"][candidate] and candidate in contest.leader.faults:
                self._drop_fault(candidate)
        for group in sorted(contest.leader.groups):
            if pocket.is_whole[np.nonzero(meters_of(pocket, group))[0]].all():
                self._drop_group(group)
        self._questioned = contest.leader

    def _drop_fault(self, candidate: int) -> None:
        base, without = self.contest.leader, self.contest.leader.story.copy()
        without.size[candidate] = np.nan
        self._try_branches(without.copy(), base.groups, candidate)
        others = self._pocket.in_series(candidate)
        self.contest.cramp_if(self._pocket.leads_out([candidate, *others]))
        for other in others:
            instead = without.copy()
            instead.size[other] = 0.0
            self.contest.enter(instead, base.groups, tuning.SPARE_REJECTIONS)
        if self.contest.enter(without.copy(), base.groups, tuning.SPARE_REJECTIONS) is None:
            # What an open branch cuts off may have drifted too far to be joined again.
            without.voltage[:] = self.contest.incumbent.story.voltage
            self.contest.enter(without, base.groups, tuning.SPARE_REJECTIONS)

    def _drop_group(self, group: Group) -> None:
        base, meters = self.contest.leader, meters_of(self._pocket, group)
        others = {other: price for other, price in base.groups.items() if other != group}
        believing, without = base.story.copy(), base.story.copy()
        believing.verdict[meters], without.verdict[meters] = ACCEPTED, REJECTED
        self._try_branches(believing, others)
        self.contest.enter(without, others, tuning.MOST_REJECTIONS)
