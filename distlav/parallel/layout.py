"""Cutting the whole problem into shards. This runs on rank 0, once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from distlav.core.arrays import Floats, Ints
from distlav.grid.topology import Topology, undirected_graph
from distlav.meters.sites import Sites, starts_of
from distlav.meters.wiring import EMPTY, Wiring
from distlav.parallel.halo import Halo
from distlav.parallel.shard import Nodes


def leaf_order(ties: sp.csr_array) -> Ints:
    """Order the areas so that halving the list, again and again, cuts few ties."""

    def arrange(areas: Ints) -> list[int]:
        if len(areas) <= 2:
            return sorted(areas.tolist())
        areas, half = np.sort(areas), len(areas) // 2
        between = ties[areas][:, areas].toarray()
        fiedler = scipy.linalg.eigh(csgraph.laplacian(between), subset_by_index=(1, 1))[1][:, 0]
        # METIS numbers its areas by bisection, which is hard to beat. Other partitions need help.
        orders = np.arange(len(areas)), np.argsort(fiedler.round(9), stable=True)
        order = min(orders, key=lambda order: between[order[:half]][:, order[half:]].sum())
        return arrange(areas[order[:half]]) + arrange(areas[order[half:]])

    return np.array(arrange(np.arange(ties.shape[0])))


def _by_area(area: Ints, items: Ints, areas: int) -> list[Ints]:
    order = np.argsort(area, stable=True)
    return np.split(items[order], np.cumsum(np.bincount(area, minlength=areas))[:-1])


def _concatenate(parts: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, np.int64), *parts])


@dataclass(frozen=True, eq=False)
class Address:
    """What a rank's local nodes and sites are in the whole problem."""

    node: Ints
    site: Ints


class Layout:
    """Which nodes and sites each area holds, and which rank holds the area."""

    def __init__(
        self, topology: Topology, wiring: Wiring, bus_area: Ints, areas: int, ranks: int
    ) -> None:
        self._topology, self._wiring = topology, wiring
        sites, size = wiring.sites, len(wiring.host)
        owner = bus_area[topology.first_bus]
        edges = topology.graph.tocoo()
        self.leaves = leaf_order(undirected_graph(areas, owner[edges.row], owner[edges.col]))
        self.owner = owner = np.argsort(self.leaves)[owner[wiring.host]]
        self.rank_of_area = np.arange(areas) * min(ranks, areas) // areas
        self._first_area = np.searchsorted(self.rank_of_area, np.arange(ranks + 1))

        site_area = owner[sites.anchor]
        entry_site = np.repeat(np.arange(len(sites)), sites.lengths)
        abroad = np.flatnonzero(owner[sites.node] != site_area[entry_site])
        reached, reaching = sites.node[abroad], entry_site[abroad]
        self._span = np.column_stack([owner, owner])
        np.minimum.at(self._span[:, 0], reached, site_area[reaching])
        np.maximum.at(self._span[:, 1], reached, site_area[reaching])

        guest_area, guest = np.divmod(np.unique(owner[reached] * len(sites) + reaching), len(sites))
        crossing = sites.select(np.r_[guest, guest])
        holder = np.repeat(np.r_[guest_area, site_area[guest]], crossing.lengths)
        held = np.unique((holder * size + crossing.node)[owner[crossing.node] != holder])
        self._own_nodes = _by_area(owner, np.arange(size), areas)
        self._ghosts = _by_area(*np.divmod(held, size), areas)
        self._own_sites = _by_area(site_area, np.arange(len(sites)), areas)
        self._guests = _by_area(guest_area, guest, areas)

        self.addresses = [self._address(rank) for rank in range(ranks)]
        self._halos = self._plan_halos()

    def shard_fields(self, rank: int, no_load_angle: Floats) -> dict[str, Any]:
        """All that makes a rank's `Shard`, but for its world."""
        areas, address = self._areas(rank), self.addresses[rank]
        node_start, site_start = (
            starts_of(np.array([len(own[a]) + len(other[a]) for a in areas], np.int64))
            for own, other in ((self._own_nodes, self._ghosts), (self._own_sites, self._guests))
        )
        sites = self._wiring.sites.select(address.site)
        counted = self.owner[sites.anchor] == np.repeat(areas, np.diff(site_start))
        topology, host = self._topology, self._wiring.host[address.node]
        island = topology.island[host]
        nodes = Nodes(
            number=address.node,
            owned=self.owned(rank),
            is_switch=host != address.node,
            island=island,
            is_reference=topology.node[topology.reference_bus][island] == address.node,
            no_load_phasor=np.exp(1j * no_load_angle[host]),
            span=self._span[address.node],
        )
        return {
            "rank_of_area": self.rank_of_area,
            "areas": areas,
            "node_start": node_start,
            "site_start": site_start,
            "nodes": nodes,
            "sites": self._renumber(sites, address.node, node_start, site_start),
            "counted": counted,
            "filled": self._wiring.meter[address.site] != EMPTY,
            "halo": self._halos[rank],
        }

    def _areas(self, rank: int) -> range:
        return range(self._first_area[rank], self._first_area[rank + 1])

    def _address(self, rank: int) -> Address:
        areas = self._areas(rank)
        return Address(
            _concatenate([part[a] for a in areas for part in (self._own_nodes, self._ghosts)]),
            _concatenate([part[a] for a in areas for part in (self._own_sites, self._guests)]),
        )

    def owned(self, rank: int) -> np.ndarray:
        areas = self._areas(rank)
        lengths = [len(part[a]) for a in areas for part in (self._own_nodes, self._ghosts)]
        return np.repeat(np.tile([True, False], len(areas)), np.array(lengths, np.int64))

    def _renumber(self, sites: Sites, node: Ints, node_start: Ints, site_start: Ints) -> Sites:
        local, renumbered = np.empty(len(self.owner), np.uint32), np.empty_like(sites.node)
        for k in range(len(node_start) - 1):
            local[node[node_start[k] : node_start[k + 1]]] = np.arange(*node_start[k : k + 2])
            entries = slice(*sites.start[site_start[k : k + 2]])
            renumbered[entries] = local[sites.node[entries]]
        return replace(sites, node=renumbered)

    def _plan_halos(self) -> list[Halo]:
        owned = [self.owned(rank) for rank in range(len(self.addresses))]
        at_owner = np.empty(len(self.owner), np.int64)
        for address, mine in zip(self.addresses, owned, strict=True):
            at_owner[address.node[mine]] = np.flatnonzero(mine)
        halos = [Halo({}, {}) for _ in self.addresses]
        for rank, address in enumerate(self.addresses):
            ghosts = np.flatnonzero(~owned[rank])
            source = self.rank_of_area[self.owner[address.node[ghosts]]]
            for neighbour in np.unique(source).tolist():
                halos[rank].ghosts[neighbour] = ghosts[source == neighbour]
                halos[neighbour].mirrored[rank] = at_owner[
                    address.node[ghosts[source == neighbour]]
                ]
        return halos
