"""The grid as every reader delivers it: per unit, by position, with the file's ids beside."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, texts

if TYPE_CHECKING:
    import networkx


def _column(values: ArrayLike, size: int, dtype: DTypeLike) -> np.ndarray:
    return np.broadcast_to(np.asarray(values, dtype), size).copy()


def _text_column(values: str | ArrayLike, size: int) -> Texts:
    return _column(values if isinstance(values, str) else texts(np.asarray(values)), size, object)


@dataclass(frozen=True, eq=False)
class Buses:
    """One entry a bus, in the file's order. Powers and admittances are per unit."""

    id: Texts
    base_kv: Floats  # line to line; NaN where the file does not say
    shunt: Complexes  # admittance to ground, part of the grid and not of the injection
    load: Complexes
    generation: Complexes
    passive: Mask  # nothing is connected that could inject: no load, generator or DC line
    regulated: Mask  # a generator holds the magnitude, in a power flow
    reference: Mask
    stored_voltage: Complexes  # a solve reads only the angle of a reference bus
    in_service: Mask
    internal: Mask  # made by a reader, as a star point is; result files leave it out
    area: Texts  # the file's own area and zone; "" where it has none
    zone: Texts

    @classmethod
    def build(
        cls,
        id: ArrayLike,
        *,
        base_kv: ArrayLike = np.nan,
        shunt: ArrayLike = 0,
        load: ArrayLike = 0,
        generation: ArrayLike = 0,
        passive: ArrayLike = False,
        regulated: ArrayLike = False,
        reference: ArrayLike = False,
        stored_voltage: ArrayLike = 1,
        in_service: ArrayLike = True,
        internal: ArrayLike = False,
        area: ArrayLike = "",
        zone: ArrayLike = "",
    ) -> Buses:
        """Build the table from columns; a single value stands for every bus."""
        ids = texts(np.asarray(id))
        size = len(ids)
        return cls(
            id=ids,
            base_kv=_column(base_kv, size, float),
            shunt=_column(shunt, size, complex),
            load=_column(load, size, complex),
            generation=_column(generation, size, complex),
            passive=_column(passive, size, bool),
            regulated=_column(regulated, size, bool),
            reference=_column(reference, size, bool),
            stored_voltage=_column(stored_voltage, size, complex),
            in_service=_column(in_service, size, bool),
            internal=_column(internal, size, bool),
            area=_text_column(area, size),
            zone=_text_column(zone, size),
        )

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def position(self) -> dict[str, int]:
        """The position of each bus, by id."""
        return {bus: k for k, bus in enumerate(self.id.tolist())}


@dataclass(frozen=True, eq=False)
class Branches:
    """One entry a line, transformer winding or switch, in the file's order. Per unit.

        from ──/ ──(tap : 1)──┬──[ impedance ]──┬──/ ── to
                          shunt_from         shunt_to

    A switch has no impedance. A three-winding transformer is three entries with one id, each from
    a winding's bus to an internal star bus.
    """

    id: Texts
    circuit: Texts  # tells parallel branches apart; "" where the file has no circuit ids
    from_bus: Ints  # positions in Buses
    to_bus: Ints
    impedance: Complexes
    reverse_impedance: Complexes  # as the `to` end sees it; differs only in network equivalents
    shunt_from: Complexes
    shunt_to: Complexes
    tap: Complexes  # ratio * exp(j shift); with no load, v_to = v_from / tap
    closed_from: Mask
    closed_to: Mask

    @classmethod
    def build(
        cls,
        id: ArrayLike,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        impedance: ArrayLike,
        *,
        reverse_impedance: ArrayLike | None = None,
        shunt_from: ArrayLike = 0,
        shunt_to: ArrayLike = 0,
        tap: ArrayLike = 1,
        closed_from: ArrayLike = True,
        closed_to: ArrayLike = True,
        circuit: ArrayLike = "",
    ) -> Branches:
        """Build the table from columns; a single value stands for every branch."""
        ids = texts(np.asarray(id))
        size = len(ids)
        backward = impedance if reverse_impedance is None else reverse_impedance
        return cls(
            id=ids,
            circuit=_text_column(circuit, size),
            from_bus=_column(from_bus, size, np.int32),
            to_bus=_column(to_bus, size, np.int32),
            impedance=_column(impedance, size, complex),
            reverse_impedance=_column(backward, size, complex),
            shunt_from=_column(shunt_from, size, complex),
            shunt_to=_column(shunt_to, size, complex),
            tap=_column(tap, size, complex),
            closed_from=_column(closed_from, size, bool),
            closed_to=_column(closed_to, size, bool),
        )

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A power grid. `distlav.read_grid` makes one."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {len(self.buses):,} buses, {len(self.branches):,} branches>"

    @cached_property
    def closed_ends(self) -> tuple[Mask, Mask]:
        """Which `from` and `to` ends are closed onto a bus in service."""
        live, branches = self.buses.in_service, self.branches
        return (
            branches.closed_from & live[branches.from_bus],
            branches.closed_to & live[branches.to_bus],
        )

    @cached_property
    def conducting(self) -> Mask:
        """The branches that join their two buses."""
        return self.closed_ends[0] & self.closed_ends[1]

    def to_networkx(self) -> networkx.MultiGraph:
        """Return the buses as nodes and the branches as edges, both under the file's ids."""
        import networkx

        buses, branches = self.buses, self.branches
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
                in_service=bool(self.conducting[k]),
            )
        return graph
