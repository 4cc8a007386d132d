"""Choosing between two explanations of the readings, pocket by pocket."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.areas.groups import group_totals
from distlav.arrays import Complexes, Floats, Ints, Mask
from distlav.meters.sites import POWER, ranges
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import ROUGH, refit, weights

_MOVED = 3  # sigmas, by which two explanations' predictions of a meter count as different
_TIE = 0.6  # of one rejection's cost: a smaller lead decides nothing
_REVERSED = 0.5  # of one rejection's cost: a reading of just the wrong sign is a common fault
_FIXED_POINT = 1024  # sums of integers do not depend on the order of the ranks


@dataclass(frozen=True, eq=False)
class Explanation:
    """Verdicts, and the least-squares state that goes with them."""

    accepted: Mask
    voltage: Complexes
    predicted: Floats

    @classmethod
    def of(cls, problem: Problem, accepted: Mask) -> Explanation:
        return cls(accepted, problem.voltage.copy(), problem.predicted.copy())

    def differs_from(self, other: Explanation, problem: Problem) -> Ints:
        """The sites where the two disagree. Predictions, unlike voltages, differ only locally."""
        moved = problem.live & (abs(self.predicted - other.predicted) > _MOVED * problem.sigma)
        moved |= self.accepted != other.accepted
        return np.flatnonzero(moved[:, 0] | moved[:, 1])


def fuse(
    problem: Problem, incumbent: Explanation, rival: Explanation, contested: Floats, limit: float
) -> tuple[Explanation, Mask]:
    """Keep the better of two in each group of sites where they differ. Collective.

    A meter whose verdict hangs on a near tie gets the loser's estimate in `contested`. The problem
    must stand at the rival, and is left at the outcome. Return also the nodes whose meters gained
    by the rival, yet lost with their group.
    """
    sites = rival.differs_from(incumbent, problem)
    saved = _losses(problem, incumbent, sites, limit) - _losses(problem, rival, sites, limit)
    gain = np.rint(saved * _FIXED_POINT).astype(np.int64)
    totals = group_totals(problem.shard, sites, gain)
    lead, tie_break = totals.T / (limit * _FIXED_POINT)
    won, tied = lead + tie_break.clip(-_TIE, _TIE) > 0, abs(lead) < _TIE
    contested[sites[won & ~tied]] = np.nan
    loser = np.where(won[:, None], incumbent.predicted[sites], rival.predicted[sites])
    at_odds = tied[:, None] & (incumbent.accepted[sites] != rival.accepted[sites])
    contested[sites] = np.where(at_odds, loser, contested[sites])

    wins, losses = problem.shard.world.total(np.array([won.sum(), (~won).sum()]))
    unused_gain = np.zeros(len(problem.shard.sites), np.int64)
    unused_gain[sites[~won]] = gain[~won].sum(axis=1)
    outvoted = problem.shard.add_to_nodes(unused_gain) > _FIXED_POINT
    if wins and not losses:
        return rival, outvoted
    problem.voltage[:] = incumbent.voltage
    problem.evaluate()
    if not wins:
        return incumbent, outvoted
    accepted = incumbent.accepted.copy()
    accepted[sites[won]] = rival.accepted[sites[won]]
    return graft(problem, accepted, sites[won], rival.voltage / incumbent.voltage), outvoted


def graft(problem: Problem, accepted: Mask, sites: Ints, ratio: Complexes) -> Explanation:
    """Refit, from a start whose voltages change across the given sites as by `ratio`. Collective.

    What lies behind those sites moves along, so a pocket on a bridge carries its whole subtree.
    """
    near = problem.shard.sites.select(sites)
    at_anchor = ratio[np.repeat(near.anchor, near.lengths)]
    change = np.log(ratio[near.node] / at_anchor) + np.log(at_anchor)  # no wrap within a site
    entries = ranges(problem.shard.sites.start[sites].astype(np.int64), near.lengths)
    moved = problem.jacobian[entries, ::2] * change.real[:, None]
    moved += problem.jacobian[entries, 1::2] * change.imag[:, None]
    problem.residual[sites] = np.add.reduceat(moved, near.start[:-1])
    weight, pull = weights(problem, accepted)
    problem.journal.record(problem.step(weight, pull=pull))
    del weight, pull  # before the refit makes its own
    refit(problem, accepted, ROUGH, 3)
    return Explanation.of(problem, accepted)


def _losses(problem: Problem, explanation: Explanation, sites: Ints, limit: float) -> Floats:
    """For each site: the truncated loss Σ min((r/σ)², limit), and what breaks its ties.

    Their sum is −2 log of a posterior in which reversed signs are likelier than other faults,
    and powers have a heavy-tailed prior, so that of two lone readings the smaller is believed.
    """
    value, sigma, predicted = (
        problem.value[sites],
        problem.sigma[sites],
        explanation.predicted[sites],
    )
    counts = problem.live[sites] & ~problem.exact.mask[sites]
    plain = np.fmin(((value - predicted) / sigma) ** 2, limit)
    if_reversed = _REVERSED * limit + ((value + predicted) / sigma) ** 2 / 2
    prior = np.log1p(np.fmin((predicted / problem.typical_power) ** 2, 1e30)) / 2
    power = (problem.shard.sites.form[sites] == POWER)[:, None]
    full = np.where(power, np.fmin(plain, if_reversed) + prior, plain)
    return np.column_stack([(counts * plain).sum(axis=1), (counts * (full - plain)).sum(axis=1)])
