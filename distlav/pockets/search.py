"""Stories compete for a pocket: believe some suspects, and see what must give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.causes import Cause, Fault
from distlav.pockets import tuning
from distlav.pockets.ball import Story
from distlav.pockets.descent import HEMMED_IN, descend
from distlav.pockets.forecast import forecast
from distlav.pockets.groups import Group, meters_of, price_of, promising_groups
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

_NOBODY = np.zeros(0, np.int64)
_PRICE = np.array([tuning.PRICES[Fault(k)] for k in range(Fault.REACTANCE + 1)])


@dataclass(frozen=True, eq=False)
class Contender:
    """A story that no single change of verdict improves."""

    story: Story
    groups: dict[Group, float]  # that it condemns, with their prices
    loss: float  # with all prices
    tie_break: float = 0.0

    @cached_property
    def faults(self) -> Ints:
        """The candidates that are part of it."""
        return np.flatnonzero(~np.isnan(self.story.size))

    def rejecting(self, slots: Ints) -> Ints:
        return slots[self.story.verdict.ravel()[slots] == REJECTED]


class Search:
    """Keeps every contender. `cramped` says that a larger ball might find other ones."""

    def __init__(self, pocket: Pocket, causes: Sequence[Cause], rivals: int) -> None:
        self.pocket, self._rivals, self.cramped = pocket, rivals, False
        self._margin = tuning.TIE * pocket.rules.limit
        self._contenders: dict[bytes, Contender] = {}
        groups = {(cause.fault, cause.key): cause.price for cause in causes if cause.of_group}
        if groups:
            keys = set(pocket.station.ravel().tolist()) | set(pocket.device.ravel().tolist())
            groups = {g: self._priced(g, price) for g, price in groups.items() if g[1] in keys}
        self._lowest = unfit = Contender(pocket.start, groups, np.inf)
        self.incumbent = self._enter(pocket.start.copy(), groups, _NOBODY, len(pocket.id)) or unfit

    @property
    def ties(self) -> list[Contender]:
        """The contenders that are about as good as any, the likeliest first."""
        near = [c for c in self._contenders.values() if c.loss < self._lowest.loss + self._margin]
        return sorted(near, key=lambda c: c.loss + c.tie_break) or [self.incumbent]

    @property
    def blames_branches(self) -> bool:
        known = self.incumbent.faults.tolist()
        return any(tie.faults.tolist() != known for tie in self.ties)

    def hear(self, suspects: Ints) -> Ints:
        """Take rejected meters for right, and blame in turn groups, branches and other meters.

        Return those that need no further hearing.
        """
        grounds = self.pocket.merit.ravel().astype(int)
        facing, believed = suspects[grounds[suspects] & (OPPOSED | SECONDED) > 0], set[int]()
        for _ in range(tuning.MOST_ROUNDS if self._contenders else 0):
            base, believed = self._lowest, set()
            waiting = base.rejecting(suspects)
            seconded = np.count_nonzero(grounds[waiting] & SECONDED)
            if many := seconded > 1 or (grounds[waiting] & CLUSTERED).any():
                self._blame_groups(base, waiting)
                self._blame_branches(base, waiting)
                self._question(base)
            for slot in base.rejecting(facing)[: 2 * self._rivals].tolist():
                if self._lowest.story.verdict.flat[slot] == REJECTED:
                    believed.add(slot)
                    self._blame_meters(self._lowest, slot, len(waiting))
            if many:
                self._blame_branches_singly(base, waiting)
            if self._lowest is base:
                break
            ousted = (self._lowest.story.verdict == REJECTED) & (base.story.verdict == ACCEPTED)
            facing = np.union1d(
                facing, np.flatnonzero(ousted & (self.pocket.rules.nature == NOISY))
            )
        unheard = set(self._lowest.rejecting(facing).tolist()) - believed
        return np.array([slot for slot in suspects.tolist() if slot not in unheard], np.int64)

    def retry(self, cause: Cause) -> None:
        """Test a cause that was found elsewhere, or in an earlier snapshot."""
        pocket = self.pocket
        if cause.of_group:
            self._drop_group((cause.fault, cause.key))
            return
        for candidate in self._lowest.faults[
            pocket.ball.candidates["key"][self._lowest.faults] == cause.key
        ].tolist():
            self.cramped |= not pocket.ball.candidates["free"][candidate]
            self._drop_fault(candidate)

    def blame_evident(self, base: Contender) -> None:
        """Try the statuses that a branch's own meters speak for. No forecast reaches across 40°.

        Those meters return even if their loop leaves the ball, and the whole grid must judge that.
        """
        pocket = self.pocket
        for candidate in pocket.evident(base.story).tolist():
            story, own = base.story.copy(), pocket.flows_of(candidate)
            story.size[candidate] = 0.0
            story.verdict.ravel()[base.rejecting(own[~pocket.rules.open.ravel()[own]])] = ACCEPTED
            self._enter(story, base.groups, most_rejections=tuning.SPARE_REJECTIONS)

    def _question(self, earlier: Contender) -> None:
        """Once a new cause leads, see whether it, and each one near it, is needed."""
        if self._lowest is earlier:
            return
        free = self.pocket.ball.candidates["free"]
        for candidate in self._lowest.faults.tolist():
            if free[candidate] and not np.isnan(self._lowest.story.size[candidate]):
                self._drop_fault(candidate)
        added = self._lowest.groups.keys() - earlier.groups.keys()
        alone = len(added) == 1 and np.array_equal(self._lowest.faults, earlier.faults)
        for group in sorted(self._lowest.groups.keys() - (added if alone else set())):
            if self.pocket.is_whole[np.nonzero(meters_of(self.pocket, group))[0]].all():
                self._drop_group(group)

    def _drop_fault(self, candidate: int) -> None:
        base, without = self._lowest, self._lowest.story.copy()
        without.size[candidate] = np.nan
        self._try_branches(without, base.groups, candidate)
        self._enter(without, base.groups, most_rejections=tuning.SPARE_REJECTIONS)

    def _drop_group(self, group: Group) -> None:
        base, without = self._lowest, self._lowest.story.copy()
        meters = meters_of(self.pocket, group)
        others = {other: price for other, price in base.groups.items() if other != group}
        without.verdict[meters] = ACCEPTED
        self._try_branches(without, others)
        without.verdict[meters] = REJECTED
        self._enter(without, others)

    def _priced(self, group: Group, price: float) -> float:
        """A group from an earlier snapshot has no price yet. The ball stands at its first fit."""
        pocket = self.pocket
        return price or price_of(pocket, pocket.start, group, meters_of(pocket, group), np.inf)

    def _blame_meters(self, base: Contender, slot: int, waiting: int) -> None:
        """Any of several meters on one loop may be the one to go, so go on while they tie."""
        rejected = base.story.verdict[self.pocket.sites_near(np.array([slot]))] == REJECTED
        most = min(max(int(np.count_nonzero(rejected)), waiting), tuning.MOST_REJECTIONS)
        believed = np.array([slot])
        for _ in range(tuning.MOST_REJECTIONS):
            rival = self._enter(base.story.copy(), base.groups, believed, most)
            if rival is None or rival.loss > self._lowest.loss + self._margin:
                return
            gone = (base.story.verdict == ACCEPTED) & (rival.story.verdict == REJECTED)
            if not gone.any():
                return
            believed = np.append(believed, np.argmax(gone))

    def _blame_branches(self, base: Contender, waiting: Ints) -> None:
        """Try those that their own meters accuse, and then believe all suspects."""
        self.blame_evident(base)
        base = self._lowest if len(self._lowest.faults) > len(base.faults) else base
        if len(waiting := base.rejecting(waiting)):
            self._believe(base, waiting)

    def _blame_branches_singly(self, base: Contender, waiting: Ints) -> None:
        """Some suspects may be bad after all, so while most are unexplained, believe each alone."""
        earlier = self._lowest
        for believed in waiting[: self._rivals if len(waiting) > 2 else 0, None]:
            if (
                2 * len(self._lowest.rejecting(waiting)) >= len(waiting)
                and earlier.story.verdict.flat[believed[0]] == REJECTED
            ):
                self._believe(earlier, believed)
        self._question(earlier)

    def _believe(self, base: Contender, slots: Ints) -> None:
        story = base.story.copy()
        story.verdict.ravel()[slots] = ACCEPTED
        self._try_branches(story, base.groups)

    def _try_branches(self, story: Story, groups: dict[Group, float], but: int = -1) -> None:
        pocket, allowed = self.pocket, self.pocket.plausible.copy()
        for key in pocket.ball.candidates["key"][~np.isnan(story.size)].tolist():
            allowed &= pocket.ball.candidates["key"] != key
        allowed[but : but + 1] = False
        story = story.copy()
        loss, left = forecast(pocket.ball, pocket.rules, story, allowed)
        loss += self._prices(story, groups)
        loss += pocket.rules.limit * _PRICE[pocket.ball.candidates["fault"]]
        for candidate in np.argsort(loss, stable=True)[: tuning.TRIALS].tolist():
            near = loss[candidate] < self._lowest.loss + tuning.BENEFIT * self._margin
            if near or left[candidate] < tuning.UNFORESEEN:
                trial = story.copy()
                trial.size[candidate] = 0.0
                self._enter(trial, groups, most_rejections=tuning.SPARE_REJECTIONS)

    def _blame_groups(self, base: Contender, waiting: Ints) -> None:
        pocket = self.pocket
        # On a grid that is known to be wrong, a station would take the blame for it.
        for group in promising_groups(pocket, base.story, waiting) if pocket.with_grid else ():
            if group in base.groups:
                continue
            story, meters = base.story.copy(), meters_of(pocket, group)
            story.verdict[meters] = CONDEMNED
            loss, tie_break = descend(
                pocket.ball, pocket.rules, story, _NOBODY, tuning.SPARE_REJECTIONS
            )
            if 0 <= loss < np.inf:
                loss += self._prices(story, base.groups)
                most = self._lowest.loss + self._margin - loss
                if (price := price_of(pocket, story, group, meters, most)) < most:
                    groups = base.groups | {group: price}
                    self._keep(Contender(story, groups, loss + price, tie_break))

    def _enter(
        self,
        story: Story,
        groups: dict[Group, float],
        believed: Ints = _NOBODY,
        most_rejections: int = tuning.MOST_REJECTIONS,
    ) -> Contender | None:
        pocket = self.pocket
        loss, tie_break = descend(pocket.ball, pocket.rules, story, believed, most_rejections)
        self.cramped |= loss == HEMMED_IN and len(believed) < 2
        if not 0 <= loss < np.inf:
            return None
        return self._keep(Contender(story, groups, loss + self._prices(story, groups), tie_break))

    def _keep(self, contender: Contender) -> Contender:
        signature = contender.story.verdict.tobytes() + np.isnan(contender.story.size).tobytes()
        known = self._contenders.setdefault(signature, contender)
        if known.loss < self._lowest.loss:
            self._lowest = known
        return known

    def _prices(self, story: Story, groups: dict[Group, float]) -> float:
        faults = self.pocket.ball.candidates["fault"][~np.isnan(story.size)]
        return self.pocket.rules.limit * float(_PRICE[faults].sum()) + sum(groups.values())
