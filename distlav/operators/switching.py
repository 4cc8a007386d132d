"""Statuses and taps in force, which the two areas of a tie must come to share.

Either operator may report a tie's. What departs from the files wins, and where both report
another tap, the first area by name does.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distlav.areas.area import Area
from distlav.areas.ties import Ties
from distlav.core.arrays import Complexes, Ints, Mask
from distlav.grid.branches import Branches
from distlav.meters.settings import Settings, in_force
from distlav.parallel.post import deliver
from distlav.parallel.world import World

_MODEL = ("impedance", "reverse_impedance", "shunt_from", "shunt_to", "tap")


class _News(NamedTuple):
    """How an area's ties to one neighbour depart from its file."""

    starts_here: Mask  # the sender has the `from` end
    closed: Ints  # (2, ties): at the sender's end and at the other; −1 where as filed
    moved: Mask
    model: Complexes  # (5, ties)


def areas_in_force(
    world: World,
    rank_of_area: Ints,
    ties: Mapping[tuple[int, int], Ties],
    filed: Mapping[int, Area],
    settings: Mapping[int, Settings | None],
) -> list[Area]:
    """The areas under their own settings and their neighbours'. Collective."""
    grids = {number: in_force(area.grid, settings[number]) for number, area in filed.items()}
    ours = {
        (a, b): _news(filed[a].grid.branches, grids[a].branches, t) for (a, b), t in ties.items()
    }
    for (there, here), news in deliver(world, rank_of_area, ours).items():
        yields = ~ours[here, there].moved | (there < here)
        branches = _adopt(grids[here].branches, ties[here, there], news, yields)
        grids[here] = replace(grids[here], branches=branches)
    return [replace(area, grid=grids[number]) for number, area in filed.items()]


def _news(filed: Branches, now: Branches, ties: Ties) -> _News:
    k = ties.branch
    starts_here = filed.from_bus[k] == ties.near
    was, closed = (np.array([b.closed_from[k], b.closed_to[k]]) for b in (filed, now))
    closed = np.where(closed == was, -1, closed)
    old, model = (np.array([getattr(b, name)[k] for name in _MODEL]) for b in (filed, now))
    moved = (model != old).any(axis=0)
    return _News(starts_here, np.where(starts_here, closed, closed[::-1]), moved, model)


def _adopt(branches: Branches, ties: Ties, news: _News, yields: Mask) -> Branches:
    k, moved = ties.branch, news.moved & yields
    if not (moved.any() or (news.closed >= 0).any()):
        return branches
    starts_there = branches.from_bus[k] == ties.far
    closed = np.where(starts_there, news.closed, news.closed[::-1])
    # Seen from its other end, a branch has the inverse tap t, and its circuit lies behind |t|².
    z, z_back, y_from, y_to, tap = news.model
    turns = abs(tap) ** 2
    turned = [z_back * turns, z * turns, y_to / turns, y_from / turns, 1 / tap]
    model = np.where(starts_there == news.starts_here, news.model, turned)
    columns = {
        name: getattr(branches, name).copy() for name in (*_MODEL, "closed_from", "closed_to")
    }
    for name, values in zip(_MODEL, model, strict=True):
        columns[name][k[moved]] = values[moved]
    for name, states in zip(("closed_from", "closed_to"), closed, strict=True):
        columns[name][k[states >= 0]] = states[states >= 0]
    return replace(branches, **columns)
