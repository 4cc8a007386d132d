"""Voltage magnitudes at nodes without a voltage sensor, carried there along metered branches.

A current with a local angle is a power but for that magnitude: s = |u| |i| exp(jφ).
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Floats
from distlav.grid.model import Grid

_UNMETERED_DROP = 0.03  # the sigma, in per unit, of the drop along a branch whose flow is unknown
_ROUNDS = 12  # each gains the digits of the branch's relative drop


class Draw(NamedTuple):
    """What enters a branch's end, as power + |u| current, with a sigma; all in per unit."""

    power: complex
    current: complex
    sigma: float


def carry_magnitudes(
    grid: Grid, known: Floats, sigma: Floats, draws: dict[tuple[int, int], Draw]
) -> tuple[Floats, Floats]:
    """Fill the NaNs in `known` and its `sigma`, each by the way that adds the least variance.

    `draws` holds what is metered, by bus and branch.
    """
    branches, magnitude, sigma = grid.branches, known.copy(), sigma.copy()
    touching = defaultdict(list)
    for k in np.flatnonzero(grid.conducting).tolist():
        f, t = int(branches.from_bus[k]), int(branches.to_bus[k])
        touching[f].append((k, t))
        touching[t].append((k, f))
    metered: list[int] = np.flatnonzero(np.isfinite(known)).tolist()
    queue = sorted((sigma[bus], bus, known[bus]) for bus in metered)
    reached = np.zeros(len(known), bool)
    while queue:
        spread, bus, u = heapq.heappop(queue)
        if reached[bus]:
            continue
        reached[bus], magnitude[bus], sigma[bus] = True, u, spread
        for k, other in touching[bus]:
            if reached[other] or np.isfinite(known[other]):
                continue
            if draw := draws.get((bus, k)):
                there = _far_end(grid, k, bus, u, draw)
            elif draw := draws.get((other, k)):
                there = _far_end(grid, k, bus, u, None)
                for _ in range(_ROUNDS):
                    there *= u / _far_end(grid, k, other, there, draw)
            else:
                there = _far_end(grid, k, bus, u, None)
            added = abs(branches.impedance[k]) * draw.sigma if draw else _UNMETERED_DROP
            if there > 0:
                heapq.heappush(queue, (np.hypot(spread, added), other, there))
    return magnitude, sigma


def _far_end(grid: Grid, k: int, bus: int, u: float, draw: Draw | None) -> float:
    """The magnitude across branch k from a bus: v_far = v − z (i − y v), behind the tap."""
    branches, ratio = grid.branches, abs(grid.branches.tap[k])
    at_from = branches.from_bus[k] == bus
    v = u / ratio if at_from else u
    if draw:
        shunt = branches.shunt_from[k] if at_from else branches.shunt_to[k]
        current = np.conj(draw.power + u * draw.current) / v
        v = abs(v - branches.impedance[k] * (current - shunt * v))
    return float(v if at_from else v * ratio)
