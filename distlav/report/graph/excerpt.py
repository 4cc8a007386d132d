"""The buses, branches and meters that a page holds: all, or those around the worst trouble."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.report.graph.network import ELSEWHERE, BusNetwork
from distlav.results.trends import Table


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Rows of the three large tables."""

    buses: Ints
    branches: Ints
    meters: Ints
    whole: Mask  # for each of `buses`: all its branches and meters are here too

    @classmethod
    def around(
        cls, rankings: Sequence[Ints], tables: dict[str, Table], network: BusNetwork, most_rows: int
    ) -> Excerpt:
        """Take buses from each ranking in turn, and then others, until the rows run out.

        A bus comes with its meters, its branches and theirs, and the buses at their far ends.
        """
        at, ends, row_bus = network.bus_of_meter, network.ends, network.bus_of_row
        if len(row_bus) + len(ends) + len(at) <= most_rows:
            whole = np.ones(len(row_bus), bool)
            return cls(np.arange(len(row_bus)), np.arange(len(ends)), np.arange(len(at)), whole)

        turn = np.full(len(network) + 1, np.inf)  # the last entry stands for ELSEWHERE
        for ranking in rankings:
            np.minimum.at(turn, ranking, np.arange(len(ranking)))
        order = np.argsort(turn[:-1], kind="stable")
        named = np.r_[row_bus, ends.ravel(), at]
        # What lies at the far ends about doubles the rows of the bus itself.
        cost = 2 * np.bincount(named[named != ELSEWHERE], minlength=len(network))
        taken = np.zeros(len(network) + 1, bool)
        taken[order[np.cumsum(cost[order]) <= most_rows]] = True

        branches = np.flatnonzero(taken[ends].any(1))
        near = taken.copy()
        near[ends[branches]] = True
        held = set(tables["branches"]["branch"][branches].tolist())
        meters, beyond = taken[at], np.flatnonzero(near[at] & ~taken[at])
        meters[beyond] = [name in held for name in tables["measurements"]["branch"][beyond]]
        buses = np.flatnonzero(near[row_bus])
        return cls(buses, branches, np.flatnonzero(meters), taken[row_bus[buses]])

    def __len__(self) -> int:
        return len(self.buses) + len(self.branches) + len(self.meters)
