"""Cuts a part out of a grid, as one area's operator knows it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.grid.columns import take
from distlav.grid.injectors import Injectors
from distlav.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Subgrid:
    """A part of a grid, and the position in the whole of each of its rows, in rising order."""

    grid: Grid
    buses: Ints
    branches: Ints
    loads: Ints
    generators: Ints


def cut_out(grid: Grid, own: Mask) -> Subgrid:
    """The `own` buses with all that is at them, and the bare bus at the far end of each tie.

    The rest of the grid hangs on a far bus, so its injection is unknown, never zero.
    """
    f, t = grid.branches.from_bus, grid.branches.to_bus
    touching, known = own[f] | own[t], own.copy()
    known[f[touching]] = known[t[touching]] = True
    new_bus = np.cumsum(known, dtype=np.int32) - 1
    new_branch = np.cumsum(touching, dtype=np.int32) - 1

    def own_injectors(table: Injectors) -> Injectors:
        return take(replace(table, bus=new_bus[table.bus]), own[table.bus])

    buses, steps = take(grid.buses, known), take(grid.tap_steps, touching[grid.tap_steps.branch])
    branches, far = take(grid.branches, touching), ~own[known]
    for column in (buses.shunt, buses.load, buses.generation):
        column[far] = 0
    for flag in (buses.passive, buses.regulated, buses.internal):
        flag[far] = False
    terms = grid.assumptions
    part = replace(
        grid,
        buses=buses,
        branches=replace(
            branches, from_bus=new_bus[branches.from_bus], to_bus=new_bus[branches.to_bus]
        ),
        loads=own_injectors(grid.loads),
        generators=own_injectors(grid.generators),
        tap_steps=replace(steps, branch=new_branch[steps.branch]),
        source="",
        couplings=take(grid.couplings, touching[grid.couplings.port // 2]).renumbered(new_branch),
        assumptions=take(replace(terms, bus=new_bus[terms.bus]), own[terms.bus]),
    )
    kept = known, touching, own[grid.loads.bus], own[grid.generators.bus]
    return Subgrid(part, *(np.flatnonzero(rows) for rows in kept))
