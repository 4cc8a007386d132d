"""Building the shards: each area wires its own meters, and tells its neighbours what they need."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from distlav.areas.area import Area
from distlav.areas.numbering import Numbering
from distlav.areas.territory import Territory, side_by_side, slices_of
from distlav.core.arrays import Ints, Mask
from distlav.core.lookup import places_among
from distlav.grid.topology import NO_NODE
from distlav.meters.sites import Sites, starts_of
from distlav.meters.wiring import EMPTY, Wiring, site_order
from distlav.parallel.halo import Halo
from distlav.parallel.post import deliver
from distlav.parallel.shard import Nodes, Shard
from distlav.parallel.world import World


@dataclass(frozen=True, eq=False)
class Guests:
    """The sites that an area counts and that touch a neighbour's nodes, as it tells it of them."""

    sites: Sites  # on the job's node numbers
    owner: Ints  # the area of each entry's node
    filled: Mask


@dataclass(frozen=True, eq=False)
class _Plot:
    """What one area holds."""

    number: Ints  # of its own nodes, ascending, and then of its ghosts
    bus: Ints  # of each own node: the first, in the area's grid; of a switch node, the switch's
    ghost_owner: Ints
    guests: Sites
    guest_filled: Mask
    guest_places: dict[int, Ints]  # where among its guests each neighbour's lie

    def find(self, number: Ints) -> Ints:
        """The positions of nodes that it holds."""
        return places_among(self.number, number)


def assemble(
    territory: Territory, numbering: Numbering, wirings: list[Wiring]
) -> tuple[Shard, Ints, Ints]:
    """The shard, each own bus's node or else NO_NODE, and each own node's bus. Collective."""
    world, areas = territory.world, territory.areas
    nodes_of_buses = [numbering.node[rows] for rows in territory.buses]
    visiting, letters = {}, {}
    for area, node, wiring in zip(areas, nodes_of_buses, wirings, strict=True):
        for host, (which, guests) in _visits(area, node, wiring).items():
            visiting[area.number, host], letters[area.number, host] = which, guests
    arrived: dict[int, dict[int, Guests]] = defaultdict(dict)
    for (sender, host), guests in deliver(world, territory.rank_of_area, letters).items():
        arrived[host][sender] = guests
    plots = [
        _plot(area, node, wiring, arrived[area.number])
        for area, node, wiring in zip(areas, nodes_of_buses, wirings, strict=True)
    ]

    node_slices = slices_of(len(plot.number) for plot in plots)
    parts, filled = [], []
    node_of_bus = np.full(len(numbering.node), NO_NODE, np.int32)
    for plot, wiring, rows, buses in zip(plots, wirings, node_slices, territory.buses, strict=True):
        for sites in filter(len, (wiring.sites, plot.guests)):
            parts.append(replace(sites, node=(rows.start + plot.find(sites.node)).astype("u4")))
        filled += [wiring.meter != EMPTY, plot.guest_filled]
        own = buses.start + np.flatnonzero(territory.own[buses] & (numbering.node[buses] >= 0))
        node_of_bus[own] = rows.start + plot.find(numbering.node[own])
    lengths = np.array([len(part) for part in filled], np.int64)
    site_start = starts_of(lengths)[::2]
    sites = Sites.concatenate(parts or [_no_sites()])
    counted = np.repeat(np.tile([True, False], len(areas)), lengths)

    halo = _node_halo(territory, plots, node_slices)
    bus = side_by_side((r.start + p.bus for p, r in zip(plots, territory.buses, strict=True)), int)
    shard = Shard(
        world=world,
        rank_of_area=territory.rank_of_area[np.argsort(territory.leaf_of_area)],
        areas=[int(territory.leaf_of_area[area.number]) for area in areas],
        node_start=starts_of(np.array([len(plot.number) for plot in plots], np.int64)),
        site_start=site_start,
        nodes=_nodes(territory, numbering, plots, bus, arrived, halo),
        sites=sites,
        counted=counted,
        filled=side_by_side(filled, bool, 2),
        halo=halo,
        guests=_site_halo(territory, plots, visiting, site_start),
    )
    return shard, node_of_bus, bus


def _no_sites() -> Sites:
    none = np.zeros(0, np.int64)
    return Sites.build(none, none, none, none, np.zeros(0, complex))


def _owners(area: Area, node: Ints, number: Ints) -> Ints:
    """The area of each numbered node, which is this one's or lies at the far end of a tie."""
    far: Ints = np.flatnonzero(~area.own & (node != NO_NODE))
    far = far[np.argsort(node[far])]
    place = np.searchsorted(node[far], number)
    is_far = np.append(node[far], NO_NODE)[place] == number
    return np.where(is_far, np.append(area.partition.area[far], 0)[place], area.number)


def _visits(area: Area, node: Ints, wiring: Wiring) -> dict[int, tuple[Ints, Guests]]:
    """For each neighbour, the sites that touch its nodes."""
    if area.own.all():
        return {}
    sites, visits = wiring.sites, {}
    owner = _owners(area, node, sites.node)
    abroad = np.flatnonzero(owner != area.number)
    site = np.searchsorted(sites.start, abroad, side="right") - 1
    for host in np.unique(owner[abroad]).tolist():
        which = np.unique(site[owner[abroad] == host])
        rows = sites.select(which)
        guests = Guests(rows, _owners(area, node, rows.node), wiring.meter[which] != EMPTY)
        visits[host] = which, guests
    return visits


