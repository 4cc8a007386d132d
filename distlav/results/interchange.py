"""Tie lines, and the power that areas exchange over them."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.grid.flows import Flows
from distlav.grid.model import Grid
from distlav.partition.model import Partition
from distlav.results.data import Case
from distlav.results.trends import Table


def tie_lines(grid: Grid, partition: Partition) -> Ints:
    """The positions of the branches in service whose ends lie in two areas."""
    area, branches = partition.area, grid.branches
    return np.flatnonzero(grid.conducting & (area[branches.from_bus] != area[branches.to_bus]))


def area_exports(case: Case, flows: Flows) -> Floats:
    """The P and Q, in per unit, that leave each area over all its ties: one row an area."""
    here, _, power = _tie_ends(case, flows)
    return _sum_by(here, power, len(case.partition))


def interchange_table(case: Case, flows: Flows) -> Table:
    """What leaves each area for each neighbour, measured at its own ends of their ties.

    A pair has a row for each direction, and the two add up to the losses on its ties.
    """
    names, base = case.partition.names, case.grid.base_mva
    here, there, power = _tie_ends(case, flows)
    pairs, pair_of_end, ties = np.unique(
        here * len(names) + there, return_inverse=True, return_counts=True
    )
    first, second = np.divmod(pairs, len(names))
    total = _sum_by(pair_of_end, power, len(pairs)) * base
    keys = zip(first.tolist(), second.tolist(), strict=True)
    sigmas = [case.interchange_sigma.get(pair, (np.nan, np.nan)) for pair in keys]
    sigma = np.where(np.isnan(total), np.nan, np.reshape(sigmas, (-1, 2)) * base)
    return {
        "from_area": names[first],
        "to_area": names[second],
        "ties": ties,
        "p_mw": total[:, 0],
        "q_mvar": total[:, 1],
        "p_sigma_mw": sigma[:, 0],
        "q_sigma_mvar": sigma[:, 1],
    }


def _tie_ends(case: Case, flows: Flows) -> tuple[Ints, Ints, Complexes]:
    """For both ends of every tie: its area, the other end's area, and the power that leaves."""
    ties, branches = tie_lines(case.grid, case.partition), case.grid.branches
    ends = np.stack([branches.from_bus[ties], branches.to_bus[ties]])
    areas = case.partition.area[ends].astype(np.int64)
    return areas.ravel(), areas[::-1].ravel(), np.r_[flows.at_from[ties], flows.at_to[ties]]


def _sum_by(group: Ints, power: Complexes, groups: int) -> Floats:
    """P and Q summed apart, so that one can be unknown without the other."""
    sums = [np.bincount(group, part, minlength=groups) for part in (power.real, power.imag)]
    return np.column_stack(sums).astype(float)
