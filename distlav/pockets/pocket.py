"""A ball of nodes around a suspect, set up for a search."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.core.kernels import kernel
from distlav.fit.scores import UNCHECKED
from distlav.meters.sites import POWER, VOLTAGE, Role
from distlav.pockets import tuning
from distlav.pockets.ball import CANDIDATE, Ball, Story, evaluate, step
from distlav.pockets.descent import Rules
from distlav.pockets.faults import CLOSED, OPEN, REACTANCE, SHIFT, TAP
from distlav.pockets.region import ABSENT, ACCEPTED, NOISY, REJECTED, Cutter
from distlav.pockets.small import analyse_small

_BOUND = np.array([tuning.BOUNDS.get(Fault(k), np.inf) for k in range(REACTANCE + 1)])
_USUAL = np.array([tuning.USUAL_SIZES.get(Fault(k), tuning.USUAL_STATUS) for k in range(5)])


class Pocket:
    """`start` is the whole grid's story, fitted to the ball alone. Nodes go by their columns."""

    def __init__(
        self,
        cutter: Cutter,
        numbers: Ints,
        causes: Sequence[Cause],
        limit: float,
        typical_power: float,
        with_grid: bool,
    ) -> None:
        region = self._region = cutter.region
        self._with_grid = with_grid
        nodes, which, place, whole, terms = cutter.cut(numbers)
        sites = self.sites = region.sites.select(which)
        column, node, gain = analyse_small(sites.start, place, len(nodes))
        self._which, self._column, self.node = which, column, node
        self.id, self.remoteness = region.id[which], place[sites.start[:-1]]
        self.is_whole = whole[self.remoteness]  # of each site: the ball has all sites at its node
        value, sigma, trace, variance, verdict, nature = (
            getattr(region, name).take(which, axis=0)
            for name in ("value", "sigma", "trace", "variance", "verdict", "nature")
        )
        by_column = np.empty_like(nodes)
        by_column[column] = nodes
        candidates = _candidates(terms, sites.start, place, whole, _BOUND, _USUAL)
        predicted, weight, residual, own_variance = np.zeros((4, *value.shape))
        self.ball = Ball(
            sites.rows._replace(node=node, coefficient=sites.coefficient.copy()),
            *(sites.coefficient, terms, candidates, value, sigma, trace, region.linear[which]),
            _springs(sites.form, verdict, region.node_variance[by_column]),
            region.is_conductor[by_column],
            *(gain, predicted, np.empty((len(node), 4)), weight, residual, own_variance),
            np.zeros(len(candidates)),
        )
        self.as_found = Story(region.voltage[by_column], verdict, self._sizes(causes))
        self.start = self.as_found.copy()
        evaluate(self.ball, self.start)
        step(self.ball, self.start)
        is_power = np.repeat(sites.form == POWER, 2).reshape(-1, 2)
        is_open = _open(verdict, sigma, variance, own_variance, tuning.SEEN)
        is_open &= with_grid | (nature == NOISY)
        # Misfits at the edge are another pocket's business, and would only be in the way.
        misfit = residual**2 > limit * np.maximum(sigma**2 - own_variance, UNCHECKED * sigma**2)
        self.start.verdict[misfit & ~is_open & (verdict == ACCEPTED) & (nature == NOISY)] = REJECTED
        self.rules = Rules(limit, nature, is_open, is_power, typical_power)

    @cached_property
    def merit(self) -> Floats:
        return self._region.merit.take(self._which, axis=0)

    @cached_property
    def station(self) -> Ints:
        return self._region.station.take(self._which, axis=0)

    @cached_property
    def device(self) -> Ints:
        return self._region.device.take(self._which, axis=0)

    @cached_property
    def keys(self) -> Ints:
        """The branch of each candidate."""
        return self.ball.terms["key"][self.ball.candidates["first"]]

    @cached_property
    def plausible(self) -> Mask:
        """The free candidates that the branch's own meters do not rule out at a glance."""
        flows = self.sites.role == Role.FLOW
        return (
            _plausible(self.ball, flows, self.as_found.verdict, self.rules.limit) & self._with_grid
        )

    def sites_near(self, slots: Ints) -> Mask:
        """The sites that share a node with some slots."""
        return _sharing(self.sites.start, self.node, slots // 2, len(self._column), False)

    def sites_at(self, slots: Ints) -> Mask:
        """The sites that sit at a node of some slots."""
        return _sharing(self.sites.start, self.node, slots // 2, len(self._column), True)

    def chain(self, slots: Ints, among: Mask) -> Ints:
        """The marked slots that a chain of shared nodes joins to some others."""
        return _chain(self.sites.start, self.node, slots // 2, len(self._column), among)

    def suspects_with(self, seed: int) -> Ints:
        """The open suspects that hang together with one, the strongest first."""
        slots = self.chain(np.array([seed]), (self.merit > 0) & self.rules.open)
        return slots[np.argsort(-self.merit.ravel()[slots], stable=True)]

    def sites_of(self, candidate: int) -> Ints:
        one = self.ball.candidates[candidate]
        return self.ball.terms["site"][one["first"] : one["end"]]

    def _sizes(self, causes: Sequence[Cause]) -> Floats:
        candidates = self.ball.candidates
        size = np.full(len(candidates), np.nan)
        if causes:
            keys = set(self.keys.tolist())
            for cause in causes:
                if cause.of_branch and cause.key in keys:
                    size[(self.keys == cause.key) & (candidates["fault"] == cause.fault)] = (
                        cause.size
                    )
        return size


@kernel
def _candidates(
    terms: np.ndarray, start: Ints, place: Ints, whole: Mask, bound: Floats, usual: Floats
) -> np.ndarray:
    """A branch's size is free only if the ball has all the sites at both of its ends."""
    candidates, count, first = np.empty(4 * len(terms), CANDIDATE), 0, 0
    for end in range(1, len(terms) + 1):
        if end < len(terms) and terms[end]["key"] == terms[first]["key"]:
            continue
        term = terms[first]
        entry = start[term["site"]]
        free = whole[place[entry + term["near"]]] and whole[place[entry + term["far"]]]
        for fault in range(REACTANCE + 1):
            possible = term["conducting"] != (fault == CLOSED)
            if possible and (term["transformer"] or fault not in (TAP, SHIFT)):
                one, count = candidates[count], count + 1
                one["fault"], one["first"], one["end"], one["free"] = fault, first, end, free
                one["bound"], one["usual"] = bound[fault], usual[fault]
        first = end
    return candidates[:count]


@kernel
def _springs(form: Ints, verdict: Ints, node_variance: Floats) -> Floats:
    """With no meter of magnitude or of angle, the best known node keeps the whole grid's."""
    springs = np.zeros(node_variance.shape)
    for c in range(2):
        metered = False
        for s in range(len(form)):
            metered |= form[s] <= VOLTAGE and verdict[s, c] == ACCEPTED
        best = np.argmin(node_variance[:, c].copy())
        springs[best, c] = 0.0 if metered else 1 / (node_variance[best, c] + 1e-12)
    return springs


@kernel
def _open(verdict: Ints, sigma: Floats, by_grid: Floats, by_ball: Floats, seen: float) -> Mask:
    """Compare the precision of what all other meters say of each one."""
    is_open = np.empty(verdict.shape, np.bool_)
    for s in range(len(verdict)):
        for c in range(2):
            grid, ball = by_grid[s, c] / sigma[s, c] ** 2, by_ball[s, c] / sigma[s, c] ** 2
            if verdict[s, c] == ACCEPTED:
                is_open[s, c] = 1 - ball > seen * (1 - grid) - 1e-4
            else:
                is_open[s, c] = verdict[s, c] >= REJECTED and seen * (1 + ball) < 1 + grid
    return is_open


@kernel
def _plausible(ball: Ball, is_flow: Mask, verdict: Ints, limit: float) -> Mask:
    plausible = np.empty(len(ball.candidates), np.bool_)
    for k, one in enumerate(ball.candidates):
        ends = live_ends = 0
        for term in ball.terms[one["first"] : one["end"]]:
            s, metered, live = term["site"], False, False
            for c in range(2 * is_flow[s]):
                metered |= verdict[s, c] != ABSENT
                live |= (
                    verdict[s, c] != ABSENT
                    and ball.value[s, c] ** 2 > limit * ball.sigma[s, c] ** 2
                )
            ends, live_ends = ends + metered, live_ends + live
        denied = (
            live_ends == ends if one["fault"] == OPEN else one["fault"] == CLOSED and not live_ends
        )
        plausible[k] = one["free"] and not (ends and denied)
    return plausible


@kernel
def _sharing(start: Ints, node: Ints, sites: Ints, size: int, by_anchor: bool) -> Mask:
    marked, sharing = np.zeros(size, np.bool_), np.zeros(len(start) - 1, np.bool_)
    for s in sites:
        for k in range(start[s], start[s + 1]):
            marked[node[k]] = True
    for s in range(len(sharing)):
        for k in range(start[s], start[s + 1]):
            sharing[s] |= marked[node[k]] and (k == start[s] or not by_anchor)
    return sharing


@kernel
def _chain(start: Ints, node: Ints, sites: Ints, size: int, among: Mask) -> Ints:
    slots, count = np.empty(among.size, np.int64), -1
    while True:
        near, before, count = _sharing(start, node, sites, size, False), count, 0
        for slot in range(among.size):
            slots[count] = slot
            count += near[slot // 2] & among[slot // 2, slot % 2]
        if count <= max(before, 0):
            return slots[:count]
        sites = slots[:count] // 2
