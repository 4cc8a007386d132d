"""Every row that a meter could have: voltages, injections, `from` ends and `to` ends, in turn."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Ints, Mask
from distlav.grid.admittance import two_ports
from distlav.grid.couplings import mutual_terms, port_buses
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE
from distlav.meters.readings import AT_BUS
from distlav.meters.switches import SWITCH_ADMITTANCE


def at_from_end(grid: Grid, bus: Ints, branch: Ints) -> Mask:
    return np.append(grid.branches.from_bus, -1)[branch] == bus


def catalogue_row(grid: Grid, is_voltage: Mask | bool, bus: Ints, branch: Ints) -> Ints:
    buses, branches = len(grid.buses), len(grid.branches)
    flow = 2 * buses + branch + branches * ~at_from_end(grid, bus, branch)
    return np.where(is_voltage, bus, np.where(branch == AT_BUS, buses + bus, flow))


class Catalogue:
    """`node` numbers each bus's node, and `switch_node` those of the given closed switches."""

    def __init__(self, grid: Grid, node: Ints, switches: Ints, switch_node: Ints) -> None:
        parts = _own_entries(grid, node, switches, switch_node)
        own = sum(len(rows) for rows, _, _ in parts)
        mutual, buses = mutual_terms(grid, two_ports(grid)), len(grid.buses)
        at_port = 2 * buses + mutual.port // 2 + len(grid.branches) * (mutual.port % 2)
        parts += [
            (row, node[mutual.far], mutual.admittance) for row in (at_port, buses + mutual.near)
        ]
        rows, columns, entries = (np.concatenate(part) for part in zip(*parts, strict=True))
        keep = columns != NO_NODE
        places = rows[keep].astype(np.int32), columns[keep].astype(np.int32)
        shape = 2 * (buses + len(grid.branches)), columns.max(initial=0) + 1
        self.rows = sp.csr_array((entries[keep], places), shape=shape)

        # For each entry of `rows`: a phase leads to a phase there, or a neutral to a neutral.
        self.direct: Mask | None = None
        if grid.multiphase:
            at_neutral = np.zeros(shape[1], bool)
            at_neutral[node[grid.buses.neutral & (node != NO_NODE)]] = True
            at_neutral[switch_node] = grid.buses.neutral[grid.branches.from_bus[switches]]
            bus_of_row = np.r_[np.tile(np.arange(buses), 2), port_buses(grid).reshape(-1, 2).T.flat]
            direct = np.r_[np.ones(own, bool), mutual.direct, mutual.direct][keep]
            direct &= at_neutral[places[1]] == grid.buses.neutral[bus_of_row[places[0]]]
            self.direct = sp.csr_array((direct, places), shape=shape).data


def _own_entries(
    grid: Grid, node: Ints, switches: Ints, switch_node: Ints
) -> list[tuple[np.ndarray, ...]]:
    """Rows, columns and entries, of all but the couplings."""
    buses, branches, ports = len(grid.buses), len(grid.branches), two_ports(grid)
    f, t = grid.branches.from_bus, grid.branches.to_bus
    each_bus, each_branch = np.arange(buses), np.arange(branches)
    through = np.full(len(switches), SWITCH_ADMITTANCE)

    parts: list[tuple[np.ndarray, ...]] = [(each_bus, node, np.ones(buses))]
    parts += [(buses + each_bus, node, grid.buses.shunt)]
    for first_row, near, far, own, mutual, leaving in (
        (2 * buses, f, t, ports.ff, ports.ft, through),
        (2 * buses + branches, t, f, ports.tt, ports.tf, -through),
    ):
        joined = np.flatnonzero((mutual != 0) | (node[near] != node[far]))
        for branch, column, admittance in (
            (each_branch, node[near], own),
            (joined, node[far[joined]], mutual[joined]),
            (switches, node[near[switches]], leaving),
            (switches, switch_node, -leaving),
        ):
            parts += [(first_row + branch, column, admittance)]
            parts += [(buses + near[branch], column, admittance)]
    return parts
