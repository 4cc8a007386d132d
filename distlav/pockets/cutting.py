"""Cutting a ball out of a region and fitting it once, in one compiled call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.core.kernels import kernel, lean_kernel, tuple_kernel
from distlav.core.lookup import places_among
from distlav.fit.scores import LOOSE, UNCHECKED
from distlav.fit.weights.damping import SLIGHT_SHARE
from distlav.meters.rows import POWER, VOLTAGE, SiteRows
from distlav.meters.sites import select_entries, starts_of
from distlav.pockets import tuning
from distlav.pockets.ball import CANDIDATE, Ball, Linearised, Story, evaluate, step
from distlav.pockets.descent import Rules
from distlav.pockets.faults import CLOSED, REACTANCE, SHIFT, TAP
from distlav.pockets.region import ACCEPTED, NOISY, REJECTED, Region
from distlav.pockets.small import analyse_small

_BOUND = tuple(tuning.BOUNDS.get(Fault(k), np.inf) for k in range(REACTANCE + 1))
_PRICE = tuple(tuning.PRICES[Fault(k)] for k in range(REACTANCE + 1))
_USUAL = tuple(tuning.USUAL_SIZES.get(Fault(k), tuning.USUAL_STATUS) for k in range(REACTANCE + 1))


class Stock(NamedTuple):
    """A region, indexed. Nodes go by their places in it, and one more stands for all others."""

    rows: SiteRows
    direct: Mask
    first_site: Ints  # of each node
    first_term: Ints  # of each site
    terms: np.ndarray
    voltage: Complexes
    node_variance: Floats
    is_conductor: Mask
    linear: Floats
    rarity: Floats
    numbers: tuple[Floats, Floats, Floats, Floats]  # value, sigma, trace, variance
    verdict: Ints
    nature: Ints
    faults: Floats  # (causes, 3): the key, fault and size of each branch's cause
    place: Ints  # of each node in the ball that is being cut; else −1


class Scales(NamedTuple):
    """The numbers that `Rules` begins with."""

    limit: float
    bad_share: float
    by_chance: float
    typical_power: float


class Cut(NamedTuple):
    ball: Ball  # its nodes go by their columns
    rules: Rules
    as_found: Story  # the whole grid's
    start: Story  # the same, fitted to the ball alone
    sites: Ints  # in the region
    is_whole: Mask  # of each site: the ball has all the sites at its node


class Cutter:
    def __init__(self, region: Region, causes: Sequence[Cause]) -> None:
        self.region = region
        faults = [(cause.key, cause.fault, cause.size) for cause in causes if cause.of_branch]
        self.stock = Stock(
            region.sites.rows._replace(node=self.find(region.sites.node).astype(np.uint32)),
            region.sites.direct,
            starts_of(region.site_count),
            starts_of(np.bincount(region.terms["site"], minlength=len(region.id))),
            *(region.terms, region.voltage, region.node_variance, region.is_conductor),
            region.linear,
            region.rarity,
            (region.value, region.sigma, region.trace, region.variance),
            *(region.verdict, region.nature, np.array(faults, float).reshape(-1, 3)),
            np.full(len(region.number) + 1, -1),
        )

    def find(self, numbers: Ints) -> Ints:
        """The places of some nodes in the region."""
        return places_among(self.region.number, numbers)


@tuple_kernel
def cut_ball(stock: Stock, nodes: Ints, scales: Scales, with_grid: bool) -> Cut:
    every = stock.rows
    sites, place, whole = _within(nodes, stock.first_site, every.start, every.node, stock.place)
    start, _, filed, _, factors = select_entries(
        every.start, every.node, every.coefficient, stock.direct, every.factors, sites
    )
    column, node, gain = analyse_small(start, place, len(nodes))
    by_column = np.empty_like(nodes)
    for k in range(len(nodes)):
        by_column[column[k]] = nodes[k]
    form, terms = _pick(every.form, sites), _terms(stock, sites)
    value, sigma, trace, variance = stock.numbers
    value, sigma, verdict = _pairs(value, sites), _pairs(sigma, sites), _pairs(stock.verdict, sites)
    candidates, size = _candidates(terms, start, place, whole, stock.faults)
    scratch, jacobians = np.zeros((6, len(sites), 2)), np.empty((2, len(node), 4))
    last = Linearised(
        np.zeros(1, np.bool_),
        np.empty(len(nodes), np.complex128),
        np.zeros(verdict.shape, np.bool_),
        size.copy(),
        jacobians[1],
        scratch[4],
        scratch[5],
    )
    ball = Ball(
        SiteRows(form, _pick(every.terms, sites), start, node, filed.copy(), factors),
        filed,
        terms,
        candidates,
        value,
        sigma,
        _pairs(trace, sites),
        _pairs(trace, sites),
        _pick(stock.linear, sites),
        _springs(form, verdict, _pairs(stock.node_variance, by_column)),
        _pick(stock.is_conductor, by_column),
        gain,
        last,
        np.empty((len(nodes), 2)),
        scratch[0],
        jacobians[0],
        scratch[1],
        scratch[2],
        scratch[3],
        np.zeros(len(candidates)),
    )
    as_found = Story(_pick(stock.voltage, by_column), verdict, size)
    fitted = Story(as_found.voltage.copy(), verdict.copy(), size.copy())
    evaluate(ball, fitted)
    step(ball, fitted)
    is_open, is_power = np.empty(verdict.shape, np.bool_), np.empty(verdict.shape, np.bool_)
    rarity, nature = _pick(stock.rarity, sites), _pairs(stock.nature, sites)
    rules = Rules(*scales[:4], rarity, nature, is_open, is_power)
    _open(ball, rules, fitted.verdict, _pairs(variance, sites), with_grid)
    _release(ball)
    is_whole = np.empty(len(sites), np.bool_)
    for s in range(len(sites)):
        is_whole[s] = whole[place[start[s]]]
    return Cut(ball, rules, as_found, fitted, sites, is_whole)


@kernel
def _pick(column: np.ndarray, rows: Ints) -> np.ndarray:
    picked = np.empty(len(rows), column.dtype)
    for k, row in enumerate(rows):
        picked[k] = column[row]
    return picked


@kernel
def _pairs(column: np.ndarray, rows: Ints) -> np.ndarray:
    picked = np.empty((len(rows), 2), column.dtype)
    for k, row in enumerate(rows):
        picked[k, 0], picked[k, 1] = column[row, 0], column[row, 1]
    return picked


@kernel
def _within(
    nodes: Ints, first_site: Ints, start: Ints, node: Ints, place: Ints
) -> tuple[Ints, Ints, Mask]:
    """The sites within some nodes, their entries' places among those, and who has all its sites."""
    most = 0
    for k, n in enumerate(nodes):
        place[n], most = k, most + start[first_site[n + 1]] - np.int64(start[first_site[n]])
    sites, entries = np.empty(most, np.int64), np.empty(most, np.int64)
    whole, count, filled = np.ones(len(nodes), np.bool_), 0, 0
    for k, n in enumerate(nodes):
        for s in range(first_site[n], first_site[n + 1]):
            inside, length = True, start[s + 1] - np.int64(start[s])
            for e in range(length):
                entries[filled + e] = place[node[start[s] + e]]
                inside &= entries[filled + e] >= 0
            sites[count], whole[k] = s, whole[k] & inside
            count, filled = count + inside, filled + inside * length
    for n in nodes:
        place[n] = -1
    return sites[:count], entries[:filled], whole


