"""Sparse projection statistics: how far a meter's row stands out from the rows around it.

Each meter is a point l = c / σ, with c its row. Projected on the axis of each node n in turn,

    PS[i] = max over n of  |l[i, n]| / (1.4826 median of |l[j, n]| over the meters j that touch n).

P is compared with P, Q with Q, and so on. The area that owns n holds every row that touches it,
so the partition has no effect.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from distlav.core.arrays import Floats, Ints
from distlav.fit.problem import Problem
from distlav.meters.sites import CURRENT, POWER, Sites, starts_of
from distlav.parallel.shard import Shard
from distlav.solvers.lav import units

_MEDIAN_TO_SIGMA = 1.4826
_TAIL = 0.025  # of the chi-squared distribution, beyond which a meter is a leverage point


def leverage_weights(problem: Problem) -> Floats:
    """min(1, (cutoff / PS)²) by slot. The cutoff grows with the row's length. Collective."""
    shard, sites = problem.shard, problem.shard.sites
    noisy = problem.snapshot.usable & (problem.snapshot.exact.true_sigma > 0) & (sites.norm > 0)
    gain = units(problem) / (sites.norm * problem.sigma)  # 1 / σ, and for arg i also 1 / |i|
    statistic = np.zeros_like(gain)
    for form in (POWER, CURRENT):
        for slot in range(2):
            which = np.flatnonzero((sites.form == form) & noisy[:, slot])
            statistic[which, slot] = _statistics(shard, sites.select(which), gain[which, slot])
    lengths = np.add.reduceat(sites.linked, sites.start[:-1], dtype=int).clip(1)
    cutoff = chdtri(np.arange(1, lengths.max(initial=0) + 1), _TAIL)[lengths - 1, None]
    return (cutoff / np.maximum(statistic, cutoff)) ** 2


def _statistics(shard: Shard, rows: Sites, gain: Floats) -> Floats:
    projection = abs(rows.coefficient) * np.repeat(gain, rows.lengths)
    node = rows.node[rows.linked].astype(np.int64)
    spread = _MEDIAN_TO_SIGMA * _medians(projection[rows.linked], node, shard.size)
    shard.refresh(spread)
    spread[spread == 0] = np.inf
    return np.maximum.reduceat(projection / spread[rows.node], rows.start[:-1])


def _medians(values: Floats, group: Ints, groups: int) -> Floats:
    """The low median of each group's values; 0 where it has none."""
    ordered, count = values[np.lexsort((values, group))], np.bincount(group, minlength=groups)
    medians = np.zeros(groups)
    medians[count > 0] = ordered[(starts_of(count)[:-1] + (count - 1) // 2)[count > 0]]
    return medians
