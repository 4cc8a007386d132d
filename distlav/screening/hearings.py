"""Giving each suspect its hearing, in a pocket on the rank that holds it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.causes import Cause
from distlav.fit.scores import Scores
from distlav.meters.sites import Role
from distlav.pockets import tuning
from distlav.pockets.cutting import Cutter
from distlav.pockets.proposals import Proposal
from distlav.pockets.region import CLUSTERED, OPPOSED, SECONDED, Region
from distlav.screening.copies import disputable
from distlav.screening.dossier import Dossier
from distlav.screening.hopeless import too_many_suspects
from distlav.screening.ids import find_sites, find_slots, joined, slot_ids
from distlav.screening.inquiry import Explanation, Inquiry
from distlav.screening.sitting import Sitting
from distlav.screening.suspects import Suspects, find_suspects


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
        self.clustered = np.zeros_like(inquiry.filed.live)  # in any pass
        self.agreeing: Ints = np.zeros(0, int)  # the last suspects, if seconded and clustered

    def hold(self, explanation: Explanation, scores: Scores, cleared: Ints) -> list[Proposal]:
        """Every rank's proposals, the best first. The problem stands at the fit behind `scores`.

        The slots `cleared` are about to return anyway.
        """
        problem, causes = self._inquiry.problem, explanation.causes
        shard, snapshot, lone = problem.shard, problem.snapshot, self._inquiry.lone(explanation)
        untested = [c for c in causes if c.is_local and c.name not in self._tested]
        rejections = (
            len(lone)
            - len(cleared)
            + np.count_nonzero(snapshot.idle_misfits[1] > self._inquiry.limit)
        )
        self.agreeing = lone[:0]
        if not self._rivals or not (untested or shard.world.count(rejections)):
            return []
        lone = np.delete(lone, np.searchsorted(lone, cleared)) if len(cleared) else lone
        copies = disputable(self._inquiry.copies, scores)
        suspects = find_suspects(problem.stepper, scores, lone, copies)
        self.hopeless = too_many_suspects(snapshot, suspects.grounds)
        if self.hopeless:
            return []
        self.clustered.put(suspects.slots[suspects.grounds >= CLUSTERED], True)
        self.agreeing = suspects.slots[suspects.grounds >= SECONDED + CLUSTERED]
        # A voltage sets the level of its whole island, so a ball's rim can hide its opponent.
        opposed = suspects.slots[suspects.grounds & OPPOSED > 0]
        self.unsettled.ravel()[opposed[shard.sites.role[opposed // 2] == Role.VOLTAGE]] = True
        sizes = _ball_sizes(shard.world.count(len(suspects.slots)), snapshot.node_count)
        seeds = self._call(suspects, untested, tuning.MOST_CALLS * len(sizes))
        if not shard.world.count(len(seeds)):
            return []

        dossier = Dossier(self._inquiry, scores, causes, suspects, copies)
        sitting = Sitting(
            self._inquiry, causes, untested, suspects.bad_share, self._rivals, self._with_grid
        )
        far = seeds[:0]
        for size in sizes:
            if shard.world.count(len(seeds)):
                far = np.intersect1d(seeds, opposed) if size == tuning.BALL_SIZES[-1] else far
                ready = (self._too_small.ravel()[seeds] < size) | (size == sizes[-1])
                ready[ready] = self._search(dossier, sitting, seeds[ready], size, size == sizes[-1])
                seeds = seeds[~ready]
        self._calls.ravel()[find_slots(shard, np.array(sitting.adjourned, np.int64))[0]] -= 1
        self._largest = sizes[-1]
        self.unsettled.ravel()[seeds] = True
        proposals = [p for part in shard.world.all_gather(sitting.proposals) for p in part]
        if len(far):  # what needs the largest ball, and meets no rival there, may need a larger one
            tied = [slot for p in proposals for tie in p.ties for slot in tie.dropped.tolist()]
            self.unsettled.put(far[~np.isin(slot_ids(shard, far), tied)], True)
        return sorted(proposals, key=lambda proposal: (-proposal.gain, proposal.seed))

    def close(self, proposals: Sequence[Proposal]) -> None:
        """Note the hearings whose proposals the whole grid has judged."""
        if not proposals:
            return
        ids, source = joined([proposal.heard for proposal in proposals])
        slots, here = find_slots(self._inquiry.problem.shard, ids)
        self._heard.ravel()[slots] = np.array([p.ball_size for p in proposals])[source[here]]
        # A station's meters may fit after all, once the whole grid has settled without them.
        self._tested |= {c.name for p in proposals for c in p.added if not c.of_station}

    def appeal(self, refused: Sequence[Proposal], out_again: Ints) -> None:
        """A ball that the whole grid overrules was blind to something, which a larger may see."""
        slots, heard = out_again, self._heard.ravel()
        for proposal in refused:
            slots = np.append(slots, find_slots(self._inquiry.problem.shard, proposal.heard)[0])
        if len(slots):
            slots = slots[(heard[slots] > 0) & (heard[slots] < self._largest)]
            self._too_small.ravel()[slots], heard[slots] = heard[slots], 0

    def reopen(self, revised: Ints) -> None:
        """A verdict that changes after a hearing may change that of the meters beside it."""
        shard = self._inquiry.problem.shard
        if self._largest and shard.world.count(len(revised)):
            heard, nodes = np.flatnonzero(self._heard > 0), shard.nodes_of(revised // 2)
            self._heard.ravel()[heard[nodes[shard.sites.anchor[heard // 2]]]] = 0

    def _call(self, suspects: Suspects, untested: Sequence[Cause], most_calls: int) -> Ints:
        """The slots around which to search: the causes on trial, and then the suspects by merit."""
        slots, calls = suspects.slots, self._calls.ravel()
        due = (self._heard.ravel()[slots] == 0) & (calls[slots] < most_calls)
        seeds = slots[due][np.argsort(-suspects.merit[due], stable=True)]
        if untested:
            ids = np.unique([cause.site for cause in untested])
            on_trial = 2 * find_sites(self._inquiry.problem.shard, ids)[0]
            seeds = np.append(on_trial, seeds[~np.isin(seeds, on_trial)])
            self._tested |= {cause.name for cause in untested}
        calls[seeds] += 1
        return seeds

    def _search(
        self, dossier: Dossier, sitting: Sitting, seeds: Ints, size: int, last: bool
    ) -> list[bool]:
        """Search around each seed, and say whether it needs no larger ball."""
        shard, atlas = self._inquiry.problem.shard, self._inquiry.problem.workspace.atlas
        balls = atlas.balls(shard.nodes.number[shard.sites.anchor[seeds // 2]], size)
        parts = atlas.ask(balls.number, balls.rank, partial(dossier.region, atlas))
        if not parts:
            return []
        cutter = Cutter(Region.join(parts), sitting.causes)
        nodes, ends = cutter.find(balls.number), pairwise(balls.start.tolist())
        return [
            sitting.hear(cutter, nodes[first:end], seed, size, last)
            for (first, end), seed in zip(ends, slot_ids(shard, seeds).tolist(), strict=True)
        ]


def _ball_sizes(suspect_count: int, node_count: int) -> tuple[int, ...]:
    """Where suspects are everywhere, a larger ball only takes in more of them."""
    crowding = suspect_count / (tuning.CROWDED * max(node_count, tuning.FEWEST_NODES))
    return tuning.BALL_SIZES[: max(len(tuning.BALL_SIZES) - int(crowding), 1)]