@kernel
def _terms(stock: Stock, sites: Ints) -> np.ndarray:
    """The sites' terms, branch by branch."""
    count = 0
    for s in sites:
        count += stock.first_term[s + 1] - stock.first_term[s]
    (order, source, site), count = np.empty((3, count), np.int64), 0
    for k, s in enumerate(sites):
        for t in range(stock.first_term[s], stock.first_term[s + 1]):
            order[count], source[count], site[count] = stock.terms[t]["key"] << 24 | count, t, k
            count += 1
    order.sort()
    terms = np.empty(count, stock.terms.dtype)
    for k in range(count):
        terms[k] = stock.terms[source[order[k] & 2**24 - 1]]
        terms[k]["site"] = site[order[k] & 2**24 - 1]
    return terms


@kernel
def _candidates(
    terms: np.ndarray, start: Ints, place: Ints, whole: Mask, faults: Floats
) -> tuple[np.ndarray, Floats]:
    """The faults that each branch may have, and the sizes of those that it is taken to have.

    Those that are known were found in balls of their own, and stay as they are until disputed.
    """
    candidates, size = np.empty(4 * len(terms), CANDIDATE), np.empty(4 * len(terms))
    count = first = 0
    for end in range(1, len(terms) + 1):
        if end < len(terms) and terms[end]["key"] == terms[first]["key"]:
            continue
        term, known = terms[first], -1
        entry = start[term["site"]]
        inside = whole[place[entry + term["near"]]] and whole[place[entry + term["far"]]]
        for k in range(len(faults)):
            known = k if faults[k, 0] == term["key"] else known
        for fault in range(REACTANCE + 1):
            possible = term["conducting"] != (fault == CLOSED)
            if possible and (term["transformer"] or fault not in (TAP, SHIFT)):
                size[count] = (
                    faults[known, 2] if known >= 0 and faults[known, 1] == fault else np.nan
                )
                one, count = candidates[count], count + 1
                one["key"], one["fault"] = term["key"], fault
                one["inside"], one["free"] = inside, inside and known < 0
                one["first"], one["end"] = first, end
                one["bound"], one["usual"], one["price"] = (
                    _BOUND[fault],
                    _USUAL[fault],
                    _PRICE[fault],
                )
        first = end
    return candidates[:count], size[:count]


