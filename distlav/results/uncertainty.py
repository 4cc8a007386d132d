"""Standard deviations of the power that areas exchange."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.areas.territory import side_by_side
from distlav.core.arrays import Complexes, Ints
from distlav.grid.admittance import two_ports
from distlav.grid.couplings import mutual_terms, port_buses
from distlav.linalg.functionals import Functionals, functional_variances
from distlav.linalg.gain import Gain
from distlav.results.interchange import tie_lines


def interchange_sigmas(
    holding: Holding, areas: Sequence[Area], gain: Gain, voltage: Complexes
) -> dict[tuple[int, int], tuple[float, float]]:
    """Of the P and Q that leave each area for each neighbour. Collective.

    `voltage` is of the territory's buses, of which the own ones are read.
    """
    territory, voltage = holding.territory, voltage.copy()
    territory.refresh(voltage)
    places, nodes, gradients = [], [], []
    for area, buses in zip(areas, territory.buses, strict=True):
        pair, bus, gradient = _gradients(area, voltage[buses])
        leaf = np.full(len(bus), territory.leaf_of_area[area.number])
        places.append(np.column_stack([pair, leaf]))
        nodes.append(holding.numbering.node[buses][bus])
        gradients.append(gradient)
    place, gradient = side_by_side(places, np.int64, 3), side_by_side(gradients, complex, 2)

    # Every rank must know which sums reach into which areas. It learns that from empty terms.
    reach = np.concatenate(territory.world.all_gather_rows(np.unique(place, axis=0)))
    own = np.isin(reach[:, 2], holding.shard.areas)
    place = np.r_[place, reach[~own]]
    node = np.pad(side_by_side(nodes, np.int64), (0, len(place) - len(gradient)))
    gradient = np.pad(gradient, ((0, len(place) - len(gradient)), (0, 0)))
    pairs, pair = np.unique(place[:, :2], axis=0, return_inverse=True)
    functionals = Functionals(
        total=2 * len(pairs),
        which=np.r_[2 * pair.ravel(), 2 * pair.ravel() + 1],
        node=np.tile(node, 2),
        area=np.tile(place[:, 2], 2),
        gradient=np.concatenate([gradient.real, gradient.imag]),
    )
    sigma = np.sqrt(functional_variances(territory.world, gain, functionals)).reshape(-1, 2)
    return {(a, b): (p, q) for (a, b), (p, q) in zip(pairs.tolist(), sigma, strict=True)}


def _gradients(area: Area, voltage: Complexes) -> tuple[Ints, Ints, Complexes]:
    """The terms at an area's own buses: the two areas of the exchange, the bus, and dS there."""
    branches, ties = area.grid.branches, tie_lines(area.grid, area.partition)
    if not len(ties):
        return np.zeros((0, 2), int), ties, np.zeros((0, 2), complex)
    ports = two_ports(area.grid)
    near = np.r_[branches.from_bus[ties], branches.to_bus[ties]]
    far = np.r_[branches.to_bus[ties], branches.from_bus[ties]]
    # S = own + mutual;  dS = 2 own dρ + mutual (dρ + dρ_far + j dθ − j dθ_far), with ρ = log |v|
    own = abs(voltage[near]) ** 2 * np.r_[ports.ff[ties], ports.tt[ties]].conj()
    mutual = voltage[near] * (np.r_[ports.ft[ties], ports.tf[ties]] * voltage[far]).conj()
    by_log_magnitude = np.r_[2 * own + mutual, mutual]
    gradient = np.nan_to_num(np.column_stack([by_log_magnitude, 1j * np.r_[mutual, -mutual]]))
    pair, bus = np.tile(area.partition.area[np.column_stack([near, far])], (2, 1)), np.r_[near, far]
    terms = mutual_terms(area.grid, ports)
    k = np.flatnonzero(np.isin(terms.port // 2, ties) & (terms.admittance != 0))
    induced = voltage[terms.near[k]] * (terms.admittance[k] * voltage[terms.far[k]]).conj()
    by_coupling = np.column_stack([np.r_[induced, induced], 1j * np.r_[induced, -induced]])
    exchange = area.partition.area[port_buses(area.grid)[np.c_[terms.port[k], terms.port[k] ^ 1]]]
    pair, bus = np.r_[pair, exchange, exchange], np.r_[bus, terms.near[k], terms.far[k]]
    gradient = np.r_[gradient, np.nan_to_num(by_coupling)]
    return pair[area.own[bus]], bus[area.own[bus]], gradient[area.own[bus]]
