"""Grids of any size, made of copies of one."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from distlav.core.arrays import Ints, texts
from distlav.core.errors import DistlavError
from distlav.grid.model import Branches, Buses, Grid
from distlav.simulation.circuit import Circuit
from distlav.simulation.metering import typical_power
from distlav.simulation.snapshot import generator
from distlav.simulation.states import operating_point, settle

MOST_BUSES = 20_000_000
_TIES = 3  # between two neighbouring copies
_TIE_IMPEDANCE = 0.002 + 0.02j  # on a base of `typical_power`
_TURN = 0.01  # radians at most, for each copy: a tie then carries up to `typical_power`


def tile(grid: Grid, copies: int, seed: int = 0) -> Grid:
    """Lay copies of a grid out in a square mesh, with three tie lines between neighbours.

    The stored voltages are a solved state if the grid has one, or has a power flow. Buses and
    branches are numbered from 1, copy after copy, ties last. A bus's area is its copy's number.
    """
    size = len(grid.buses)
    if grid.multiphase:
        raise DistlavError(f"{grid.name} has phases, and cannot be tiled. Give a balanced grid.")
    if not 1 <= copies <= MOST_BUSES // size:
        raise DistlavError(
            f"Cannot make {copies:,} copies of {grid.name}. Ask for 1 to {MOST_BUSES // size:,}."
        )
    circuit, rng = Circuit(grid), generator(seed)
    mainland = circuit.island == np.bincount(circuit.island).argmax()
    state = np.nan_to_num(settle(circuit, operating_point(circuit), grid.buses.internal), nan=1)
    turn = np.concatenate([[0], rng.uniform(-_TURN, _TURN, copies - 1)])
    voltage = np.outer(np.exp(1j * turn), state).ravel()

    # A tie joins a bus to its twin, so only the small turn between the copies drives its flow.
    neighbours, terminals = _neighbours(copies), _terminals(grid, np.flatnonzero(mainland))
    offsets = rng.integers(len(terminals), size=(len(neighbours), 1))
    picks = terminals[
        (offsets + np.arange(_TIES) * max(len(terminals) // _TIES, 1)) % len(terminals)
    ]
    tie_from, tie_to = ((size * neighbours[:, [end]] + picks).ravel() for end in (0, 1))
    impedance = _TIE_IMPEDANCE / typical_power(grid)
    ties = Branches.build(np.arange(len(tie_from)), tie_from, tie_to, impedance)

    buses = _repeat(grid.buses, copies)
    buses["id"] = texts(np.arange(1, copies * size + 1))
    buses["area"] = texts(range(1, copies + 1)).repeat(size)
    buses["station"][:], buses["x"][:], buses["y"][:] = "", np.nan, np.nan
    buses["stored_voltage"] = voltage
    # Later copies lose their reference, and go on generating what it had to supply.
    supplied = state * np.conj(circuit.admittance @ state) + grid.buses.load
    demoted = np.tile(grid.buses.reference & mainland, copies)
    demoted[:size] = False
    buses["generation"][demoted] = np.tile(supplied, copies)[demoted]
    buses["reference"] &= ~demoted
    buses["regulated"] |= demoted
    # The load at a tie's terminal makes room for its flow, which keeps the state solved.
    for here, there in ((tie_from, tie_to), (tie_to, tie_from)):
        sent = voltage[here] * np.conj((voltage[here] - voltage[there]) / impedance)
        np.subtract.at(buses["load"], here, sent)
        buses["passive"][here] = False

    branches = _repeat(grid.branches, copies)
    for end in ("from_bus", "to_bus"):
        branches[end] += np.arange(0, copies * size, size, dtype=np.int32).repeat(
            len(grid.branches)
        )
    branches = {
        name: np.concatenate([column, getattr(ties, name)]) for name, column in branches.items()
    }
    branches["id"] = texts(_branch_numbers(grid, copies, len(ties)))
    tiled = Buses(**buses)
    injectors = tiled.lumped_loads(), tiled.lumped_generators()
    return Grid(f"{grid.name}_x{copies}", grid.base_mva, tiled, Branches(**branches), *injectors)


def _repeat(table: Buses | Branches, copies: int) -> dict[str, Any]:
    return {f.name: np.tile(getattr(table, f.name), copies) for f in dataclasses.fields(table)}


def _neighbours(copies: int) -> Ints:
    """Pairs of copies that lie side by side, or one above the other."""
    width, copy = math.isqrt(copies - 1) + 1, np.arange(copies)
    beside = copy[(copy % width < width - 1) & (copy + 1 < copies)]
    above = copy[copy + width < copies]
    return np.concatenate([np.c_[beside, beside + 1], np.c_[above, above + width]])


def _terminals(grid: Grid, candidates: Ints) -> Ints:
    """Where ties may end: the tenth of the buses with the highest voltage level and degree."""
    ends = np.concatenate([grid.branches.from_bus, grid.branches.to_bus])
    degree = np.bincount(ends, minlength=len(grid.buses))
    real = candidates[~grid.buses.internal[candidates]]
    order = np.lexsort([-degree[real], -np.nan_to_num(grid.buses.base_kv[real])])
    return real[order[: max(len(real) // 10, _TIES)]]


def _branch_numbers(grid: Grid, copies: int, ties: int) -> Ints:
    """Numbers from 1. The windings of a three-winding transformer go on sharing theirs."""
    seen: dict[str, int] = {}
    number = np.array([seen.setdefault(name, len(seen)) for name in grid.branches.id], int)
    repeated = (len(seen) * np.arange(copies)[:, None] + number).ravel()
    return 1 + np.concatenate([repeated, len(seen) * copies + np.arange(ties)])
