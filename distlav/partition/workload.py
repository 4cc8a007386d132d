"""The work that the meters bring to each node, for a partition to balance.

Counting their rows' entries is not enough. Where a grid is tightly meshed, the same rows take
several times as long to factorise, so the gain matrix is ordered once on trial.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Ints
from distlav.elimination.cliques import graph_of_cliques
from distlav.elimination.fill import block_updates, with_fill
from distlav.elimination.ordering import minimum_fill
from distlav.grid.topology import NO_NODE, Topology
from distlav.meters.readings import AT_BUS, Kind, Measurements

# Measured over whole solves, in block updates of a factorisation: for an entry of a meter's row,
# for a pair of them, and for a block of the factor.
_ENTRY, _PAIR, _BLOCK = 27, 9, 12


def node_work(topology: Topology, readings: Measurements | None) -> Ints:
    """In entries of a row. Without readings, all is taken as metered."""
    degree = np.diff(topology.graph.indptr).astype(np.int64)
    one = np.ones_like(degree)
    counts = (one, 2 * degree, 2 * one) if readings is None else _count_meters(topology, readings)
    length = np.stack([one, 2 * one, 1 + degree])
    of_rows = (np.stack(counts) * (_ENTRY * length + _PAIR * length * (length + 1) // 2)).sum(0)
    injections = np.flatnonzero(counts[2])
    return 1 + (of_rows + _factor_work(topology.graph, injections)) // _ENTRY


def _count_meters(topology: Topology, readings: Measurements) -> tuple[Ints, ...]:
    """At each node: those of its voltage, of its branches and of its injection."""
    node = topology.node[readings.bus]
    reach = np.where(readings.kind <= Kind.VA, 0, 1 + (readings.branch == AT_BUS))
    return tuple(
        np.bincount(node[(reach == k) & (node != NO_NODE)], minlength=topology.size)
        for k in range(3)
    )


def _factor_work(graph: sp.csr_array, injections: Ints) -> Ints:
    size = graph.shape[0]
    near = (graph + sp.eye_array(size)).tocsr()[injections]
    gain = graph.astype(bool) + graph_of_cliques(near.indptr, near.indices, size)
    order, start, _ = with_fill(gain, minimum_fill(gain, size), size)
    work = np.empty(size, np.int64)
    work[order] = block_updates(start, size) + _BLOCK * np.diff(start)
    return work
