"""Electrical nodes and islands: the grid once its switches are set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from distlav.core.arrays import Ints, Mask
from distlav.grid.admittance import closed_switches
from distlav.grid.islands import Islands, connected_buses, groups, within_buses
from distlav.grid.model import Grid
from distlav.grid.phases import first_of_run

NO_NODE = -1


def undirected_graph(size: int, a: Ints, b: Ints) -> sp.csr_array:
    """The symmetric graph with edges a[k]–b[k], weighted by how often each occurs. No loops."""
    a, b = (ends[a != b].astype(np.int32) for ends in (a, b))
    ends = np.concatenate([a, b]), np.concatenate([b, a])
    return sp.csr_array((np.ones(2 * len(a)), ends), shape=(size, size))


def first_of_each(labels: Ints, count: int) -> Ints:
    """Where each label from 0 to count − 1 first occurs. Negative labels are passed over."""
    first = np.full(count + 1, len(labels))
    np.minimum.at(first, np.maximum(labels, -1), np.arange(len(labels)))
    return first[:count]


@dataclass(frozen=True, eq=False)
class Topology:
    """Buses joined by closed switches are one node. Neighbouring nodes have nearby numbers."""

    node: Ints  # of each bus; NO_NODE if it is isolated
    first_bus: Ints  # of each node
    graph: sp.csr_array  # between nodes
    island: Ints  # of each node
    reference_bus: Ints  # of each island

    @classmethod
    def of(cls, grid: Grid) -> Topology:
        f, t, connected = grid.branches.from_bus, grid.branches.to_bus, connected_buses(grid)
        node = merged_buses(grid, connected)
        size = node.max(initial=NO_NODE) + 1
        graph = undirected_graph(size, node[f[grid.conducting]], node[t[grid.conducting]])
        if grid.multiphase:  # a bus's conductors belong together
            graph = graph + undirected_graph(
                size, *(node[k] for k in within_buses(grid, connected))
            )
        if size:
            order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
            node[connected] = np.argsort(order)[node[connected]]
            graph = graph[order][:, order]
        first_bus, islands = first_of_each(node, size), Islands.of(grid, connected)
        return cls(node, first_bus, graph, islands.of_bus[first_bus], islands.reference_bus)

    @property
    def size(self) -> int:
        return len(self.island)


def merged_buses(grid: Grid, connected: Mask) -> Ints:
    """A node for each of the `connected` buses, in the order of the nodes' first buses."""
    merging = closed_switches(grid)
    return groups(connected, grid.branches.from_bus[merging], grid.branches.to_bus[merging])


def kept_together(grid: Grid, area: Ints) -> Ints:
    """Move the conductors that cannot lie in different areas to the area of their first.

    They are those of a bus, of a closed switch, and of any element that is more than a line.
    """
    branches, bus = grid.branches, grid.buses.first_conductor
    f, t, element = bus[branches.from_bus], bus[branches.to_bus], first_of_run(branches.id)
    whole = np.isin(element, element[branches.transformer | (f == t)]) | closed_switches(grid)
    count, group = csgraph.connected_components(undirected_graph(len(bus), f[whole], t[whole]))
    return area[first_of_each(group, count)[group[bus]]]


def spanning_forest(size: int, a: Ints, b: Ints) -> Ints:
    """The edges a[k]–b[k] that close no loop with earlier ones."""
    low, high = np.minimum(a, b).astype(np.int32), np.maximum(a, b).astype(np.int32)
    _, single = np.unique(low.astype(np.int64) * size + high, return_index=True)
    graph = sp.csr_array((single + 1.0, (low[single], high[single])), shape=(size, size))
    return np.sort(csgraph.minimum_spanning_tree(graph).data.astype(np.int64) - 1)
