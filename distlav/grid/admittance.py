"""Admittances of branches and of the whole grid."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Complexes, Ints, Mask
from distlav.grid.couplings import mutual_terms
from distlav.grid.model import Grid

# Below this impedance, in per unit, a branch drops less voltage than any meter can see, and its
# admittance would ruin the gain matrix's condition. Its two buses are treated as one.
SWITCH_IMPEDANCE = 1e-6


class TwoPorts(NamedTuple):
    """For each branch, [i_from, i_to] = [[ff, ft], [tf, tt]] @ [v_from, v_to]."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


class BranchModel(Protocol):
    """What `Branches` says of each branch's circuit."""

    @property
    def impedance(self) -> Complexes: ...
    @property
    def reverse_impedance(self) -> Complexes: ...
    @property
    def shunt_from(self) -> Complexes: ...
    @property
    def shunt_to(self) -> Complexes: ...
    @property
    def tap(self) -> Complexes: ...


class _Circuits(NamedTuple):
    impedance: Complexes
    reverse_impedance: Complexes
    shunt_from: Complexes
    shunt_to: Complexes
    tap: Complexes


def switches(branches: BranchModel) -> Mask:
    """The branches that, if closed, hold their two buses at one voltage."""
    return _without_drop(branches, np.less)


def like_switches(branches: BranchModel) -> Mask:
    """The switches, also those that have been given the least impedance there is."""
    return _without_drop(branches, np.less_equal)


def _without_drop(branches: BranchModel, below: np.ufunc) -> Mask:
    found = abs(branches.impedance.imag) <= SWITCH_IMPEDANCE  # few are, and this test is quick
    if len(k := np.flatnonzero(found)):
        found[k] = below(abs(branches.impedance[k]), SWITCH_IMPEDANCE)
        found[k] &= abs(branches.tap[k] - 1) < 1e-12
    return found


def closed_switches(grid: Grid) -> Mask:
    return grid.conducting & switches(grid.branches)


def two_ports(grid: Grid) -> TwoPorts:
    """Admittances of every branch as it is switched. A closed switch keeps only its shunts."""
    return switched_ports(grid.branches, *grid.closed_ends, closed_switches(grid))


def two_ports_of(grid: Grid, rows: Ints) -> TwoPorts:
    """The same, of a few branches."""
    branches = _Circuits(*(getattr(grid.branches, name)[rows] for name in _Circuits._fields))
    at_from, at_to = (end[rows] for end in grid.closed_ends)
    return switched_ports(branches, at_from, at_to, at_from & at_to & switches(branches))


def switched_ports(branches: BranchModel, at_from: Mask, at_to: Mask, merged: Mask) -> TwoPorts:
    """Admittances with the given ends closed. Branches whose buses are `merged` pass nothing."""
    tap, shunt_from, shunt_to = branches.tap, branches.shunt_from, branches.shunt_to
    series = at_from & at_to & ~merged
    # An ideal transformer cannot be merged away, so it gets the least impedance that is modelled.
    forward, backward = (
        series / np.where(abs(z) < SWITCH_IMPEDANCE, 1j * SWITCH_IMPEDANCE, z)
        for z in (branches.impedance, branches.reverse_impedance)
    )
    # Open at one end, a branch feeds its far shunt y through its impedance z: y / (1 + z y).
    beyond_to = ~at_to * shunt_to / (1 + branches.impedance * shunt_to)
    beyond_from = ~at_from * shunt_from / (1 + branches.reverse_impedance * shunt_from)
    return TwoPorts(
        ff=at_from * (forward + shunt_from + beyond_to) / abs(tap) ** 2,
        ft=-forward / tap.conj(),
        tf=-backward / tap,
        tt=at_to * (backward + shunt_to + beyond_from),
    )


def bus_admittance(grid: Grid) -> sp.csr_array:
    """Y, with i = Y v the current that each bus injects, less what leaves it through switches."""
    size, ports = len(grid.buses), two_ports(grid)
    f, t, buses = grid.branches.from_bus, grid.branches.to_bus, np.arange(size, dtype=np.int32)
    mutual = mutual_terms(grid, ports)
    entries = np.concatenate([*ports, grid.buses.shunt * grid.buses.in_service, mutual.admittance])
    places = np.r_[f, f, t, t, buses, mutual.near], np.r_[f, t, f, t, buses, mutual.far]
    matrix = sp.csr_array((entries, places), shape=(size, size))
    matrix.eliminate_zeros()
    return matrix
