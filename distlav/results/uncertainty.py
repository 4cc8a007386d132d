"""Standard deviations of the power that areas exchange."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Ints
from distlav.grid.admittance import two_ports
from distlav.grid.model import Grid
from distlav.linalg.functionals import Functionals
from distlav.partition.model import Partition
from distlav.results.interchange import tie_lines


def interchange_functionals(
    grid: Grid, partition: Partition, voltage: Complexes, node: Ints, leaf_of_node: Ints
) -> tuple[list[tuple[int, int]], Functionals]:
    """The pairs of neighbouring areas, and the gradients of the P and the Q of each in turn."""
    ties, ports, branches = tie_lines(grid, partition), two_ports(grid), grid.branches
    near = np.r_[branches.from_bus[ties], branches.to_bus[ties]]
    far = np.r_[branches.to_bus[ties], branches.from_bus[ties]]
    # S = own + mutual;  dS = 2 own dρ + mutual (dρ + dρ_far + j dθ − j dθ_far), with ρ = log |v|
    own = abs(voltage[near]) ** 2 * np.r_[ports.ff[ties], ports.tt[ties]].conj()
    mutual = voltage[near] * (np.r_[ports.ft[ties], ports.tf[ties]] * voltage[far]).conj()
    by_log_magnitude = np.r_[2 * own + mutual, mutual]
    gradient = np.nan_to_num(np.column_stack([by_log_magnitude, 1j * np.r_[mutual, -mutual]]))

    ends = np.column_stack([partition.area[near], partition.area[far]])
    pairs, pair = np.unique(ends, axis=0, return_inverse=True)
    which, nodes = np.tile(2 * pair.ravel(), 2), np.tile(node[np.r_[near, far]], 2)
    functionals = Functionals(
        total=2 * len(pairs),
        which=np.r_[which, which + 1],
        node=nodes,
        area=leaf_of_node[nodes],
        gradient=np.concatenate([gradient.real, gradient.imag]),
    )
    return [(a, b) for a, b in pairs.tolist()], functionals
