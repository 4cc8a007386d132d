"""A cold start from the measured flows, with no factorisation.

The angles across branches are added up along the paths of least variance from the reference. Each
area extends the paths that reach its border, and hands them on to its neighbours.
"""

from __future__ import annotations

import heapq

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.branch_angles import branch_angles, sort_into_runs
from distlav.fit.problem import Problem
from distlav.fit.snapshot import Snapshot
from distlav.fit.starts import first_voltages


def start_from_flows(problem: Problem) -> float:
    """Turn a cold start. Return the error that a typical angle should then have. Collective."""
    shard = problem.shard
    variance, turn = _shortest_paths(problem.snapshot, problem.voltage).T
    turned = problem.voltage * np.exp(1j * turn)
    problem.voltage = first_voltages(shard, problem.value, problem.live, turned)
    problem.stepper.begin()
    return shard.quantile(np.sqrt(variance[shard.nodes.owned & (variance > 0)]), 0.5, np.inf)


def _shortest_paths(snapshot: Snapshot, cold: Complexes) -> Floats:
    """For each node, its path's variance and the sum of its angles. Collective."""
    shard, pairs = snapshot.shard, branch_angles(snapshot, cold)
    first, order = sort_into_runs(np.r_[pairs.near, pairs.far], shard.size)
    links = (
        np.r_[pairs.far, pairs.near][order],
        np.r_[pairs.turn, -pairs.turn][order],
        np.r_[pairs.variance, pairs.variance][order],
    )
    improved = shard.nodes.is_reference | snapshot.observation.pinned[:, 1]
    path = np.zeros((shard.size, 2))
    path[~improved, 0] = np.inf
    while shard.count(improved):
        _extend(first, *links, shard.nodes.owned, np.flatnonzero(improved), path)
        before = path[:, 0].copy()
        shard.refresh(path)
        improved = path[:, 0] < before
    return path


@kernel
def _extend(
    first: Ints,
    neighbour: Ints,
    turn: Floats,
    variance: Floats,
    owned: Mask,
    sources: Ints,
    path: Floats,
) -> None:
    """Dijkstra's search, from the nodes whose paths have just improved."""
    queue = [(path[a, 0], a) for a in sources]
    heapq.heapify(queue)
    while queue:
        length, a = heapq.heappop(queue)
        if length > path[a, 0]:
            continue
        for k in range(first[a], first[a + 1]):
            b = neighbour[k]
            if owned[b] and length + variance[k] < path[b, 0]:
                path[b, 0], path[b, 1] = length + variance[k], path[a, 1] + turn[k]
                heapq.heappush(queue, (path[b, 0], b))
