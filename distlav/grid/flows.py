"""Branch flows and bus injections at given voltages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import spsolve_triangular

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.grid.admittance import closed_switches, two_ports
from distlav.grid.couplings import mutual_terms
from distlav.grid.model import Grid


class Flows(NamedTuple):
    """Complex powers in per unit. A part, real or imaginary, that is not determined is NaN."""

    at_from: Complexes  # from the bus into the branch, for each entry of Branches
    at_to: Complexes
    injection: Complexes  # generation minus load, for each bus


def power_flows(grid: Grid, voltage: Complexes, injection: Complexes | None = None) -> Flows:
    """Return the flows and injections that the voltages imply.

    Voltages give only the total injection of buses that closed switches join. Within such a
    group, passive buses inject nothing, and `injection` gives what is known of the others: one
    complex number a bus, with NaN for an unknown part.
    """
    buses, branches, ports = grid.buses, grid.branches, two_ports(grid)
    f, t = branches.from_bus, branches.to_bus
    # S = v conj(i)
    at_from = _power(voltage[f], ports.ff, voltage[f]) + _power(voltage[f], ports.ft, voltage[t])
    at_to = _power(voltage[t], ports.tf, voltage[f]) + _power(voltage[t], ports.tt, voltage[t])
    mutual = mutual_terms(grid, ports)
    induced = _power(voltage[mutual.near], mutual.admittance, voltage[mutual.far])
    for end, at_end in enumerate((at_from, at_to)):
        np.add.at(at_end, mutual.port[mutual.port % 2 == end] // 2, induced[mutual.port % 2 == end])
    outflow = _power(voltage, buses.shunt * buses.in_service, voltage)
    np.add.at(outflow, f, at_from)
    np.add.at(outflow, t, at_to)

    switches = np.flatnonzero(closed_switches(grid) & (f != t))
    if len(switches):
        joined, ends = np.unique(np.stack([f[switches], t[switches]]), return_inverse=True)
        from_bus, to_bus = ends.reshape(2, -1)
        groups = _SwitchGroups(from_bus, to_bus, len(joined))
        metered = np.full(len(buses), complex(np.nan, np.nan)) if injection is None else injection
        for part in (np.real, np.imag):
            leaving = part(outflow)[joined]
            injected = groups.share(leaving, part(metered)[joined], buses.passive[joined])
            through = groups.switch_flows(injected - leaving)
            part(outflow)[joined] = injected
            part(at_from)[switches] += through
            part(at_to)[switches] -= through
    return Flows(at_from, at_to, outflow)


def switches_in_loops(grid: Grid) -> Mask:
    """The closed switches that share their flow with others, in a ratio that no model gives."""
    f, t, looped = grid.branches.from_bus, grid.branches.to_bus, closed_switches(grid)
    switches = np.flatnonzero(looped & (f != t))
    if len(switches):
        joined, ends = np.unique(np.stack([f[switches], t[switches]]), return_inverse=True)
        from_bus, to_bus = ends.reshape(2, -1)
        looped[switches] = ~_SwitchGroups(from_bus, to_bus, len(joined)).is_bridge
    return looped


def _power(here: Complexes, admittance: Complexes, there: Complexes) -> Complexes:
    """here · conj(admittance · there), which with no admittance is zero at any voltage."""
    return np.where(admittance == 0, 0j, here * np.conj(admittance * there))


class _SwitchGroups:
    """Kirchhoff's current law on the graph of closed switches, one real part at a time."""

    def __init__(self, from_bus: Ints, to_bus: Ints, size: int) -> None:
        self.size = size
        self.group = connected_components(self._graph(from_bus, to_bus), directed=False)[1]
        # Chaining the groups' roots lets one depth-first search cover them all.
        roots = np.unique(self.group, return_index=True)[1]
        chained = self._graph(np.r_[from_bus, roots[:-1]], np.r_[to_bus, roots[1:]])
        self.order, parent = depth_first_order(chained, roots[0], directed=False)
        self.rank = np.argsort(self.order)
        children = np.setdiff1d(self.order, roots)
        links = self._graph(self.rank[parent[children]], self.rank[children])
        self.tree = sp.eye_array(size, format="csr") - links

        self.from_is_deeper = self.rank[from_bus] > self.rank[to_bus]
        self.deep, shallow = np.where(self.from_is_deeper, [from_bus, to_bus], [to_bus, from_bus])
        # Every edge joins a bus to one of its ancestors, so this counts those that leave a subtree.
        upward = np.bincount(self.deep, minlength=size) - np.bincount(shallow, minlength=size)
        self.is_bridge = self._subtree_sum(upward)[self.deep] == 1

    def _graph(self, rows: Ints, columns: Ints) -> sp.csr_array:
        places = rows.astype(np.int32), columns.astype(np.int32)
        return sp.csr_array((np.ones(len(rows)), places), shape=(self.size, self.size))

    def _group_sum(self, values: Floats | Mask) -> Floats:
        return np.bincount(self.group, values)[self.group]

    def _subtree_sum(self, values: Floats | Ints | Mask) -> Floats:
        """x = values + Σ x over the bus's children, which is triangular in the search's order."""
        ordered = values[self.order].astype(float)
        return spsolve_triangular(self.tree, ordered, lower=False)[self.rank]

    def share(self, outflow: Floats, metered: Floats, passive: Mask) -> Floats:
        """Divide each group's total injection among its buses."""
        given = np.where(passive, 0.0, metered)
        unknown = np.isnan(given)
        given[unknown] = 0
        mismatch, unknowns = self._group_sum(outflow - given), self._group_sum(unknown)
        all_passive = self._group_sum(~passive) == 0
        takes = np.where(unknowns > 0, unknown, ~passive | all_passive)
        shares = np.where(unknowns > 1, np.nan, mismatch / self._group_sum(takes))
        return given + np.where(takes, shares, 0)

    def switch_flows(self, surplus: Floats) -> Floats:
        """The flow into each switch's `from` end, given what each bus sends into switches."""
        unknown = np.isnan(surplus)
        known = np.where(unknown, 0, surplus)
        below, unknown_below = self._subtree_sum(known), self._subtree_sum(unknown)
        rest_is_known = self._group_sum(unknown) == unknown_below
        by_the_rest = np.where(rest_is_known, below - self._group_sum(known), np.nan)
        rising = np.where(unknown_below == 0, below, by_the_rest)[self.deep]
        return np.where(self.is_bridge, np.where(self.from_is_deeper, rising, -rising), np.nan)
