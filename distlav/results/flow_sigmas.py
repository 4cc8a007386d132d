"""Standard deviations of what enters each end of each branch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.areas.territory import side_by_side
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import kernel
from distlav.grid.admittance import TwoPorts, closed_switches, two_ports
from distlav.grid.columns import stack, take
from distlav.grid.model import Grid
from distlav.linalg.functionals import Functionals, functional_variances
from distlav.linalg.gain import Gain
from distlav.linalg.pairs import PairVariances
from distlav.parallel.world import World

_FUNCTIONS = 8  # P, Q, |S| and |I| at each of two ends
_BRANCHES_AT_ONCE = 16  # each function takes a vector as long as its areas

_GRADIENTS_AT_ONCE = 2**15  # each branch's take 256 bytes


@dataclass(frozen=True, eq=False)
class _Shared:
    """Branches that an area cannot settle alone. Their ends are in the order of their buses' keys,
    since the two areas of a tie may have it the other way round.
    """

    key: Ints
    node: Ints  # (branches, 2)
    leaf: Ints  # of the area that owns each node
    gradient: Floats  # (branches, 2 ends, 4 functions, 4 unknowns)
    variance: Floats  # (branches, 2 ends, 4 functions), or NaN


def flow_sigmas(holding: Holding, areas: Sequence[Area], gain: Gain, voltage: Complexes) -> Floats:
    """For the territory's branches, (branches, 2 ends, 4): of P, Q, |S| and |I|. Collective.

    `voltage` is of the territory's buses, of which the own ones are read. A closed switch gets NaN.
    """
    territory, voltage = holding.territory, voltage.copy()
    territory.refresh(voltage)
    inverse, fronts = gain.selected_inverse(), {k.front.run[0]: k.front for k in gain.leaves}
    variances, shared, places = [], [], []
    for area, buses, branches in zip(areas, territory.buses, territory.branches, strict=True):
        grid, front = area.grid, fronts[territory.leaf_of_area[area.number]]
        bus = _live_ends(grid)
        node, at_ends = holding.numbering.node[buses], voltage[buses][bus]
        ports, variance = two_ports(grid), np.empty((len(bus), 2, 4))
        of_pairs = PairVariances(front, gain.blocks[front], inverse[front], node)
        for first in range(0, len(bus), _GRADIENTS_AT_ONCE):
            some = slice(first, first + _GRADIENTS_AT_ONCE)
            gradient = _gradients_of(ports, at_ends, some).reshape(-1, _FUNCTIONS, 4)
            variance[some] = of_pairs(bus[some], gradient).reshape(-1, 2, 4)
        live = np.logical_or(*grid.closed_ends)
        known = live & np.isfinite(at_ends[:, 0] + at_ends[:, 1]) & ~closed_switches(grid)
        variance[~known] = np.where(live[~known], np.nan, 0)[:, None, None]
        variances.append(variance)

        rows = np.flatnonzero(known & (np.isnan(variance[:, 0, 0]) | area.is_tie))
        ends = np.column_stack([grid.branches.from_bus[rows], grid.branches.to_bus[rows]])
        at = rows[:, None], np.argsort(territory.bus_key[buses][ends], axis=1)
        key = territory.branch_key[branches]
        leaf = territory.leaf_of_area[np.where(area.own, area.number, area.partition.area)]
        gradient = _gradients_of(ports, at_ends, rows)[np.arange(len(rows))[:, None], at[1]]
        shared.append(_Shared(key[rows], node[bus[rows]], leaf[bus[rows]], gradient, variance[at]))
        places.append(at)

    told = [part for parts in territory.world.all_gather(shared) for part in parts]
    settled = _settle(territory.world, gain, stack(told))
    for variance, part, at in zip(variances, shared, places, strict=True):
        variance[at] = settled.variance[np.searchsorted(settled.key, part.key)]
    return np.sqrt(side_by_side(variances, float, 2, 4))


def _settle(world: World, gain: Gain, told: _Shared) -> _Shared:
    """Each branch once, by rising key: as one of its areas knows it, or else solved for."""
    told = take(told, np.argsort(np.isnan(told.variance[:, 0, 0]), kind="stable"))
    settled = take(told, np.unique(told.key, return_index=True)[1])
    missing = np.flatnonzero(np.isnan(settled.variance[:, 0, 0]))
    for start in range(0, len(missing), _BRANCHES_AT_ONCE):
        rows = missing[start : start + _BRANCHES_AT_ONCE]
        some, count = take(settled, rows), len(rows) * _FUNCTIONS
        terms = Functionals(
            total=count,
            which=np.arange(count).repeat(2),
            node=some.node.repeat(_FUNCTIONS, axis=0).ravel(),
            area=some.leaf.repeat(_FUNCTIONS, axis=0).ravel(),
            gradient=some.gradient.reshape(-1, 2),
        )
        settled.variance[rows] = functional_variances(world, gain, terms).reshape(-1, 2, 4)
    return settled


def _live_ends(grid: Grid) -> Ints:
    """Each branch's two buses. At an open end, the flow depends on the other bus alone."""
    f, t = grid.branches.from_bus, grid.branches.to_bus
    closed_from, closed_to = grid.closed_ends
    return np.column_stack([np.where(closed_from, f, t), np.where(closed_to, t, f)])


def _gradients_of(ports: TwoPorts, voltage: Complexes, rows: Ints | slice) -> Floats:
    return _gradients(TwoPorts(*(column[rows] for column in ports)), voltage[rows])


@kernel
def _gradients(ports: TwoPorts, voltage: Complexes) -> Floats:
    """Of each end's functions, by ρ = log |v| and θ at the `from` bus and then at the other.

    S = own + mutual,  dS = 2 own dρ + mutual (dρ + dρ_far + j dθ − j dθ_far),  |I| = |S| / |v|
    """
    gradient = np.empty((len(voltage), 2, 4, 4))
    for k in range(len(voltage)):
        for end in range(2):
            v, g = voltage[k, end], gradient[k, end]
            shunt, across = (ports.tt[k], ports.tf[k]) if end else (ports.ff[k], ports.ft[k])
            squared = v.real**2 + v.imag**2
            own, mutual = squared * np.conj(shunt), v * np.conj(across * voltage[k, 1 - end])
            power, per_size = own + mutual, 1 / np.sqrt(squared)
            apparent = np.sqrt(power.real**2 + power.imag**2)
            direction = power * (1 / apparent) if apparent > 0 else 1 + 0j
            for place, change in enumerate((2 * own + mutual, 1j * mutual, mutual, -1j * mutual)):
                unknown = (place + 2 * end) % 4
                along = change.real * direction.real + change.imag * direction.imag
                g[0, unknown], g[1, unknown], g[2, unknown] = change.real, change.imag, along
                g[3, unknown] = (along - apparent if place == 0 else along) * per_size
    return gradient
