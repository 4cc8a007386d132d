"""The nodes, islands and no-load angles of the whole job, from each area's own topology.

What is an island within an area's grid is a *fragment* of one in the job. The fragments and the
ties between them make a small grid, whose topology gives the islands and their references.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from distlav.areas.area import Area
from distlav.areas.territory import Territory, side_by_side
from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.grid.admittance import SWITCH_IMPEDANCE
from distlav.grid.islands import Islands, connected_buses, within_buses
from distlav.grid.model import Branches, Buses, Grid
from distlav.grid.phases import FAINTEST
from distlav.grid.topology import NO_NODE, merged_buses, undirected_graph
from distlav.meters.settings import switched_buses

_FRAGMENT = np.dtype(
    # Its best bus for a reference: what speaks for that, and its angle in the grid's file.
    [("number", int), ("precedence", int), ("flags", bool, 3), ("angle", float)]
)
_LINK = np.dtype([("ends", int, 2), ("impedance", float), ("shift", float)])


@dataclass(frozen=True, eq=False)
class Numbering:
    """One entry for each bus of a territory."""

    count: int  # of the job's nodes
    node: Ints  # NO_NODE where a bus is isolated, unless it is waiting
    waiting: Mask  # it is isolated, and keeps a node since a reported status may bring it back
    # These are known for own buses.
    island: Ints
    is_reference: Mask  # its node is its island's reference
    no_load_phasor: Complexes
    surveys: list[_Survey]  # of the areas, for a later numbering to reuse


@dataclass(frozen=True, eq=False)
class _Survey:
    """What an area finds alone, for each bus of its grid. Where it is isolated, −1."""

    node: Ints  # among the area's own; −1 also at far buses
    fragment: Ints
    angle: Floats  # at no load, if the fragment's best bus is the reference
    is_best: Mask  # it lies in that bus's node
    best_bus: Ints  # of each fragment
    waiting: Mask
    layout: tuple[np.ndarray, ...]  # all that `node` depends on


def number_nodes(territory: Territory, earlier: Numbering | None = None) -> Numbering:
    """`earlier` is of the same areas, before their grids changed. Collective."""
    last = earlier.surveys if earlier else [None] * len(territory.areas)
    surveys = [_survey(area, old) for area, old in zip(territory.areas, last, strict=True)]
    node, count = _throughout(territory, [survey.node for survey in surveys])
    territory.refresh(node)
    waiting = side_by_side((survey.waiting for survey in surveys), bool).copy()
    territory.refresh(waiting)
    fragment, _ = _throughout(territory, [survey.fragment for survey in surveys])
    angle = side_by_side((survey.angle for survey in surveys), float)

    fragments = _gathered(territory, _fragments(territory, surveys, fragment))
    fragments = fragments[np.argsort(fragments["precedence"], stable=True)]
    place = np.append(np.argsort(fragments["number"]), -1)
    small = _small_grid(fragments, _gathered(territory, _links(territory, fragment, angle)), place)
    islands = Islands.of(small, np.ones(len(fragments), bool))
    turn = islands.no_load_angles(small) - np.angle(small.buses.stored_voltage)
    leads = np.zeros(len(fragments), bool)
    leads[islands.reference_bus] = True

    def of_buses(of_fragments: np.ndarray) -> np.ndarray:
        return np.append(of_fragments, of_fragments.dtype.type(0))[place[fragment]]

    is_best = side_by_side((survey.is_best for survey in surveys), bool)
    island = of_buses(islands.of_bus)
    phasor = np.exp(1j * (angle + of_buses(turn)))
    for area, rows in zip(territory.areas, territory.buses, strict=True):
        if area.grid.multiphase:  # its reader has solved for them
            stored = area.grid.buses.stored_voltage
            phasor[rows] = np.where(abs(stored) < FAINTEST, FAINTEST, stored)
    return Numbering(count, node, waiting, island, is_best & of_buses(leads), phasor, surveys)


def _survey(area: Area, old: _Survey | None) -> _Survey:
    grid, own, buses = area.grid, area.own, area.grid.buses
    if not own.all():  # a far bus is its own area's to put forward as a reference
        buses = replace(buses, reference=buses.reference & own, internal=buses.internal | ~own)
        grid = replace(grid, buses=buses)
    connected = connected_buses(grid)
    waiting = own & ~connected
    if waiting.any():
        waiting &= switched_buses(grid, area.readings.settings)
    islands, node = (
        Islands.of(grid, connected | waiting),
        merged_buses(grid, own & connected | waiting),
    )
    layout = node, grid.branches.from_bus, grid.branches.to_bus
    best = np.append(node[islands.reference_bus], NO_NODE)[islands.of_bus]
    same = old is not None and all(map(np.array_equal, layout, old.layout))
    return _Survey(
        node=old.node if old is not None and same else _own_nodes(area, node),
        fragment=islands.of_bus,
        angle=islands.no_load_angles(grid),
        is_best=(node == best) & (node != NO_NODE),
        best_bus=islands.reference_bus,
        waiting=waiting,
        layout=layout,
    )


def _own_nodes(area: Area, node: Ints) -> Ints:
    """Neighbours get nearby numbers, in an order that opening a line does not change."""
    buses, own = np.flatnonzero(node != NO_NODE), node.astype(int)
    if len(buses):
        f, t = own[area.grid.branches.from_bus], own[area.grid.branches.to_bus]
        if area.grid.multiphase:
            f, t = np.c_[[f, t], own[np.stack(within_buses(area.grid, area.own))]]
        inside = np.minimum(f, t) != NO_NODE
        graph = undirected_graph(own.max() + 1, f[inside], t[inside])
        order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
        own[buses] = np.argsort(order)[own[buses]]
    return own


def _throughout(territory: Territory, labels: list[Ints]) -> tuple[Ints, int]:
    """Make the labels that each area gave from 0 up hold in the whole job, and count them."""
    first, total = territory.first_numbers([part.max(initial=-1) + 1 for part in labels])
    shifted = (np.where(part < 0, -1, part + k) for part, k in zip(labels, first, strict=True))
    return side_by_side(shifted, np.int32), total


def _fragments(territory: Territory, surveys: list[_Survey], fragment: Ints) -> np.ndarray:
    parts = []
    for area, rows, survey in zip(territory.areas, territory.buses, surveys, strict=True):
        buses, best = area.grid.buses, survey.best_bus
        part, own = np.empty(len(best), _FRAGMENT), area.own[best]
        part["number"], part["precedence"] = fragment[rows][best], territory.precedence[rows][best]
        flags = buses.reference[best] & own, buses.regulated[best], buses.internal[best] | ~own
        part["flags"], part["angle"] = np.column_stack(flags), np.angle(buses.stored_voltage[best])
        parts.append(part)
    return side_by_side(parts, _FRAGMENT)


def _links(territory: Territory, fragment: Ints, angle: Floats) -> np.ndarray:
    """A far bus lies in two fragments. Keep the strongest tie for each pair of those."""
    owners_fragment, owners_angle = fragment.copy(), angle.copy()
    territory.refresh(owners_fragment)
    territory.refresh(owners_angle)
    parts = []
    for area, rows in zip(territory.areas, territory.buses, strict=True):
        branches, ties = area.grid.branches, np.flatnonzero(area.is_tie & area.grid.conducting)
        ties = ties[np.argsort(abs(branches.impedance[ties]), stable=True)]
        f, t = branches.from_bus[ties], branches.to_bus[ties]
        far, part = rows.start + np.where(area.own[f], t, f), np.empty(len(ties), _LINK)
        part["ends"] = np.column_stack([fragment[far], owners_fragment[far]])
        part["impedance"] = abs(branches.impedance[ties])
        part["shift"] = owners_angle[far] - angle[far]
        parts.append(part[np.unique(part["ends"], axis=0, return_index=True)[1]])
    return side_by_side(parts, _LINK)


def _gathered(territory: Territory, rows: np.ndarray) -> np.ndarray:
    return np.concatenate(territory.world.all_gather_rows(rows))


def _small_grid(fragments: np.ndarray, links: np.ndarray, place: Ints) -> Grid:
    """A bus for each fragment, at its best bus's angle, and a phase shifter for each link."""
    links = links[np.lexsort(links["ends"].T)]  # whatever the ranks that they came from
    (f, t), angle = place[links["ends"].T], fragments["angle"]
    reference, regulated, internal = fragments["flags"].T
    buses = Buses.build(
        np.arange(len(fragments)),
        reference=reference,
        regulated=regulated,
        internal=internal,
        stored_voltage=np.exp(1j * angle),
    )
    branches = Branches.build(
        np.arange(len(links)),
        f,
        t,
        links["impedance"] + 2 * SWITCH_IMPEDANCE,
        tap=np.exp(1j * (links["shift"] + angle[f] - angle[t])),
    )
    return Grid("fragments", 1, buses, branches)
