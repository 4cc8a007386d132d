"""The grid as it grows, record by record."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, fields
from typing import Any

from distlav.core.errors import name_some, warn
from distlav.grid.injectors import Injectors
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.psse.fields import Record
from distlav.io.psse.records import RawFile
from distlav.io.validation import validate_grid, without_branches_to_isolated_buses

_WHOLE_CASE = "This file may hold only changes to another case (IC is 1): export the whole case"


@dataclass(slots=True)
class Bus:
    """A row of `Buses`, with the line that it came from."""

    line: int
    id: str
    base_kv: float
    stored_voltage: complex
    in_service: bool
    area: str
    zone: str
    shunt: complex = 0
    passive: bool = True
    regulated: bool = False
    reference: bool = False
    internal: bool = False
    may_regulate: bool = False
    set_point: float = 0
    station: str = ""
    vm_min: float = math.nan
    vm_max: float = math.nan
    x: float = math.nan
    y: float = math.nan
    last_shunt: Record | None = None  # the last of its shunts in service


@dataclass(slots=True)
class Branch:
    """A row of `Branches`, with the line that it came from and that line's kind."""

    line: int
    kind: str
    id: str
    circuit: str
    from_bus: int
    to_bus: int
    impedance: complex
    closed: bool
    shunt_from: complex = 0
    shunt_to: complex = 0
    tap: complex = 1
    transformer: bool = False
    rating_from: float = math.nan
    rated_by_current: bool = False
    short_term_rating: float = math.nan
    emergency_rating: float = math.nan
    impedances_line: int = 0  # a transformer's further lines
    winding_line: int = 0


@dataclass(slots=True)
class Injector:
    """A row of `Injectors` in MW, with the line that it came from and that line's kind."""

    line: int
    kind: str
    id: str
    bus: int
    power: complex
    in_service: bool
    p_min: float = math.nan
    p_max: float = math.nan
    q_min: float = math.nan
    q_max: float = math.nan
    set_point: float = math.nan


class Draft:
    """Collects buses and branches, in per unit, and what the user must be told."""

    def __init__(self, file: RawFile) -> None:
        self.file = file
        self.base_mva = file.base_mva
        self.buses: list[Bus] = []
        self.branches: list[Branch] = []
        self.loads: list[Injector] = []
        self.generators: list[Injector] = []
        self.switch_ratings: dict[str, Record] = {}  # by the name of the set
        self.positions: dict[int, int] = {}  # by bus number
        self._ids: Counter[tuple[str, str]] = Counter()
        self._by_current = [file.header.limit(flag) > 0 for flag in ("NXFRAT", "XFRRAT")]
        self._notes: defaultdict[str, list[str]] = defaultdict(list)

    def position(self, record: Record, field: str | int) -> int:
        """The position of the bus that a field names. A minus sign only marks the metered end."""
        number = abs(record.whole(field, None))
        if number not in self.positions:
            problem = f"this {record.kind} record names bus {number}, which is not in the bus data"
            remedy = "Add the bus, or correct the record"
            raise record.error(problem, _WHOLE_CASE if self.file.may_be_changes else remedy)
        return self.positions[number]

    def bus(self, record: Record, field: str | int) -> Bus:
        return self.buses[self.position(record, field)]

    def is_stale(self, in_service: bool, *ends: tuple[Record, str | int]) -> bool:
        """Whether an element is out of service at a bus that is gone. It is then left out."""
        if in_service or all(abs(r.whole(end, None)) in self.positions for r, end in ends):
            return False
        treatment = "these records are out of service at an unknown bus, and were left out"
        self.note(treatment, f"line {ends[0][0].line}")
        return True

    def add_load(self, record: Record, name: str, bus: int, mva: complex, on: bool) -> None:
        self.loads.append(Injector(record.line, record.kind, self._id("load", name), bus, mva, on))
        self.buses[bus].passive &= not (on and mva)

    def add_generator(
        self, record: Record, name: str, bus: int, mva: complex = 0, on: bool = True
    ) -> Injector:
        """Connect a source to a bus, with the power that is scheduled for it."""
        name = self._id("generator", name)
        self.generators.append(Injector(record.line, record.kind, name, bus, mva, on))
        self.buses[bus].passive &= not on
        return self.generators[-1]

    def branch_id(self, ends: list[int], circuit: str) -> str:
        return self._id("branch", "-".join([*(self.buses[end].id for end in ends), circuit]))

    def _id(self, family: str, name: str) -> str:
        """Where the file repeats a name such as `4-7-1`, the next is `4-7-1#2`."""
        count = self._ids[family, name] = self._ids[family, name] + 1
        return name if count == 1 else f"{name}#{count}"

    def rate(self, branch: Branch, record: Record) -> None:
        """Give a branch a record's ratings: in MVA, or as a current in MVA at the base voltage."""
        mva = (record.limit(f"RATE{name}") for name in "ABC")
        ratings = (rating / self.base_mva if rating > 0 else math.nan for rating in mva)
        branch.rating_from, branch.short_term_rating, branch.emergency_rating = ratings
        branch.rated_by_current = self._by_current[branch.transformer]

    def note(self, treatment: str, name: str) -> None:
        """Remember to warn of an element; those with one treatment share a warning."""
        self._notes[treatment].append(name)

    def finish(self) -> Grid:
        """Build and validate the grid, and give the warnings."""
        path, base, size = self.file.path, self.base_mva, len(self.buses)
        if self.file.may_be_changes and not self.branches:
            raise self.file.header.error("the file has no branches", _WHOLE_CASE)
        closed = [branch.closed for branch in self.branches]
        branches = Branches.build(
            **_columns(self.branches, Branch, Branches), closed_from=closed, closed_to=closed
        )
        loads, generators = (_injectors(rows, base) for rows in (self.loads, self.generators))
        totals = {"load": loads.total(size), "generation": generators.total(size)}
        buses = Buses.build(**_columns(self.buses, Bus, Buses), **totals)
        grid = Grid(path.stem, base, buses, branches, loads, generators)
        grid = without_branches_to_isolated_buses(grid)
        grid = validate_grid(
            grid, path, lambda k: self.buses[k].line, lambda k: self.branches[k].line
        )
        for treatment, names in self._notes.items():
            warn(f"{path}: {treatment}: {name_some(names)}.")
        return grid


def _injectors(rows: list[Injector], base_mva: float) -> Injectors:
    columns = _columns(rows, Injector, Injectors)
    for name in ("power", "p_min", "p_max", "q_min", "q_max"):
        columns[name] = [value / base_mva for value in columns[name]]
    return Injectors.build(**columns)


def _columns(rows: list[Any], row_type: type, table_type: type) -> dict[str, Any]:
    shared = {f.name for f in fields(row_type)} & {f.name for f in fields(table_type)}
    return {name: [getattr(row, name) for row in rows] for name in shared}
