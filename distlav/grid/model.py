"""The grid as every reader delivers it: per unit, by position, with the file's ids beside."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.grid.branches import Branches
from distlav.grid.buses import Buses
from distlav.grid.injectors import Injectors
from distlav.grid.phases import Assumptions, Couplings
from distlav.grid.taps import TapSteps

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A power grid. `distlav.read_grid` makes one."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    loads: Injectors = field(default_factory=Injectors.build)
    generators: Injectors = field(default_factory=Injectors.build)
    tap_steps: TapSteps = field(default_factory=TapSteps.build)
    source: str = ""  # the path of the file that it was read from, if any
    couplings: Couplings = field(default_factory=Couplings.build)
    assumptions: Assumptions = field(default_factory=Assumptions.build)

    def __repr__(self) -> str:
        buses, branches = len(self.buses), len(self.branches)
        if self.multiphase:
            buses, branches = len(set(self.buses.id)), len(set(self.branches.id))
        kind = ", with phases" * self.multiphase
        return f"<Grid {self.name}: {buses:,} buses, {branches:,} branches{kind}>"

    @cached_property
    def multiphase(self) -> bool:
        """Whether the entries of `buses` are conductors, as `grid/phases.py` describes."""
        return bool(self.buses.phase.any())

    def per_ka(self, bus: Ints) -> Floats:
        """A current of 1 kA at each of these buses, per unit: I_base = S_base / (√3 V_base)."""
        return (1 if self.multiphase else np.sqrt(3)) * self.buses.base_kv[bus] / self.base_mva

    @property
    def closed_ends(self) -> tuple[Mask, Mask]:
        """Which `from` and `to` ends are closed onto a bus in service."""
        live, branches = self.buses.in_service, self.branches
        if live.all():
            return branches.closed_from.copy(), branches.closed_to.copy()
        return (
            branches.closed_from & live[branches.from_bus],
            branches.closed_to & live[branches.to_bus],
        )

    @property
    def conducting(self) -> Mask:
        """The branches that join their two buses."""
        return np.logical_and(*self.closed_ends)

    def at_tap_steps(self, entries: Ints) -> Grid:
        """The grid with tap changers moved to these entries of `tap_steps`."""
        steps, columns = self.tap_steps, {}
        entries = steps.moving_with(entries)
        for name in ("tap", "impedance", "reverse_impedance", "shunt_from", "shunt_to"):
            columns[name] = getattr(self.branches, name).copy()
            moved = getattr(steps, name.removeprefix("reverse_"))
            columns[name][steps.branch[entries]] = moved[entries]
        return replace(self, branches=replace(self.branches, **columns))

    def to_networkx(self) -> networkx.MultiGraph:
        """Return the buses as nodes and the branches as edges, both under the file's ids."""
        import networkx

        buses, branches, conducting = self.buses, self.branches, self.conducting
        graph = networkx.MultiGraph(name=self.name, base_mva=self.base_mva)
        for k, bus in enumerate(buses.id):
            graph.add_node(
                bus,
                base_kv=float(buses.base_kv[k]),
                area=buses.area[k],
                zone=buses.zone[k],
                in_service=bool(buses.in_service[k]),
                internal=bool(buses.internal[k]),
            )
        for k, branch in enumerate(branches.id):
            graph.add_edge(
                buses.id[branches.from_bus[k]],
                buses.id[branches.to_bus[k]],
                key=branch,
                impedance_pu=complex(branches.impedance[k]),
                in_service=bool(conducting[k]),
            )
        return graph
