"""The nodes and islands of the whole job, as one rank's areas see them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.grid.model import Grid
from distlav.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Numbering:
    """One entry for each bus of a territory."""

    count: int  # of the job's nodes
    node: Ints  # NO_NODE where a bus is isolated
    island: Ints
    is_reference: Mask  # its node is its island's reference
    no_load_angle: Floats

    @classmethod
    def of(cls, grid: Grid, topology: Topology) -> Numbering:
        node = topology.node
        island, angle = (
            np.append(of_nodes, 0)[node]
            for of_nodes in (topology.island, topology.no_load_angles(grid))
        )
        return cls(topology.size, node, island, np.isin(node, node[topology.reference_bus]), angle)

    def select(self, buses: Ints) -> Numbering:
        columns: tuple[np.ndarray, ...] = (
            self.node,
            self.island,
            self.is_reference,
            self.no_load_angle,
        )
        return Numbering(self.count, *(column[buses] for column in columns))
