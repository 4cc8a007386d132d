"""Unknowns for the currents in closed switches.

Voltages do not tell what flows between buses that share a node. Where a meter depends on such a
flow, the switch gets a *switch node* u of its own, whose voltage stands for the current:
i = SWITCH_ADMITTANCE (v[node] − v[u]). Each meter there then keeps its own row and verdict, and
the others are not affected, since only rows at the switch's two buses hold u.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints
from distlav.grid.admittance import closed_switches
from distlav.grid.model import Grid
from distlav.grid.topology import spanning_forest

SWITCH_ADMITTANCE = -1000j  # any size will do that keeps v[u] near v[node]


def switches_with_unknowns(grid: Grid, node: Ints, metered_nodes: Ints) -> Ints:
    """A spanning forest of the switches inside the given nodes. The rest add no freedom."""
    branches = grid.branches
    switches = np.flatnonzero(closed_switches(grid))
    switches = switches[np.isin(node[branches.from_bus[switches]], metered_nodes)]
    ends = branches.from_bus[switches], branches.to_bus[switches]
    return switches[spanning_forest(len(grid.buses), *ends)] if len(switches) else switches
