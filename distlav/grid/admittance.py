"""Admittances of branches and of the whole grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Complexes, Mask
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


def closed_switches(grid: Grid) -> Mask:
    """The branches that hold their two buses at one voltage."""
    branches = grid.branches
    negligible = abs(branches.impedance) < SWITCH_IMPEDANCE
    return grid.conducting & negligible & (abs(branches.tap - 1) < 1e-12)


def two_ports(grid: Grid) -> TwoPorts:
    """Admittances of every branch as it is switched. A closed switch keeps only its shunts."""
    branches = grid.branches
    at_from, at_to = grid.closed_ends
    tap, shunt_from, shunt_to = branches.tap, branches.shunt_from, branches.shunt_to
    series = grid.conducting & ~closed_switches(grid)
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
    entries = np.concatenate([*ports, grid.buses.shunt * grid.buses.in_service])
    places = np.concatenate([f, f, t, t, buses]), np.concatenate([f, t, f, t, buses])
    matrix = sp.csr_array((entries, places), shape=(size, size))
    matrix.eliminate_zeros()
    return matrix
