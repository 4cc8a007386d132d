"""Admittances of branches and of the whole grid."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Columns, Complexes, Ints, Mask
from distlav.core.kernels import inlined, lean_kernel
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
    ports = np.empty((4, len(merged)), complex)
    _switch_ports(circuits_of(branches), (at_from, at_to, merged), ports)
    return TwoPorts(*ports)


def circuits_of(branches: BranchModel) -> Columns:
    """As `ports_of_branch` takes them."""
    return tuple(
        np.ascontiguousarray(getattr(branches, name), complex) for name in _Circuits._fields
    )


@inlined
def _over(z: complex) -> complex:
    return z.conjugate() * (1 / (z.real**2 + z.imag**2))


@inlined
def series_impedance(z: complex) -> complex:
    """An ideal transformer cannot be merged away, so it has the least impedance there is."""
    return 1j * SWITCH_IMPEDANCE if z.real**2 + z.imag**2 < SWITCH_IMPEDANCE**2 else z


@inlined
def ports_of_branch(
    circuits: Columns, switching: Columns, k: int
) -> tuple[complex, complex, complex, complex]:
    """Its entries of `switched_ports`, whose last three arguments are the `switching`."""
    impedance, reverse_impedance, shunt_from, shunt_to, tap = circuits
    at_from, at_to, merged = switching[0][k], switching[1][k], switching[2][k]
    forward = backward = beyond_from = beyond_to = 0j
    if at_from and at_to and not merged:
        forward = _over(series_impedance(impedance[k]))
        backward = _over(series_impedance(reverse_impedance[k]))
    # Open at one end, a branch feeds its far shunt y through its impedance z: y / (1 + z y).
    if not at_to:
        beyond_to = shunt_to[k] * _over(1 + impedance[k] * shunt_to[k])
    if not at_from:
        beyond_from = shunt_from[k] * _over(1 + reverse_impedance[k] * shunt_from[k])
    ratio = _over(tap[k])
    seen = (forward + shunt_from[k] + beyond_to) * (ratio.real**2 + ratio.imag**2)
    return (
        seen if at_from else 0j,
        -forward * ratio.conjugate(),
        -backward * ratio,
        backward + shunt_to[k] + beyond_from if at_to else 0j,
    )


@lean_kernel
def _switch_ports(circuits: Columns, switching: Columns, ports: Complexes) -> None:
    for k in range(ports.shape[1]):
        ports[0, k], ports[1, k], ports[2, k], ports[3, k] = ports_of_branch(circuits, switching, k)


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
