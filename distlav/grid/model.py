"""The grid as every reader delivers it: per unit, by position, with the file's ids beside."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, texts
from distlav.grid.columns import column, text_column
from distlav.grid.injectors import Injectors
from distlav.grid.phases import NEAR_GROUND, Assumptions, Couplings, first_of_run
from distlav.grid.taps import TapSteps

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False)
class Buses:
    """One entry a bus, in the file's order. Powers and admittances are per unit."""

    id: Texts
    base_kv: (
        Floats  # line to line, but of a conductor line to neutral; NaN where the file does not say
    )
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
    station: Texts  # the substation that the file puts it in; "" where it names none
    vm_min: Floats  # NaN where there is no limit
    vm_max: Floats
    x: Floats  # where the file draws it, or its longitude and latitude; else NaN
    y: Floats
    phase: Ints  # 0 in a balanced grid; else each entry is a conductor, and a bus's are adjacent
    floating: Mask  # in an ungrounded zone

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
        station: ArrayLike = "",
        vm_min: ArrayLike = np.nan,
        vm_max: ArrayLike = np.nan,
        x: ArrayLike = np.nan,
        y: ArrayLike = np.nan,
        phase: ArrayLike = 0,
        floating: ArrayLike = False,
    ) -> Buses:
        """Build the table from columns; a single value stands for every bus."""
        ids = texts(np.asarray(id))
        size = len(ids)
        return cls(
            id=ids,
            base_kv=column(base_kv, size, float),
            shunt=column(shunt, size, complex),
            load=column(load, size, complex),
            generation=column(generation, size, complex),
            passive=column(passive, size, bool),
            regulated=column(regulated, size, bool),
            reference=column(reference, size, bool),
            stored_voltage=column(stored_voltage, size, complex),
            in_service=column(in_service, size, bool),
            internal=column(internal, size, bool),
            area=text_column(area, size),
            zone=text_column(zone, size),
            station=text_column(station, size),
            vm_min=column(vm_min, size, float),
            vm_max=column(vm_max, size, float),
            x=column(x, size, float),
            y=column(y, size, float),
            phase=column(phase, size, np.int16),
            floating=column(floating, size, bool),
        )

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def position(self) -> dict[str, int]:
        """The position of each bus, by id."""
        return {bus: k for k, bus in enumerate(self.id.tolist())}

    @cached_property
    def first_conductor(self) -> Ints:
        """For each entry, the first one of its bus."""
        return first_of_run(self.id) if self.phase.any() else np.arange(len(self))

    @property
    def neutral(self) -> Mask:
        """The conductors that stay near 0 V."""
        return (self.phase > 0) & self.in_service & (abs(self.stored_voltage) < NEAR_GROUND)

    def conductor(self, entry: Ints, phase: Ints) -> Ints:
        """The conductor of each phase at the bus of each entry; -1 where it has none."""
        keys = self.first_conductor + 1j * self.phase  # complex numbers sort as pairs
        wanted = self.first_conductor[entry] + 1j * phase
        found = np.searchsorted(keys, wanted).clip(max=len(self) - 1)
        return np.where((keys[found] == wanted) & (phase > 0), found, -1)

    def lumped_loads(self) -> Injectors:
        """One load at each bus that has any, under the bus's id."""
        at = np.flatnonzero(self.load)
        return Injectors.build(self.id[at], at, self.load[at])

    def lumped_generators(self) -> Injectors:
        """One generator at each bus that generates or may, numbered from 1."""
        idle = ~self.passive & (self.load == 0)
        at = np.flatnonzero(self.regulated | (self.generation != 0) | idle)
        held = np.where(self.regulated, abs(self.stored_voltage), np.nan)[at]
        return Injectors.build(np.arange(len(at)) + 1, at, self.generation[at], set_point=held)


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
    transformer: Mask  # also at its nominal ratio
    rating_from: Floats  # what each end may carry for good; NaN where there is no limit
    rating_to: Floats
    rated_by_current: Mask  # its ratings limit the current, not the apparent power
    short_term_rating: Floats  # kept for writing the case; no result uses these two
    emergency_rating: Floats
    length_km: Floats  # NaN where the file does not say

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
        transformer: ArrayLike | None = None,
        rating_from: ArrayLike = np.nan,
        rating_to: ArrayLike | None = None,
        rated_by_current: ArrayLike = False,
        short_term_rating: ArrayLike = np.nan,
        emergency_rating: ArrayLike = np.nan,
        length_km: ArrayLike = np.nan,
    ) -> Branches:
        """Build the table from columns; a single value stands for every branch.

        The `to` end has the impedance and the rating of the `from` end, unless it is given its own.
        """
        ids = texts(np.asarray(id))
        size = len(ids)
        backward = impedance if reverse_impedance is None else reverse_impedance
        moved = np.asarray(tap) != 1
        return cls(
            id=ids,
            circuit=text_column(circuit, size),
            from_bus=column(from_bus, size, np.int32),
            to_bus=column(to_bus, size, np.int32),
            impedance=column(impedance, size, complex),
            reverse_impedance=column(backward, size, complex),
            shunt_from=column(shunt_from, size, complex),
            shunt_to=column(shunt_to, size, complex),
            tap=column(tap, size, complex),
            closed_from=column(closed_from, size, bool),
            closed_to=column(closed_to, size, bool),
            transformer=column(moved if transformer is None else transformer, size, bool),
            rating_from=column(rating_from, size, float),
            rating_to=column(rating_from if rating_to is None else rating_to, size, float),
            rated_by_current=column(rated_by_current, size, bool),
            short_term_rating=column(short_term_rating, size, float),
            emergency_rating=column(emergency_rating, size, float),
            length_km=column(length_km, size, float),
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
