"""Mutual admittances between conductors, as the switches and taps stand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distlav.core.arrays import Complexes, Ints, Mask
from distlav.grid.model import Grid


class MutualTerms(NamedTuple):
    """The current into `port`, at the conductor `near`, gains admittance × v[far]."""

    port: Ints
    near: Ints
    far: Ints
    admittance: Complexes
    direct: Mask


def port_buses(grid: Grid) -> Ints:
    """The conductor at each port."""
    return np.column_stack([grid.branches.from_bus, grid.branches.to_bus]).ravel()


def mutual_terms(grid: Grid, own: tuple[Complexes, ...]) -> MutualTerms:
    """What couplings add to `own`, the branches' two-ports as they are switched. Zeros stay."""
    couplings = grid.couplings
    port, other, admittance = couplings.port, couplings.other, couplings.admittance
    if not len(couplings):
        return MutualTerms(port, port, port, admittance, couplings.direct)
    tap = np.column_stack([grid.branches.tap, np.ones(len(grid.branches))]).ravel()
    closed, bus = np.column_stack(grid.closed_ends).ravel(), port_buses(grid)
    admittance = admittance / (tap[port].conj() * tap[other])
    kept = closed[port] & closed[other]
    if not kept.all():
        graph = sp.coo_array((np.ones(len(port)), (port, other)), shape=(len(bus), len(bus)))
        element = connected_components(graph, directed=False)[1][port]
        for partly_open in np.intersect1d(element[kept], element[~kept]):
            terms = np.flatnonzero(element == partly_open)
            admittance[terms] = _with_open_ports(grid, terms, admittance[terms], closed, own)
    return MutualTerms(port, bus[port], bus[other], admittance * kept, couplings.direct)


def _with_open_ports(
    grid: Grid, terms: Ints, admittance: Complexes, closed: Mask, own: tuple[Complexes, ...]
) -> Complexes:
    """No current enters an open port o, so the others see Y − Y[:, o] Y[o, o]⁻¹ Y[o, :]."""
    ports, row = np.unique(grid.couplings.port[terms], return_inverse=True)
    column, branches = np.searchsorted(ports, grid.couplings.other[terms]), grid.branches
    whole, switched = np.zeros((2, len(ports), len(ports)), complex)
    whole[row, column] = admittance
    for k, branch in enumerate(ports[::2] // 2):
        ends, behind_tap = slice(2 * k, 2 * k + 2), np.array([1 / branches.tap[branch], 1])
        circuit = np.array([[1, -1], [-1, 1]]) / branches.impedance[branch]
        circuit += np.diag([branches.shunt_from[branch], branches.shunt_to[branch]])
        whole[ends, ends] += circuit * np.outer(behind_tap.conj(), behind_tap)
        switched[ends, ends] = np.reshape([y[branch] for y in own], (2, 2))
    idle = ~closed[ports]
    whole -= whole[:, idle] @ np.linalg.lstsq(whole[idle][:, idle], whole[idle], rcond=1e-13)[0]
    return (whole - switched)[row, column]
