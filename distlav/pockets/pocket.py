"""A ball of nodes around a suspect, and what is near what in it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel, tuple_kernel
from distlav.core.lookup import places_among
from distlav.pockets.ball import Ball, Story
from distlav.pockets.cutting import Cutter, Scales, cut_ball
from distlav.pockets.faults import CLOSED, OPEN
from distlav.pockets.region import ABSENT, REJECTED

_NONE, _SEVERAL = -1, -2


class Pocket:
    """`start` is the whole grid's story, fitted to the ball alone."""

    def __init__(self, cutter: Cutter, nodes: Ints, scales: Scales, with_grid: bool) -> None:
        cut = cut_ball(cutter.stock, nodes, scales, with_grid)
        self.ball, self.rules, self.as_found, self.start, self._sites, self.is_whole = cut
        self._region, self.with_grid = cutter.region, with_grid
        self._graph = self.ball.rows.start, self.ball.rows.node, len(nodes)
        self.id, self.merit = self._region.id[self._sites], self._region.merit.take(self._sites, 0)
        self.copies = self._slots_of(self._region.copies) if len(self._region.copies) else []

    @cached_property
    def station(self) -> Ints:
        return self._region.station.take(self._sites, axis=0)

    @cached_property
    def device(self) -> Ints:
        return self._region.device.take(self._sites, axis=0)

    @cached_property
    def _is_flow(self) -> Mask:
        return self._region.sites.is_flow[self._sites]

    @cached_property
    def plausible(self) -> Mask:
        """The free candidates that the branch's own meters do not rule out at a glance."""
        plausible = _plausible(self.ball, self._is_flow, self.as_found.verdict, self.rules.limit)
        return plausible & self.with_grid

    @cached_property
    def waivable(self) -> list[int]:
        """The slots of the exact rows that the ball can judge."""
        return np.logical_and(self.rules.nature, self.rules.open).ravel().nonzero()[0].tolist()

    def evident(self, story: Story) -> Ints:
        """The branches whose own rejected meters read zero, or read power though they are open."""
        return _evident(self.ball, self._is_flow, story, self.plausible, self.rules.limit)

    def in_series(self, candidate: int) -> list[int]:
        """For an open branch, the others of its idle chain, any of which might be the open one."""
        chain = [candidate]
        for link in chain:
            chain += [k for k in self._beside(link) if self.plausible[k] and k not in chain]
        return chain[1:]

    def leads_out(self, chain: list[int]) -> bool:
        """Whether such a chain may go on beyond what the ball can judge."""
        inside = self.ball.candidates["inside"]
        return not all(inside[self._beside(link)].all() for link in chain)

    def ends_blindly(self, chain: list[int]) -> bool:
        """Whether it leads to a bus with no other branch, and so lies on no loop."""
        return any(_NONE in _continuations(self.ball, link) for link in chain)

    def _beside(self, candidate: int) -> list[int]:
        return [k for k in _continuations(self.ball, candidate).tolist() if k >= 0]

    def point_out(self, slots: list[int]) -> bool:
        """Whether two of some slots see one branch, which the ball cannot judge."""
        return len(slots) > 1 and self.with_grid and _point_out(self.ball, np.array(slots))

    def sites_near(self, slots: Ints) -> Mask:
        """The sites that share a node with some slots."""
        return sharing(*self._graph, slots // 2)

    def chain(self, slots: list[int], among: Mask) -> Ints:
        """The marked slots that a chain of shared nodes joins to some others."""
        return _chain(*self._graph, np.array(slots) // 2, among)

    def find(self, slot_id: int) -> tuple[int, list[int]]:
        """A slot, or else −1; and the open suspects that hang together with it, strongest first."""
        slot, suspects = _suspects_with(*self._graph, self.id, self.merit, self.rules.open, slot_id)
        return slot, suspects.tolist()

    def dispute(self, slots: list[int]) -> None:
        """Free the branches with a known fault beside some slots. Call this before any search."""
        _free_near(self.ball.candidates, self.ball.terms, self.sites_near(np.array(slots)))

    def ids_of(self, slots: Iterable[int]) -> list[int]:
        return [2 * self.id.item(slot >> 1) + (slot & 1) for slot in slots]

    def _slots_of(self, pairs: Ints) -> list[list[int]]:
        sites = places_among(self.id, pairs.ravel() // 2).reshape(-1, 2)
        return (2 * sites + pairs % 2)[sites[:, 0] < len(self.id)].tolist()

    def flows_of(self, candidate: int) -> Ints:
        """The slots of the meters on its branch."""
        sites = self.sites_of(candidate)
        return (2 * sites[self._is_flow[sites], None] + np.arange(2)).ravel()

    def sites_of(self, candidate: int) -> Ints:
        one = self.ball.candidates[candidate]
        return self.ball.terms["site"][one["first"] : one["end"]]


@kernel
def _free_near(candidates: np.ndarray, terms: np.ndarray, near: Mask) -> None:
    for one in candidates:
        for term in terms[one["first"] : one["end"]]:
            one["free"] |= one["inside"] & near[term["site"]]


@tuple_kernel
def _point_out(ball: Ball, slots: Ints) -> bool:
    for one in ball.candidates:
        seen = 0
        for n in range(one["first"], one["first"] if one["inside"] else one["end"]):
            for slot in slots:
                seen += slot // 2 == ball.terms[n]["site"]
        if seen > 1:
            return True
    return False


@tuple_kernel
def _plausible(ball: Ball, is_flow: Mask, verdict: Ints, limit: float) -> Mask:
    plausible = np.empty(len(ball.candidates), np.bool_)
    for k, one in enumerate(ball.candidates):
        meters = live = 0
        for term in ball.terms[one["first"] : one["end"]]:
            s = term["site"]
            for c in range(2 * is_flow[s]):
                present = verdict[s, c] != ABSENT
                meters += present
                live += present and ball.value[s, c] ** 2 > limit * ball.sigma[s, c] ** 2
        # While one of its meters reads zero, the others may be bad.
        denied = live == meters if one["fault"] == OPEN else one["fault"] == CLOSED and not live
        plausible[k] = one["free"] and not (meters and denied)
    return plausible


@tuple_kernel
def _evident(ball: Ball, is_flow: Mask, story: Story, plausible: Mask, limit: float) -> Ints:
    evident, count = np.empty(len(plausible), np.int64), 0
    for k, one in enumerate(ball.candidates):
        signs = 0
        for term in ball.terms[one["first"] : one["end"] if one["fault"] <= CLOSED else 0]:
            s = term["site"]
            zero = ball.value[s, 0] ** 2 < limit * ball.sigma[s, 0] ** 2
            signs += (
                is_flow[s] and story.verdict[s, 0] == REJECTED and zero == (one["fault"] == OPEN)
            )
        evident[count] = k
        count += signs > 0 and plausible[k] and np.isnan(story.size[k])
    return evident[:count]


@tuple_kernel
def _continuations(ball: Ball, candidate: int) -> Ints:
    """At each end of an open branch: the only other branch there, or else _NONE or _SEVERAL."""
    start, node, candidates = ball.rows.start, ball.rows.node, ball.candidates
    found, own = np.full(2, _NONE), ball.terms[candidates[candidate]["first"]]
    for end in range(2):
        bus = node[start[own["site"]] + (own["far"] if end else own["near"])]
        for k, one in enumerate(candidates):
            term = ball.terms[one["first"]]
            ends = node[start[term["site"]] + term["near"]], node[start[term["site"]] + term["far"]]
            if one["fault"] == OPEN and k != candidate and bus in ends:
                found[end] = k if found[end] == _NONE else _SEVERAL
    return found[: 2 * (candidates[candidate]["fault"] == OPEN)]


@kernel
def sharing(start: Ints, node: Ints, size: int, sites: Ints) -> Mask:
    """The sites that share a node with some."""
    marked, shares = np.zeros(size, np.bool_), np.zeros(len(start) - 1, np.bool_)
    for s in sites:
        for k in range(start[s], start[s + 1]):
            marked[node[k]] = True
    for s in range(len(shares)):
        for k in range(start[s], start[s + 1]):
            shares[s] |= marked[node[k]]
    return shares


@kernel
def _chain(start: Ints, node: Ints, size: int, sites: Ints, among: Mask) -> Ints:
    slots, count = np.empty(among.size, np.int64), -1
    while True:
        near, before, count = sharing(start, node, size, sites), count, 0
        for slot in range(among.size):
            slots[count] = slot
            count += near[slot // 2] & among[slot // 2, slot % 2]
        if count <= max(before, 0):
            return slots[:count]
        sites = slots[:count] // 2


@kernel
def _suspects_with(
    start: Ints, node: Ints, size: int, ids: Ints, merit: Floats, is_open: Mask, slot_id: int
) -> tuple[int, Ints]:
    site, among = -1, np.empty(merit.shape, np.bool_)
    for s in range(len(ids)):
        site = s if ids[s] == slot_id // 2 else site
        for c in range(2):
            among[s, c] = is_open[s, c] and merit[s, c] > 0
    slots = _chain(start, node, size, np.full(int(site >= 0), site), among)
    for k in range(1, len(slots)):
        slot = slots[k]
        while k and merit.flat[slots[k - 1]] < merit.flat[slot]:
            slots[k], k = slots[k - 1], k - 1
        slots[k] = slot
    return 2 * site + slot_id % 2 if site >= 0 else -1, slots
