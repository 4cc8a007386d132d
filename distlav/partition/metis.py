"""Partitioning a grid into areas whose meters take equal work."""

from __future__ import annotations

import numpy as np
import pymetis
import scipy.sparse as sp

from distlav.core.arrays import Ints, texts
from distlav.core.errors import DistlavError, warn
from distlav.grid.model import Grid
from distlav.grid.topology import Topology, kept_together
from distlav.meters.readings import Measurements
from distlav.partition.model import Partition
from distlav.partition.workload import node_work

_TRIES = 4  # of each bisection. Merging two areas costs the cube of their border


def partition_grid(
    grid: Grid,
    areas: int,
    readings: Measurements | None = None,
    seed: int = 0,
    topology: Topology | None = None,
) -> Partition:
    """Split the grid with METIS, cutting few branches. Without readings, all is taken as metered.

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
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    options = pymetis.Options(seed=seed % 2**31, ncuts=_TRIES)
    # No node may outweigh an area, or bisection is left with parts that it cannot fill.
    weights = np.minimum(work, max(1, work.sum() // (4 * areas))).astype(index)
    cut = pymetis.part_graph(areas, adjacency, vweights=weights, recursive=True, options=options)
    area = np.array(cut.vertex_part, np.int64)
    for empty in np.setdiff1d(np.arange(areas), area):
        area[np.argmax(area == np.bincount(area).argmax())] = empty
    return area
