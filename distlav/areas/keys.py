"""Numbers for buses, branches, stations and devices that hold in the whole job."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from distlav.areas.area import Area
from distlav.areas.territory import Territory, side_by_side
from distlav.core.arrays import Ints, Texts
from distlav.grid.admittance import like_switches
from distlav.grid.islands import within_buses
from distlav.grid.topology import first_of_each, undirected_graph
from distlav.parallel.post import deliver

NOT_HERE = -1


@dataclass(frozen=True, eq=False)
class Keys:
    """The keys of a grid's buses and branches, and of its meters' devices."""

    bus: Ints
    branch: Ints
    device: Ints | None = None  # of each meter, or else its bus's; None if no meter has one

    def buses(self, keys: Ints) -> Ints:
        """The position of each bus or station, or NOT_HERE."""
        return _find(self.bus, keys)

    def branches(self, keys: Ints) -> Ints:
        return _find(self.branch, keys)

    def meters(self, keys: Ints) -> Ints:
        """The position of each device's first meter, or NOT_HERE."""
        return _find(np.zeros(0, int) if self.device is None else self.device, keys)


def _find(known: Ints, keys: Ints) -> Ints:
    places = np.flatnonzero(np.isin(known, keys))
    found, first = np.unique(known[places], return_index=True)
    place = np.searchsorted(found, keys)
    return np.where(np.isin(keys, found), np.append(places[first], 0)[place], NOT_HERE)


def station_keys(territory: Territory) -> Ints:
    """For each bus, the least key in its station. Collective.

    A station is what the grid's file names so, or else buses joined by transformers and switches,
    with all their conductors.
    """
    labels, pairs = [], []
    for area, buses in zip(territory.areas, territory.buses, strict=True):
        key, group = territory.bus_key[buses], _stations(area)
        least = np.full(len(group), np.iinfo(key.dtype).max)
        np.minimum.at(least, group, key)
        ends = area.grid.branches.from_bus[area.is_tie], area.grid.branches.to_bus[area.is_tie]
        border = np.concatenate(ends)
        border = border[key[border] != least[group[border]]]
        labels.append(least[group])
        pairs.append(np.column_stack([key[border], least[group[border]]]))
    return territory.merge(side_by_side(labels, np.int32), side_by_side(pairs, np.int32, 2))


def _stations(area: Area) -> Ints:
    """A label for each bus, as far as the area's own grid tells."""
    name, branches = area.grid.buses.station, area.grid.branches
    named, f, t = name != "", branches.from_bus, branches.to_bus
    joining = (branches.transformer | like_switches(branches)) & ~(named[f] & named[t])
    namesakes = np.flatnonzero(named)
    code, names = _codes(name[namesakes])
    first = namesakes[first_of_each(code, len(names))][code]
    conductor, next_one = within_buses(area.grid, area.grid.buses.phase > 0)
    ends = np.r_[f[joining], namesakes, conductor], np.r_[t[joining], first, next_one]
    graph = undirected_graph(len(name), *ends)
    return csgraph.connected_components(graph, directed=False)[1]


def device_keys(territory: Territory) -> Ints | None:
    """For each meter, the key of its device, or else of its bus. Collective.

    Devices come after all buses. Namesakes in two areas are one if both have meters at their ties.
    """
    areas = territory.areas
    if not any(territory.world.all_gather(any(a.readings.device is not None for a in areas))):
        return None
    coded = [_codes(area.readings.devices()) for area in areas]
    numbers, _ = territory.number([len(names) for _, names in coded])
    keys, letters, first = [], {}, 0
    for area, buses, (code, names) in zip(areas, territory.buses, coded, strict=True):
        bus, key = area.readings.bus, territory.bus_keys + numbers[first + code]
        named = np.array([name != "" for name in names], bool)[code]
        keys.append(np.where(named, key, territory.bus_key[buses][bus]))
        first += len(names)
        for (here, there), ties in territory.ties.items():
            if here == area.number:
                meters = np.flatnonzero(np.isin(bus, ties.near) & named)
                letters[here, there] = {names[code[m]]: int(key[m]) for m in meters}
    arrived = deliver(territory.world, territory.rank_of_area, letters)
    pairs = [
        (key, letters[here, there][name])
        for (there, here), theirs in arrived.items()
        for name, key in theirs.items()
        if name in letters[here, there]
    ]
    return territory.merge(side_by_side(keys, np.int32), np.array(pairs, int).reshape(-1, 2))


def _codes(names: Texts) -> tuple[Ints, list[str]]:
    """Each name's position among the distinct ones, and those."""
    code: dict[str, int] = {}
    return np.array([code.setdefault(name, len(code)) for name in names.tolist()], int), list(code)
