"""Every row that a meter could have: voltages, injections, `from` ends and `to` ends, in turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Complexes, Ints, Mask
from distlav.core.kernels import lean_kernel
from distlav.grid.admittance import TwoPorts, two_ports
from distlav.grid.couplings import mutual_terms, port_buses
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE
from distlav.meters.readings import AT_BUS
from distlav.meters.switches import SWITCH_ADMITTANCE


def at_from_end(grid: Grid, bus: Ints, branch: Ints) -> Mask:
    return np.append(grid.branches.from_bus, np.int32(-1)).take(branch) == bus


def catalogue_row(grid: Grid, is_voltage: Mask | bool, bus: Ints, branch: Ints) -> Ints:
    buses, branches = len(grid.buses), len(grid.branches)
    first = np.array([2 * buses + branches, 2 * buses], np.int32)
    flow = branch + first.take(at_from_end(grid, bus, branch))
    return np.where(is_voltage, bus, np.where(branch == AT_BUS, buses + bus, flow))


class Catalogue:
    """`node` numbers each bus's node, and `switch_node` those of the given closed switches."""

    def __init__(self, grid: Grid, node: Ints, switches: Ints, switch_node: Ints) -> None:
        ports, buses = two_ports(grid), len(grid.buses)
        mutual, own = (
            mutual_terms(grid, ports),
            _own_entries(grid, ports, node, switches, switch_node),
        )
        at_port = 2 * buses + mutual.port // 2 + len(grid.branches) * (mutual.port % 2)
        coupled = [
            _Part.of(row, node[mutual.far], mutual.admittance)
            for row in (at_port, buses + mutual.near)
        ]
        parts = own + coupled
        shape = 2 * (buses + len(grid.branches)), 1 + max(p.column.max(initial=0) for p in parts)
        self.rows = _summed(parts, shape)

        # For each entry of `rows`: a phase leads to a phase there, or a neutral to a neutral.
        self.direct: Mask | None = None
        if grid.multiphase:
            at_neutral = np.zeros(shape[1], bool)
            at_neutral[node[grid.buses.neutral & (node != NO_NODE)]] = True
            at_neutral[switch_node] = grid.buses.neutral[grid.branches.from_bus[switches]]
            bus_of_row = np.r_[np.tile(np.arange(buses), 2), port_buses(grid).reshape(-1, 2).T.flat]
            of_neutral = grid.buses.neutral[bus_of_row]
            marks = [
                _Part.of(row, column, direct & (at_neutral[column] == of_neutral[row]))
                for (row, column, _), direct in zip(
                    parts, [True] * len(own) + [mutual.direct] * len(coupled), strict=True
                )
            ]
            self.direct = _summed(marks, shape).data != 0


class _Part(NamedTuple):
    """Some entries. Those in the column NO_NODE do not count."""

    row: Ints
    column: Ints
    entry: Complexes

    @classmethod
    def of(cls, row: Ints, column: Ints, entry: np.ndarray) -> _Part:
        as_array = np.ascontiguousarray
        return cls(as_array(row, np.int32), as_array(column, np.int32), as_array(entry, complex))


def _own_entries(
    grid: Grid, ports: TwoPorts, node: Ints, switches: Ints, switch_node: Ints
) -> list[_Part]:
    """All but the couplings."""
    buses, branches = len(grid.buses), len(grid.branches)
    f, t = grid.branches.from_bus, grid.branches.to_bus
    each_bus, through = np.arange(buses), np.full(len(switches), SWITCH_ADMITTANCE)

    parts = [_Part.of(each_bus, node, np.ones(buses))]
    parts += [_Part.of(buses + each_bus, node, grid.buses.shunt)]
    for first_row, near, far, own, mutual, leaving in (
        (2 * buses, f, t, ports.ff, ports.ft, through),
        (2 * buses + branches, t, f, ports.tt, ports.tf, -through),
    ):
        here, there = node[near], node[far]
        there[(mutual == 0) & (here == there)] = NO_NODE
        for row in (np.arange(first_row, first_row + branches, dtype=np.int32), buses + near):
            parts += [_Part.of(row, here, own), _Part.of(row, there, mutual)]
            parts += [_Part.of(row[switches], here[switches], leaving)]
            parts += [_Part.of(row[switches], switch_node, -leaving)]
    return parts


def _summed(parts: list[_Part], shape: tuple[int, int]) -> sp.csr_array:
    """Zeros stay. SciPy would first need all the parts in one, which is most of the work."""
    start = np.zeros(shape[0] + 2, np.int32)
    for part in parts:
        _count(part.row, part.column, start[2:])
    np.cumsum(start, out=start)
    column, entry = np.empty(start[-1], np.int32), np.empty(start[-1], complex)
    for part in parts:
        _deal(*part, start[1:], column, entry)
    matrix = sp.csr_array((entry, column, start[:-1]), shape=shape)
    matrix.sum_duplicates()
    return matrix


@lean_kernel
def _count(row: Ints, column: Ints, count: Ints) -> None:
    for k in range(len(row)):
        count[row[k]] += column[k] != NO_NODE


@lean_kernel
def _deal(
    row: Ints, column: Ints, entry: Complexes, free: Ints, columns: Ints, entries: Complexes
) -> None:
    """`free` has each row's next place."""
    for k in range(len(row)):
        if column[k] != NO_NODE:
            columns[free[row[k]]], entries[free[row[k]]] = column[k], entry[k]
            free[row[k]] += 1
