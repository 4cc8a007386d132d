"""The exchange between the owner of a node, a site or a bus, and those that hold copies of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Ints
from distlav.parallel.world import World


@dataclass(frozen=True, eq=False)
class Halo:
    """For each neighbouring rank, and for this one: the local nodes that it mirrors or owns.

    Rank p's `mirrored[q]` and rank q's `ghosts[p]` list the same nodes in the same order.
    """

    mirrored: dict[int, Ints]
    ghosts: dict[int, Ints]

    @classmethod
    def of_parts(cls, mirrored: Mapping[int, list[Ints]], ghosts: Mapping[int, list[Ints]]) -> Halo:
        """From several lists for each rank, such as one for each pair of areas."""
        sides = ({r: np.concatenate(side[r]) for r in sorted(side)} for side in (mirrored, ghosts))
        return cls(*sides)

    def refresh(self, world: World, values: np.ndarray) -> None:
        """Overwrite every ghost with its owner's value. Collective between neighbours."""
        for rank, arrived in _swap(world, values, self.mirrored, self.ghosts).items():
            values[self.ghosts[rank]] = arrived

    def combine(self, world: World, values: np.ndarray, operation: np.ufunc) -> None:
        """Reduce over each node's copies, by an operation whose order must not matter."""
        for rank, arrived in _swap(world, values, self.ghosts, self.mirrored).items():
            operation.at(values, self.mirrored[rank], arrived)
        self.refresh(world, values)


def _swap(
    world: World, values: np.ndarray, outgoing: dict[int, Ints], incoming: dict[int, Ints]
) -> dict[int, np.ndarray]:
    if not (outgoing or incoming):
        return {}
    sends = {rank: values[nodes] for rank, nodes in outgoing.items()}
    kept = {world.rank: sends.pop(world.rank)} if world.rank in sends else {}
    arrived = {
        rank: np.empty((len(nodes), *values.shape[1:]), values.dtype)
        for rank, nodes in incoming.items()
        if rank != world.rank
    }
    world.exchange(list(sends.items()), list(arrived.items()))
    return kept | arrived
