"""Electrical nodes and islands: the grid once its switches are set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from distlav.core.arrays import Floats, Ints, Mask
from distlav.grid.admittance import closed_switches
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
        buses, f, t = grid.buses, grid.branches.from_bus, grid.branches.to_bus
        connected = buses.reference & buses.in_service
        connected[f[grid.conducting]] = connected[t[grid.conducting]] = True
        first = buses.first_conductor
        if grid.multiphase:
            connected = buses.in_service & np.isin(first, first[connected])
        node = _merge(connected, f, t, closed_switches(grid))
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
        count, island = csgraph.connected_components(graph, directed=False)

        # An island takes its first reference bus; with none, its first generator or its first bus.
        preference = np.lexsort((buses.internal, ~buses.regulated, ~buses.reference))
        preference = preference[connected[preference]]
        reference_bus = preference[first_of_each(island[node[preference]], count)]
        return cls(node, first_of_each(node, size), graph, island, reference_bus)

    @property
    def size(self) -> int:
        return len(self.island)

    def no_load_angles(self, grid: Grid) -> Floats:
        """Each node's angle if nothing flowed: its reference's, less the shifts on the way there.

        The way follows the lowest impedances, so that a loop whose shifts do not cancel leaves
        its mismatch on a weak branch.
        """
        if grid.multiphase:  # its reader has solved for them
            return np.angle(grid.buses.stored_voltage[self.first_bus])
        angle = np.angle(grid.buses.stored_voltage[self.reference_bus])[self.island]
        branches = grid.branches
        f, t = self.node[branches.from_bus], self.node[branches.to_bus]
        lines = np.flatnonzero(grid.conducting & (f != t))
        if not np.angle(branches.tap[lines]).any():
            return angle
        lines = lines[np.argsort(abs(branches.impedance[lines]), kind="stable")]
        lines = lines[spanning_forest(self.size, f[lines], t[lines])]

        # One extra node above all references turns the forest into a tree.
        top, roots = self.size, self.node[self.reference_bus]
        ends = np.r_[f[lines], roots], np.r_[t[lines], np.full(len(roots), top)]
        _, parent = csgraph.breadth_first_order(undirected_graph(top + 1, *ends), top)
        parent[top] = top
        downward = parent[t[lines]] == f[lines]
        turn = np.zeros(top + 1)
        shift = np.angle(branches.tap[lines])
        turn[np.where(downward, t[lines], f[lines])] = np.where(downward, -shift, shift)
        while (parent != top).any():  # each round doubles the length of path that is summed
            turn, parent = turn + turn[parent], parent[parent]
        return angle + turn[:top]


def within_buses(grid: Grid, chosen: Mask) -> tuple[Ints, Ints]:
    """Pairs of conductors that chain the chosen ones of each bus."""
    rows = np.flatnonzero(chosen)
    same = np.diff(grid.buses.first_conductor[rows]) == 0
    return rows[:-1][same], rows[1:][same]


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


def _merge(connected: Mask, f: Ints, t: Ints, switches: Mask) -> Ints:
    if not switches.any():
        return np.where(connected, np.cumsum(connected) - 1, NO_NODE).astype(np.int32)
    joined = undirected_graph(len(connected), f[switches], t[switches])
    _, group = csgraph.connected_components(joined, directed=False)
    node = np.full(len(connected), NO_NODE, np.int32)
    node[connected] = np.unique(group[connected], return_inverse=True)[1]
    return node
