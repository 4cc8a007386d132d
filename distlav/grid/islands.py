"""Which buses the branches join, and the angles that their phase shifts give them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import inlined, kernel
from distlav.core.union_find import unite
from distlav.grid.admittance import switches
from distlav.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Islands:
    """They are numbered in the order of their first buses."""

    of_bus: Ints  # −1 if it is in none
    reference_bus: Ints  # of each island

    @classmethod
    def of(cls, grid: Grid, connected: Mask) -> Islands:
        """Among the `connected` buses, which must include the ends of all that conducts."""
        buses, branches, closed = grid.buses, grid.branches, grid.conducting
        f, t = branches.from_bus[closed], branches.to_bus[closed]
        if grid.multiphase:  # a bus's conductors belong together
            f, t = np.c_[[f, t], within_buses(grid, connected)]
        island = groups(connected, f, t)
        # An island takes its first reference bus; with none, its first generator or its first bus.
        claim = 4 * buses.reference + 2 * buses.regulated + ~buses.internal
        return cls(island, _first_of_greatest(island, claim.astype(np.int32)))

    def no_load_angles(self, grid: Grid) -> Floats:
        """Each bus's angle if nothing flowed: its reference's, less the shifts on the way there.

        The way follows the lowest impedances, so that a loop whose shifts do not cancel leaves
        its mismatch on a weak branch.
        """
        stored, branches = grid.buses.stored_voltage, grid.branches
        if grid.multiphase:  # its reader has solved for them
            return np.angle(stored)
        angle, turn = np.angle(stored[self.reference_bus]), np.zeros(len(stored))
        closed, tap = grid.conducting, branches.tap
        if len(shifters := np.flatnonzero(closed & ((tap.imag != 0) | (tap.real < 0)))):
            shift, lines = np.zeros(len(tap)), np.flatnonzero(closed)
            shift[shifters] = np.angle(tap[shifters])
            size = abs(branches.impedance) * ~switches(branches)
            lines = lines[np.argsort(size[lines], stable=True)]
            f, t = (ends[lines].astype(np.int32) for ends in (branches.from_bus, branches.to_bus))
            turn = _turns(len(stored), f, t, shift[lines])
        base = np.append(angle - turn[self.reference_bus], 0)
        return turn + base[self.of_bus]


def connected_buses(grid: Grid) -> Mask:
    """Those that are not isolated."""
    buses, branches, closed = grid.buses, grid.branches, grid.conducting
    connected = buses.reference & buses.in_service
    connected[branches.from_bus[closed]] = connected[branches.to_bus[closed]] = True
    if grid.multiphase:
        first = buses.first_conductor
        return buses.in_service & np.isin(first, first[connected])
    return connected


def within_buses(grid: Grid, chosen: Mask) -> tuple[Ints, Ints]:
    """Pairs of conductors that chain the chosen ones of each bus."""
    rows = np.flatnonzero(chosen)
    same = np.diff(grid.buses.first_conductor[rows]) == 0
    return rows[:-1][same], rows[1:][same]


def groups(chosen: Mask, a: Ints, b: Ints) -> Ints:
    """Number the sets of chosen items that the pairs a[k], b[k] join, in order. Others get −1."""
    return _groups(chosen, a.astype(np.int32), b.astype(np.int32))


@kernel
def _groups(chosen: Mask, a: Ints, b: Ints) -> Ints:
    leader = np.arange(len(chosen))
    for k in range(len(a)):
        unite(leader, np.int64(a[k]), np.int64(b[k]))
    group, count = np.full(len(chosen), -1, np.int32), 0
    for item in range(len(chosen)):
        if leader[item] != item:
            group[item] = group[leader[item]]
        elif chosen[item]:
            group[item], count = count, count + 1
    return group


@kernel
def _first_of_greatest(group: Ints, claim: Ints) -> Ints:
    best, count = np.empty(len(group), np.int64), 0
    for item, g in enumerate(group):
        if g == count:
            best[g], count = item, count + 1
        elif g >= 0 and claim[item] > claim[best[g]]:
            best[g] = item
    return best[:count].copy()


@inlined
def _root(parent: Ints, turn: Floats, bus: int) -> tuple[int, float]:
    """A bus's root, and its angle over that. `turn` is each one's over its parent."""
    total = 0.0
    while parent[bus] != bus:
        above = parent[bus]
        parent[bus], turn[bus] = parent[above], turn[bus] + turn[above]
        bus, total = parent[bus], total + turn[bus]
    return bus, total


@kernel
def _turns(size: int, f: Ints, t: Ints, shift: Floats) -> Floats:
    """Angles that fall by its shift along each branch that closes no loop with earlier ones."""
    parent, turn = np.arange(size), np.zeros(size)
    for k in range(len(f)):
        a, at_from = _root(parent, turn, np.int64(f[k]))
        b, at_to = _root(parent, turn, np.int64(t[k]))
        if a < b:
            parent[b], turn[b] = a, at_from - shift[k] - at_to
        elif b < a:
            parent[a], turn[a] = b, at_to + shift[k] - at_from
    for bus in range(size):  # a parent comes before its children
        turn[bus] += turn[parent[bus]]
    return turn