def _plot(area: Area, node: Ints, wiring: Wiring, arrived: dict[int, Guests]) -> _Plot:
    buses: Ints = np.flatnonzero(area.own & (node != NO_NODE))
    own, first = np.unique(node[buses], return_index=True)
    bus = np.r_[buses[first], area.grid.branches.from_bus[wiring.plan.switch]]

    letters = arrived.values()
    guests = Sites.concatenate([letter.sites for letter in letters] or [_no_sites()])
    far = node[~area.own][np.isin(node[~area.own], wiring.sites.node)]
    reached = np.r_[far, guests.node].astype(np.int64)
    owner = np.concatenate([_owners(area, node, far), *(letter.owner for letter in letters)])
    ghosts, first = np.unique(reached[owner != area.number], return_index=True)

    order = site_order(guests.form, guests.lengths, guests.anchor)
    place, runs = np.argsort(order), slices_of(len(letter.sites) for letter in letters)
    return _Plot(
        number=np.r_[own, wiring.plan.switch_node, ghosts],
        bus=bus,
        ghost_owner=owner[owner != area.number][first],
        guests=guests.select(order),
        guest_filled=side_by_side((letter.filled for letter in letters), bool, 2)[order],
        guest_places={sender: place[run] for sender, run in zip(arrived, runs, strict=True)},
    )


def _node_halo(territory: Territory, plots: list[_Plot], node_slices: list[slice]) -> Halo:
    """Each area asks the owners of its ghosts for them. Not all of those are its neighbours."""
    numbers, rank_of_area = [area.number for area in territory.areas], territory.rank_of_area
    held = dict(zip(numbers, zip(plots, node_slices, strict=True), strict=True))
    mirrored, ghosts, requests = defaultdict(list), defaultdict(list), {}
    for number in sorted(held):
        plot, rows = held[number]
        for owner in np.unique(plot.ghost_owner).tolist():
            wanted = len(plot.bus) + np.flatnonzero(plot.ghost_owner == owner)
            requests[number, owner] = plot.number[wanted]
            ghosts[int(rank_of_area[owner])].append(rows.start + wanted)
    for (asker, owner), asked in deliver(territory.world, rank_of_area, requests).items():
        plot, rows = held[owner]
        mirrored[int(rank_of_area[asker])].append(rows.start + plot.find(asked))
    return Halo.of_parts(mirrored, ghosts)


def _site_halo(
    territory: Territory, plots: list[_Plot], visiting: dict[tuple[int, int], Ints], start: Ints
) -> Halo:
    place = {area.number: k for k, area in enumerate(territory.areas)}
    mirrored, ghosts = defaultdict(list), defaultdict(list)
    for sender, host in sorted(visiting):
        sites = start[place[sender]] + visiting[sender, host]
        mirrored[int(territory.rank_of_area[host])].append(sites)
    for sender, host in sorted((s, h) for h, k in place.items() for s in plots[k].guest_places):
        plot = plots[place[host]]
        sites = start[place[host] + 1] - len(plot.guests) + plot.guest_places[sender]
        ghosts[int(territory.rank_of_area[sender])].append(sites)
    return Halo.of_parts(mirrored, ghosts)


def _nodes(
    territory: Territory,
    numbering: Numbering,
    plots: list[_Plot],
    bus: Ints,
    arrived: dict[int, dict[int, Guests]],
    halo: Halo,
) -> Nodes:
    """Each area describes its own nodes, and the ghosts copy that."""
    number = side_by_side((plot.number for plot in plots), np.int64)
    owned = side_by_side((np.arange(len(p.number)) < len(p.bus) for p in plots), bool)
    is_switch, spans = number >= numbering.count, []
    for area, plot in zip(territory.areas, plots, strict=True):
        span = np.full((len(plot.bus), 2), territory.leaf_of_area[area.number])
        for sender, guests in arrived[area.number].items():
            touched = plot.find(guests.sites.node[guests.owner == area.number])
            span[touched, 0] = np.minimum(span[touched, 0], territory.leaf_of_area[sender])
            span[touched, 1] = np.maximum(span[touched, 1], territory.leaf_of_area[sender])
        spans.append(span)

    span = np.zeros((len(number), 2), np.int64)
    span[owned] = side_by_side(spans, np.int64, 2)
    halo.refresh(territory.world, span)
    islands = in_islands(territory.world, halo, numbering, bus, owned, is_switch)
    precedence = np.zeros(len(number), np.int32)
    precedence[owned] = territory.precedence[bus]
    is_conductor = np.repeat(
        np.array([area.grid.multiphase for area in territory.areas], bool),
        np.array([len(plot.number) for plot in plots], int),
    )
    return Nodes(number, owned, precedence, is_switch, is_conductor, span=span, **islands)


def in_islands(
    world: World, halo: Halo, numbering: Numbering, bus: Ints, owned: Mask, is_switch: Mask
) -> dict[str, np.ndarray]:
    """The columns of `Nodes` that switching changes, given each own node's bus. Collective."""

    def everywhere(of_owned: np.ndarray) -> np.ndarray:
        values = np.zeros(len(owned), of_owned.dtype)
        values[owned] = of_owned
        halo.refresh(world, values)
        return values

    return {
        "island": everywhere(numbering.island[bus]),
        "is_reference": everywhere(numbering.is_reference[bus]) & ~is_switch,
        "no_load_phasor": everywhere(numbering.no_load_phasor[bus]),
    }