@kernel
def _springs(form: Ints, verdict: Ints, node_variance: Floats) -> Floats:
    """With no meter of magnitude or of angle, the best known node keeps the whole grid's."""
    springs = np.zeros(node_variance.shape)
    for c in range(2):
        metered, best = False, 0
        for s in range(len(form)):
            metered |= form[s] <= VOLTAGE and verdict[s, c] == ACCEPTED
        for n in range(len(springs)):
            best = n if node_variance[n, c] < node_variance[best, c] else best
        springs[best, c] = 0.0 if metered else 1 / (node_variance[best, c] + 1e-12)
    return springs


@lean_kernel
def _open(ball: Ball, rules: Rules, verdict: Ints, by_grid: Floats, with_grid: bool) -> None:
    """Compare the precision of what all other meters say of each one, here and in the whole grid.

    Any ball will do for a rejected meter that the whole grid hardly judges either.
    Misfits at the edge are another pocket's business, and are rejected to be out of the way.
    """
    for s in range(len(verdict)):
        for c in range(2):
            own, noisy = ball.sigma[s, c] ** 2, rules.nature[s, c] == NOISY
            there, here = by_grid[s, c] / own, ball.variance[s, c] / own
            if verdict[s, c] == ACCEPTED:
                is_open = 1 - here > tuning.SEEN * (1 - there) - tuning.FAINTLY_CHECKED
                misfit = ball.residual[s, c] ** 2 > rules.limit * own * max(1 - here, UNCHECKED)
                verdict[s, c] = REJECTED if misfit and noisy and not is_open else ACCEPTED
            else:
                seen = tuning.SEEN * (1 + here) < 1 + there or there > LOOSE
                is_open = verdict[s, c] >= REJECTED and seen
            rules.open[s, c] = is_open and (noisy or with_grid)
            rules.is_power[s, c] = ball.rows.form[s] == POWER


@lean_kernel
def _release(ball: Ball) -> None:
    """A grid with stiff rows needs traces so heavy that they would brake a weakly checked bus."""
    for s in range(len(ball.held)):
        for c in range(2):
            slight = SLIGHT_SHARE / ball.sigma[s, c] ** 2
            ball.last.stands[0] &= ball.held[s, c] <= slight or ball.last.accepted[s, c]
            ball.held[s, c] = min(ball.held[s, c], slight)
