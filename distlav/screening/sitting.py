"""One rank's searches in one pass. Those of an area do not depend on any other's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from distlav.core.arrays import Ints
from distlav.core.causes import Cause
from distlav.fit.scores import price_by_chance
from distlav.pockets import tuning
from distlav.pockets.contest import Contest
from distlav.pockets.cutting import Cutter, Scales
from distlav.pockets.pocket import Pocket
from distlav.pockets.proposals import Proposal, propose
from distlav.pockets.region import OPPOSED
from distlav.pockets.search import Search
from distlav.screening.ids import area_of_slot
from distlav.screening.inquiry import Inquiry


@dataclass
class _Record:
    """What one area's searches have dealt with, by id."""

    heard: set[int] = field(default_factory=set)  # slots
    adjourned: set[int] = field(default_factory=set)
    postponed: set[tuple[int, int]] = field(default_factory=set)  # slots, from a ball of that size
    claimed: set[int] = field(default_factory=set)  # sites that a proposed cause would change


class Sitting:
    def __init__(
        self,
        inquiry: Inquiry,
        causes: Sequence[Cause],
        untested: Sequence[Cause],
        bad_share: float,
        rivals: int,
        with_grid: bool,
    ) -> None:
        by_chance = min(price_by_chance(bad_share), inquiry.limit)
        self._scales = Scales(inquiry.limit, bad_share, by_chance, inquiry.filed.typical_power)
        self.causes, self._rivals, self._with_grid = causes, rivals, with_grid
        self._on_trial: defaultdict[int, list[Cause]] = defaultdict(list)  # by site
        for cause in untested:
            self._on_trial[cause.site].append(cause)
        self._records: defaultdict[int, _Record] = defaultdict(_Record)  # by area
        self.proposals: list[Proposal] = []
        self.adjourned: list[int] = []  # seeds that wait for the next pass

    def hear(self, cutter: Cutter, nodes: Ints, seed: int, size: int, last: bool) -> bool:
        """Say whether the seed needs no larger ball in this pass."""
        record, on_trial = self._records[area_of_slot(seed)], self._on_trial.get(seed // 2, [])
        if seed in record.heard:
            return True
        if seed in record.adjourned or (seed // 2 in record.claimed and not on_trial):
            self.adjourned.append(seed)
            return True
        if (seed, size) in record.postponed:
            return False
        pocket = Pocket(cutter, nodes, self._scales, self._with_grid)
        slot, suspects = pocket.find(seed)
        if slot < 0:
            return False
        if not on_trial and _is_claimed(record, pocket, suspects, size):
            record.adjourned.update(pocket.ids_of(suspects))
            self.adjourned.append(seed)
            return True

        # A round believes only a few, so those go first that have not had their turn.
        suspects.sort(key=lambda other: pocket.ids_of([other])[0] in record.heard)
        largest = last or len(nodes) < size
        small = size == tuning.BALL_SIZES[0] and not largest
        merit = int(pocket.merit.item(slot))
        unseen = merit > 0 and not pocket.rules.open.item(slot)
        # Many suspects speak of a wrong branch, which a small ball cannot place.
        crowded = small and len(suspects) > (0 if on_trial else tuning.FEW_SUSPECTS)
        if largest or not (unseen or crowded):
            contest, heard = self._search(pocket, slot, suspects, on_trial, unseen)
            if largest or not (contest.cramped or (small and contest.blames_branches)):
                carried = any(not cause.price for cause in on_trial)
                self._note(record, propose(contest, seed, size, [*heard, slot], carried))
                return not (unseen and merit & OPPOSED)
        others = pocket.ids_of(pocket.chain([slot], pocket.merit > 0).tolist())
        record.postponed.update((other, size) for other in others)
        return False

    def _search(
        self, pocket: Pocket, slot: int, suspects: list[int], on_trial: list[Cause], unseen: bool
    ) -> tuple[Contest, list[int]]:
        if self.causes:
            pocket.dispute([*suspects, slot])
        search = Search(pocket, self.causes, self._rivals)
        for cause in on_trial:
            search.retry(cause)
        if unseen:
            search.blame_evident(search.contest.incumbent)
        return search.contest, search.hear(suspects)

    def _note(self, record: _Record, proposal: Proposal) -> None:
        self.proposals.append(proposal)
        record.heard.update(proposal.heard.tolist())
        if any(cause.of_branch and cause not in self.causes for cause in proposal.added):
            record.claimed.update(proposal.sites.tolist())


def _is_claimed(record: _Record, pocket: Pocket, suspects: list[int], size: int) -> bool:
    """A cause that is proposed may clear them, and a wide search would rather explain it away."""
    if not record.claimed:
        return False
    if size == tuning.BALL_SIZES[-1]:
        return not record.claimed.isdisjoint(pocket.id.tolist())
    return any(slot // 2 in record.claimed for slot in pocket.ids_of(suspects))
