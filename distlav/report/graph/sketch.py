"""A grid as a few hundred dots on a plane, and the trouble at each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.report.graph.layout import (
    fan_out,
    lay_out,
    linked_pairs,
    radiate,
    untangle,
    weighted_graph,
)
from distlav.report.graph.network import ELSEWHERE, BusNetwork
from distlav.results.trends import Table

WEAK = "unobservable", "pseudo", "doubtful"  # statuses of buses that are not to be relied on
_MOST_BUSES = 320  # drawn one by one
_GROUPS = 240  # otherwise
_BORDER = 1e4  # the length of a tie line, in branches, so that groups keep within their areas
_FLATTEST = 0.3  # height over width of a picture
_TALLEST = 0.7
_MARGIN = 0.035


@dataclass(frozen=True, eq=False)
class Sketch:
    """Groups of neighbouring buses, and where to draw them. In a small grid each bus is a group.

    Positions are x + iy in a picture that is 1 wide and `height` high, with y upwards.
    """

    group: Ints  # of each bus
    centre: Ints  # for each group, the bus that it grew from
    position: Complexes  # of each group
    links: Ints  # pairs of groups that a branch joins
    height: float
    surveyed: Complexes | None  # of each bus, if the grid file has coordinates

    @classmethod
    def of(cls, network: BusNetwork) -> Sketch:
        """Group the buses if there are many, and place the groups."""
        pairs, each = linked_pairs(network.links, len(network))[0], np.arange(len(network))
        surveyed = _survey(network.coordinates, pairs)
        few = len(network) <= _MOST_BUSES
        centre, group = (each, each) if few else _grow_groups(pairs, network.area, surveyed)
        links, branches = linked_pairs(group[network.links], len(centre))
        if surveyed is not None:
            surveyed, height = _framed(surveyed, most_stretch=1)
            return cls(group, centre, surveyed[centre], links, height, surveyed)
        spot = lay_out(len(centre), links, branches**-0.25)
        position, height = _framed(spot[:, 0] + 1j * spot[:, 1], most_stretch=1.5)
        return cls(group, centre, position, links, height, None)

    @property
    def coarse(self) -> bool:
        return len(self.centre) < len(self.group)

    def count(self, buses: Ints) -> Ints:
        """How many of these buses each group holds."""
        return np.bincount(self.group[buses[buses != ELSEWHERE]], minlength=len(self.centre))

    def place_buses(self, buses: Ints, links: Ints) -> Complexes:
        """The position of each of these buses, around its group's. NaN for the others."""
        if self.surveyed is not None:
            return self.surveyed
        if not self.coarse:
            return self.position
        local = np.full(len(self.group), ELSEWHERE)
        local[buses] = np.arange(len(buses))
        spacing = 0.3 * np.sqrt(self.height / len(self.group))
        pairs = linked_pairs(local[links][(local[links] != ELSEWHERE).all(1)], len(buses))[0]
        start = self.position[self.group[buses]] + radiate(self.group[buses], pairs, spacing)
        position = np.full(len(self.group), np.nan, complex)
        position[buses] = untangle(start, pairs, 2 * spacing)
        return position

    def shares(self, position: Complexes) -> tuple[Floats, Floats]:
        """How far across the picture, and how far down."""
        return position.real, 1 - position.imag / self.height


@dataclass(frozen=True, eq=False)
class Trouble:
    """Counts for each group of a sketch."""

    buses: Ints
    bad_meters: Ints
    buses_with_bad: Ints
    weak: dict[str, Ints]  # by status

    @classmethod
    def tally(cls, tables: dict[str, Table], network: BusNetwork, drawn: Sketch) -> Trouble:
        status = tables["buses"]["status"]
        at_bad = network.bus_of_meter[tables["measurements"]["status"] == "bad"]
        return cls(
            buses=np.bincount(drawn.group),
            bad_meters=drawn.count(at_bad),
            buses_with_bad=drawn.count(np.unique(at_bad)),
            weak={name: drawn.count(network.buses_in(status == name)) for name in WEAK},
        )


def _survey(coordinates: Complexes, pairs: Ints) -> Complexes | None:
    """Where most buses have coordinates, the others lie beside the nearest that has."""
    size, known = len(coordinates), np.flatnonzero(np.isfinite(coordinates))
    if 2 * len(known) < size or len(np.unique(coordinates[known])) < 2:
        return None
    nearest = _nearest(known, size, pairs, np.ones(len(pairs)))
    point = coordinates[np.where(nearest < 0, known[0], nearest)]
    if abs(point.real).max() <= 180 and abs(point.imag).max() <= 80:  # may be degrees
        point = point.real * np.cos(np.radians(point.imag.mean())) + 1j * point.imag
    extent = max(np.ptp(point.real), np.ptp(point.imag))
    return fan_out(point, 0.12 * extent / np.sqrt(size))


def _framed(point: Complexes, most_stretch: float) -> tuple[Complexes, float]:
    """Fill a picture of a fitting height, stretching one way at most so much more."""
    spot = np.column_stack([point.real, point.imag])
    middle, extent = (spot.min(0) + spot.max(0)) / 2, np.maximum(np.ptp(spot, axis=0), 1e-12)
    height = float(np.clip(extent[1] / extent[0], _FLATTEST, _TALLEST))
    height = min(height, height / most_stretch + 0.1, _FLATTEST + len(point) / 100)
    room = np.array([1, height])
    scale = (room - 2 * _MARGIN) / extent
    spot = (spot - middle) * np.minimum(scale, most_stretch * scale.min()) + room / 2
    return spot @ [1, 1j], height


def _grow_groups(pairs: Ints, area: Ints, surveyed: Complexes | None) -> tuple[Ints, Ints]:
    """Scatter centres, one in each area at least, and give each bus to the nearest."""
    size = len(area)
    shuffled = np.random.default_rng(0).permutation(size)
    one_an_area = shuffled[np.unique(area[shuffled], return_index=True)[1]][:_GROUPS]
    centre = np.union1d(one_an_area, shuffled[: _GROUPS - len(one_an_area)])
    lengths = np.where(np.equal(*area[pairs].T), 1.0, _BORDER)
    if surveyed is not None:
        lengths *= abs(np.subtract(*surveyed[pairs].T))
    nearest = _nearest(centre, size, pairs, lengths)
    if (stranded := nearest < 0).any():  # islands too small for a centre share one group
        nearest[stranded] = stranded.argmax()
    return np.unique(nearest, return_inverse=True)


def _nearest(sources: Ints, size: int, pairs: Ints, lengths: Floats) -> Ints:
    """For each bus the nearest source along the branches; negative if it reaches none."""
    graph = weighted_graph(size, pairs, lengths)
    return dijkstra(graph, False, sources, return_predecessors=True, min_only=True)[2]
