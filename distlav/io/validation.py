"""What every grid must satisfy, whichever format it came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from distlav.core.arrays import Mask, Texts
from distlav.core.errors import file_error, name_some, warn
from distlav.grid.admittance import two_ports
from distlav.grid.model import Grid

LineOf = Callable[[int], int | None]  # from a position in a table to the line of the file


def _no_line(_position: int) -> None:
    return None


def validate_grid(
    grid: Grid, source: str | Path, bus_line: LineOf = _no_line, branch_line: LineOf = _no_line
) -> Grid:
    """Return the grid ready for use, or raise DistlavError naming what is at fault."""
    buses, branches = grid.buses, grid.branches
    if not len(buses):
        raise file_error(source, None, "the grid has no buses", "Check that it is the right file")
    check_base(grid.base_mva, source, None)

    def refuse(faulty: Mask, ids: Texts, line: LineOf, problem: str, remedy: str) -> None:
        if faulty.any():
            problem = problem.format(name_some(ids[faulty].tolist()))
            raise file_error(source, line(int(faulty.argmax())), problem, remedy)

    if not grid.multiphase and len(set(buses.id.tolist())) < len(buses):
        repeated = np.ones(len(buses), bool)
        repeated[np.unique(buses.id, return_index=True)[1]] = False
        refuse(repeated, buses.id, bus_line, "bus {} is listed twice", "Give each bus its own id")

    at_buses = {
        "shunt": buses.shunt,
        "load": buses.load,
        "generation": buses.generation,
        "voltage": buses.stored_voltage,
    }
    for name, column in at_buses.items():
        problem = f"the {name} of bus {{}} is not a finite number"
        refuse(~np.isfinite(column), buses.id, bus_line, problem, "Correct it")
    impossible = (buses.base_kv <= 0) | np.isinf(buses.base_kv)
    problem = "the base voltage of bus {} is not a positive number"
    refuse(impossible, buses.id, bus_line, problem, "Give it in kV")

    at_branches = {
        "impedance": (branches.impedance, branches.reverse_impedance),
        "shunt admittance": (branches.shunt_from, branches.shunt_to),
        "ratio or phase shift": (branches.tap,),
    }
    for name, columns in at_branches.items():
        faulty = ~np.logical_and.reduce([np.isfinite(column) for column in columns])
        problem = f"the {name} of branch {{}} is not a finite number"
        refuse(faulty, branches.id, branch_line, problem, "Correct it")
    problem = "branch {} has a ratio of zero"
    refuse(branches.tap == 0, branches.id, branch_line, problem, "Give its ratio, 1 if nominal")
    ends = np.stack([branches.from_bus, branches.to_bus])
    outside = np.asarray(((ends < 0) | (ends >= len(buses))).any(axis=0))
    problem = "branch {} ends at a bus that is not in the grid"
    refuse(outside, branches.id, branch_line, problem, "Add the bus, or remove the branch")
    # A power flow makes up the balance at the reference, whether or not a generator is on there.
    buses = replace(buses, passive=buses.passive & ~buses.reference)
    return _without_loops(replace(grid, buses=buses), source)


def without_branches_to_isolated_buses(grid: Grid) -> Grid:
    """MATPOWER and PSS/E drop such a branch, where other tools keep it charged from its far end."""
    branches, live = grid.branches, grid.buses.in_service
    kept = live[branches.from_bus] & live[branches.to_bus]
    closed_from, closed_to = branches.closed_from & kept, branches.closed_to & kept
    return replace(grid, branches=replace(branches, closed_from=closed_from, closed_to=closed_to))


def _without_loops(grid: Grid, source: str | Path) -> Grid:
    """Open each branch from a bus to itself, and give that bus the admittance that it had."""
    buses, branches = grid.buses, grid.branches
    loops = (branches.from_bus == branches.to_bus) & grid.conducting
    if not loops.any():
        return grid
    names = name_some(branches.id[loops].tolist())
    warn(f"{source}: these branches join a bus to itself, and count as its shunt: {names}.")
    shunt = buses.shunt.copy()
    np.add.at(shunt, branches.from_bus[loops], np.sum(two_ports(grid), axis=0)[loops])
    opened = replace(
        branches, closed_from=branches.closed_from & ~loops, closed_to=branches.closed_to & ~loops
    )
    return replace(grid, buses=replace(buses, shunt=shunt), branches=opened)


def check_base(base_mva: float, source: str | Path, line: int | None) -> None:
    """Refuse a system base that powers cannot be divided by."""
    if not 0 < base_mva < np.inf:
        problem = f"the base power is {base_mva:g} MVA"
        raise file_error(source, line, problem, "Give a positive base, usually 100")
