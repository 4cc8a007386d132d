"""Giving each suspect its hearing, in a pocket on the rank that holds it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.causes import Cause
from distlav.fit.scores import Scores
from distlav.meters.sites import Role
from distlav.pockets import tuning
from distlav.pockets.cutting import Cutter
from distlav.pockets.pocket import Pocket
from distlav.pockets.proposals import Proposal, propose
from distlav.pockets.region import CLUSTERED, OPPOSED, Region
from distlav.pockets.search import Search
from distlav.screening.corrections import condemned_by
from distlav.screening.dossier import Dossier
from distlav.screening.hopeless import too_many_suspects
from distlav.screening.ids import area_of_slot, find_sites, find_slots, joined, slot_ids
from distlav.screening.inquiry import Explanation, Inquiry
from distlav.screening.suspects import suspects


class Hearings:
    """Knows who has been heard. All methods are collective."""

    def __init__(self, inquiry: Inquiry, rivals: int, with_grid: bool) -> None:
        self._inquiry, self._rivals, self._with_grid = inquiry, rivals, with_grid
        self._heard = np.zeros(inquiry.filed.live.shape, np.int16)  # in a ball of that size
        self._calls = np.zeros(self._heard.shape, np.uint8)  # how often each has been a seed
        self._too_small = np.zeros_like(self._heard)  # a ball that the grid overruled
        self._tested: set[tuple[int, int]] = set()
        self._largest = 0  # ball of the last pass
        self.hopeless = ""  # why, if it is
        self.unsettled = np.zeros_like(inquiry.filed.live)  # their opponents lie beyond any ball

    def hold(self, explanation: Explanation, scores: Scores, cleared: Ints) -> list[Proposal]:
        """Every rank's proposals, the best first. The problem stands at the fit behind `scores`.

        The slots `cleared` are about to return anyway.
        """
        problem, causes = self._inquiry.problem, explanation.causes
        shard, condemned = problem.shard, condemned_by(problem.snapshot, causes)
        lone = problem.live & ~scores.accepted & ~condemned
        lone.ravel()[cleared] = False
        untested = [c for c in causes if c.is_local and c.name not in self._tested]
        idle = problem.snapshot.idle_misfits()[1] > self._inquiry.limit
        if not self._rivals or not (untested or shard.count(lone) or shard.count(idle)):
            return []
        merit = suspects(problem.stepper, scores, lone)
        self.hopeless = too_many_suspects(problem.snapshot, merit)
        if self.hopeless:
            return []
        # A voltage sets the level of its whole island, so a ball's rim can hide its opponent.
        voltages = np.flatnonzero(shard.sites.role == Role.VOLTAGE)
        self.unsettled[voltages] |= merit[voltages].astype(int) & OPPOSED > 0
        sizes = _ball_sizes(shard.count(merit), problem.snapshot.node_count)
        done = (self._heard > 0) | (self._calls >= tuning.MOST_CALLS * len(sizes))
        waiting = np.where(done, 0, merit)
        on_trial, _ = find_sites(shard, np.array([cause.site for cause in untested], np.int64))
        waiting[on_trial, 0] = 2 * CLUSTERED
        self._tested |= {cause.name for cause in untested}
        seeds: Ints = np.flatnonzero(waiting)
        self._calls.ravel()[seeds] += 1
        seeds = seeds[np.argsort(-waiting.ravel()[seeds], stable=True)]
        if not shard.count(waiting):
            return []

        dossier = Dossier(self._inquiry, scores, condemned, merit)
        sitting = _Sitting(self._inquiry, causes, untested, self._rivals, self._with_grid)
        for size in sizes:
            if shard.count(seeds + 1):
                ready = (self._too_small.ravel()[seeds] < size) | (size == sizes[-1])
                ready[ready] = self._search(dossier, sitting, seeds[ready], size, size == sizes[-1])
                seeds = seeds[~ready]
        self._calls.ravel()[find_slots(shard, np.array(sitting.adjourned, np.int64))[0]] -= 1
        self._largest = sizes[-1]
        self.unsettled.ravel()[seeds] = True
        proposals = [p for part in shard.world.all_gather(sitting.proposals) for p in part]
        return sorted(proposals, key=lambda proposal: (-proposal.gain, proposal.seed))

    def close(self, proposals: Sequence[Proposal]) -> None:
        """Note the hearings whose proposals the whole grid has judged."""
        ids, source = joined([proposal.heard for proposal in proposals])
        slots, here = find_slots(self._inquiry.problem.shard, ids)
        self._heard.ravel()[slots] = np.array([p.ball_size for p in proposals])[source[here]]
        # A station's meters may fit after all, once the whole grid has settled without them.
        self._tested |= {c.name for p in proposals for c in p.added if not c.of_station}

    def appeal(self, refused: Sequence[Proposal], out_again: Mask) -> None:
        """A ball that the whole grid overrules was blind to something, which a larger may see."""
        ids, _ = joined([proposal.heard for proposal in refused])
        slots = np.append(
            find_slots(self._inquiry.problem.shard, ids)[0], np.flatnonzero(out_again)
        )
        heard = self._heard.ravel()
        slots = slots[(heard[slots] > 0) & (heard[slots] < self._largest)]
        self._too_small.ravel()[slots], heard[slots] = heard[slots], 0

    def reopen(self, revised: Mask) -> None:
        """A verdict that changes after a hearing may change that of the meters beside it."""
        shard = self._inquiry.problem.shard
        if shard.count(self._heard):
            heard = np.flatnonzero(self._heard)
            nodes = shard.nodes_of(np.flatnonzero(revised) // 2)
            self._heard.ravel()[heard[nodes[shard.sites.anchor[heard // 2]]]] = 0

    def _search(
        self, dossier: Dossier, sitting: _Sitting, seeds: Ints, size: int, last: bool
    ) -> list[bool]:
        """Search around each seed, and say whether it needs no larger ball."""
        shard, atlas = self._inquiry.problem.shard, self._inquiry.problem.workspace.atlas
        balls = atlas.balls(shard.nodes.number[shard.sites.anchor[seeds // 2]], size)
        parts = atlas.ask(balls.number, balls.rank, partial(dossier.region, atlas))
        if not parts:
            return []
        cutter = Cutter(Region.join(parts), sitting.causes)
        nodes = np.split(cutter.find(balls.number), balls.start[1:-1])
        ids = slot_ids(shard, seeds).tolist()
        balls_and_seeds = zip(nodes, ids, strict=True)
        return [sitting.hear(cutter, *one, size, last) for one in balls_and_seeds]


def _ball_sizes(suspect_count: int, node_count: int) -> tuple[int, ...]:
    """Where suspects are everywhere, a larger ball only takes in more of them."""
    crowding = suspect_count / (tuning.CROWDED * max(node_count, tuning.FEWEST_NODES))
    return tuning.BALL_SIZES[: max(len(tuning.BALL_SIZES) - int(crowding), 1)]


class _Sitting:
    """One rank's searches in one pass. Those of an area do not depend on any other's."""

    def __init__(
        self,
        inquiry: Inquiry,
        causes: Sequence[Cause],
        untested: Sequence[Cause],
        rivals: int,
        with_grid: bool,
    ) -> None:
        self._scales = inquiry.limit, inquiry.filed.typical_power
        self.causes, self._rivals, self._with_grid = causes, rivals, with_grid
        self._untested = untested
        self._records: defaultdict[int, _Record] = defaultdict(_Record)  # by area
        self.proposals: list[Proposal] = []
        self.adjourned: list[int] = []  # seeds that wait for the next pass

    def hear(self, cutter: Cutter, nodes: Ints, seed: int, size: int, last: bool) -> bool:
        """Say whether the seed needs no larger ball in this pass."""
        record = self._records[area_of_slot(seed)]
        on_trial = [cause for cause in self._untested if cause.site == seed // 2]
        if seed in record.heard:
            return True
        if seed in record.adjourned or (seed // 2 in record.claimed and not on_trial):
            self.adjourned.append(seed)
            return True
        if (seed, size) in record.postponed:
            return False
        largest = last or len(nodes) < size
        small = size == tuning.BALL_SIZES[0] and not largest
        pocket = Pocket(cutter, nodes, *self._scales, self._with_grid)
        if not (found := np.flatnonzero(pocket.id == seed // 2).tolist()):
            return False
        slot = 2 * found[0] + seed % 2
        suspects, merit = pocket.suspects_with(slot), int(pocket.merit.flat[slot])
        # A cause that is already proposed may clear these suspects, and a wide search would
        # rather explain it away.
        reach = pocket.id if size == tuning.BALL_SIZES[-1] else pocket.id[suspects // 2]
        if record.claimed and not on_trial and not record.claimed.isdisjoint(reach.tolist()):
            record.adjourned.update(pocket.ids_of(suspects).tolist())
            self.adjourned.append(seed)
            return True
        unseen = merit > 0 and not pocket.rules.open.flat[slot]
        # Many suspects speak of a wrong branch, which a small ball cannot place.
        search, most = None, 0 if on_trial else tuning.FEW_SUSPECTS
        if largest or not (unseen or (small and len(suspects) > most)):
            pocket.dispute(np.append(suspects, slot))
            search = Search(pocket, self.causes, self._rivals)
            for cause in on_trial:
                search.retry(cause)
            if unseen:
                search.blame_evident(search.incumbent)
            heard = search.hear(suspects)
        if search is None or (
            not largest and (search.cramped or (small and search.blames_branches))
        ):
            ids = pocket.ids_of(pocket.chain(np.array([slot]), pocket.merit > 0))
            record.postponed.update((one, size) for one in ids.tolist())
            return False
        carried = any(not cause.price for cause in on_trial)
        proposal = propose(search, seed, size, np.append(heard, slot), carried)
        self.proposals.append(proposal)
        record.heard.update(proposal.heard.tolist())
        if any(cause.of_branch and cause not in self.causes for cause in proposal.added):
            record.claimed.update(proposal.sites.tolist())
        return not (unseen and merit & OPPOSED)


@dataclass
class _Record:
    """What one area's searches have dealt with."""

    heard: set[int] = field(default_factory=set)  # slots
    adjourned: set[int] = field(default_factory=set)
    postponed: set[tuple[int, int]] = field(default_factory=set)  # slots, from a ball of that size
    claimed: set[int] = field(default_factory=set)  # sites that a proposed cause would change
