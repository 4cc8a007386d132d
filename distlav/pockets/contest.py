"""The stories that compete for one pocket, and which of them lead."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from distlav.core.arrays import Ints
from distlav.pockets import tuning
from distlav.pockets.ball import Story
from distlav.pockets.descent import HEMMED_IN, descend
from distlav.pockets.groups import Group
from distlav.pockets.pocket import Pocket
from distlav.pockets.region import REJECTED

NOBODY = np.zeros(0, np.int64)


class Contender:
    """A story that no single change of verdict improves."""

    def __init__(
        self, story: Story, groups: dict[Group, float], loss: float, tie_break: float = 0.0
    ) -> None:
        self.story, self.odds = story, loss + tie_break  # against it, as −2 log
        self.groups, self.loss = groups, loss  # those that it condemns; both with their prices
        self.verdicts = story.verdict.tobytes()  # by slot
        self.faults: list[int] = np.isfinite(story.size).nonzero()[0].tolist()  # its candidates

    def rejecting(self, slots: Iterable[int]) -> list[int]:
        return [slot for slot in slots if self.verdicts[slot] == REJECTED]

    def changes_from(self, other: Contender, was: int, becomes: int) -> list[int]:
        """The slots that have one verdict in the other story, and another in this."""
        differ = (self.story.verdict != other.story.verdict).ravel().nonzero()[0].tolist()
        return [m for m in differ if other.verdicts[m] == was and self.verdicts[m] == becomes]


class Contest:
    """Keeps every contender. `cramped` says that a larger ball might find other ones."""

    def __init__(self, pocket: Pocket, groups: dict[Group, float]) -> None:
        """The incumbent is the whole grid's story, which condemns `groups`."""
        self.pocket, self.cramped, self.margin = pocket, False, tuning.TIE * pocket.rules.limit
        self.hemmed_in: list[int] = []  # suspects whose opponents lie at the ball's edge
        self._contenders: dict[tuple[object, ...], Contender] = {}
        self.leader = unfit = Contender(pocket.start, groups, np.inf)
        self.incumbent = self.enter(pocket.start.copy(), groups, len(pocket.id)) or unfit

    @property
    def ties(self) -> list[Contender]:
        """The contenders that are about as good as any, the one to apply first.

        That is the likeliest, but the grid's file gets the benefit of the doubt. One that comes
        near only by its tie-break is never applied, for the whole grid judges by the loss.
        """
        every = sorted(self._contenders.values(), key=lambda c: (len(c.faults), c.odds))
        near = [c for c in every if c.loss < self.leader.loss + self.margin]
        likely = min((c.odds for c in near), default=np.inf) + self.margin
        return near + [c for c in every if c.odds < likely and c not in near] or [self.incumbent]

    @property
    def blames_branches(self) -> bool:
        return any(tie.faults != self.incumbent.faults for tie in self.ties)

    def cramp_if(self, cramped: bool) -> None:
        self.cramped |= cramped

    def enter(
        self,
        story: Story,
        groups: dict[Group, float],
        most_rejections: int,
        believed: Ints = NOBODY,
    ) -> Contender | None:
        """Improve a story, and keep it."""
        loss, tie_break = self.improve(story, believed, most_rejections)
        if loss == HEMMED_IN and len(believed) == 1:
            self.hemmed_in.append(believed.item())
        if not 0 <= loss < np.inf:
            return None
        return self.keep(Contender(story, groups, loss + sum(groups.values()), tie_break))

    def improve(self, story: Story, believed: Ints, most_rejections: int) -> tuple[float, float]:
        """As `descend`, where a rejected copy of a rejected reading costs little."""
        pocket, verdict = self.pocket, story.verdict.item
        loss, tie_break = descend(pocket.ball, pocket.rules, story, believed, most_rejections)
        for first, second in pocket.copies if loss > 0 else ():
            if verdict(first) == verdict(second) == REJECTED:
                loss -= (1 - tuning.COPY) * pocket.rules.limit
        return loss, tie_break

    def keep(self, contender: Contender) -> Contender:
        known = self._contenders.setdefault((contender.verdicts, *contender.faults), contender)
        if known.loss < self.leader.loss:
            self.leader = known
        return known
