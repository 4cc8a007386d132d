"""Partitioning a grid into areas whose meters take equal work."""

from __future__ import annotations

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.sparse import csgraph

from distlav.core.arrays import Ints, texts
from distlav.core.errors import DistlavError, warn
from distlav.grid.model import Grid
from distlav.grid.topology import Topology, kept_together
from distlav.meters.readings import Measurements
from distlav.partition.model import Partition
from distlav.partition.workload import node_work

_TRIES = 8  # of each bisection. Merging two areas costs the cube of their border
_SLACK = 10  # in thousandths, by which a half may miss its share
_UNEVEN = 1.05  # how much more work the largest area may get, so that areas are connected
_BORDER_NODES = 1  # METIS's objective: these make a front's size, where the cut branches do not


def partition_grid(
    grid: Grid,
    areas: int,
    readings: Measurements | None = None,
    seed: int = 0,
    topology: Topology | None = None,
) -> Partition:
    """Split the grid with METIS, with short borders. Without readings, all is taken as metered.

    Buses joined by a closed switch share an area. Isolated buses go to the first.
    """
    if areas < 1:
        raise DistlavError(f"cannot split a grid into {areas} areas. Ask for 1 or more.")
    topology = topology or Topology.of(grid)
    if areas > max(topology.size, 1):
        warn(f"{areas} areas were asked for, but the grid has only {topology.size} separate buses")
        areas = max(topology.size, 1)
    node_area: Ints = np.zeros(topology.size, np.int64)
    if areas > 1:
        node_area = _cut(topology.graph, node_work(topology, readings), areas, seed)
    area: Ints = np.append(node_area, 0)[topology.node].astype(np.int32)
    if grid.multiphase:
        area = kept_together(grid, area)
    return Partition(area, texts(range(1, areas + 1)))


def _cut(graph: sp.csr_array, work: Ints, areas: int, seed: int) -> Ints:
    if 2 * areas > len(work):  # METIS has no room to choose, and complains on standard output
        return np.arange(len(work)) * areas // len(work)
    # No node may outweigh an area, or bisection is left with parts that it cannot fill.
    weights = np.minimum(work, max(1, work.sum() // (4 * areas)))
    area = _connected_halves(graph, weights, areas, seed)
    loads = np.bincount(area, weights, areas)
    if loads.max() > _UNEVEN * loads.mean() or not loads.all():
        apart = _metis(graph, weights, areas, seed)
        is_even = loads.max() <= _UNEVEN * np.bincount(apart, weights).max()
        area = area if is_even and loads.all() else apart
    for empty in np.setdiff1d(np.arange(areas), area):
        area[np.argmax(area == np.bincount(area).argmax())] = empty
    return area


def _connected_halves(graph: sp.csr_array, weights: Ints, areas: int, seed: int) -> Ints:
    """Halve again and again, as the tree of areas does, and keep each half in one piece."""
    if areas == 1 or 2 * areas > len(weights):
        return np.arange(len(weights)) * areas // max(len(weights), 1)
    counts = areas // 2, areas - areas // 2
    half = _metis(graph, weights, 2, seed, shares=[counts[0] / areas, 1 - counts[0] / areas])
    area = np.empty(len(weights), np.int64)
    for side, count in enumerate(counts):
        nodes = np.flatnonzero(half == side)
        part = _connected_halves(graph[nodes][:, nodes], weights[nodes], count, seed)
        area[nodes] = side * counts[0] + part
    return area


def _metis(
    graph: sp.csr_array, weights: Ints, areas: int, seed: int, shares: list[float] | None = None
) -> Ints:
    """With `shares` of the weight, the areas are connected if the graph is."""
    index, options = pymetis.zero_copy_dtype(), pymetis.Options(seed=seed % 2**31, ncuts=_TRIES)
    connected = shares is not None and csgraph.connected_components(graph)[0] == 1
    if connected:
        options.contig, options.ufactor, options.objtype = 1, _SLACK, _BORDER_NODES
    cut = pymetis.part_graph(
        areas,
        pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index)),
        vweights=weights.astype(index),
        tpwgts=shares,
        recursive=not connected,
        options=options,
    )
    return np.array(cut.vertex_part, np.int64)
