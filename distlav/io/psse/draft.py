"""The grid as it grows, record by record."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, fields
from typing import Any

from distlav.core.errors import name_some, warn
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.psse.records import RawFile, Record
from distlav.io.validation import validate_grid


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
    load: complex = 0
    generation: complex = 0
    passive: bool = True
    regulated: bool = False
    reference: bool = False
    internal: bool = False
    may_regulate: bool = False
    set_point: float = 0


@dataclass(slots=True)
class Branch:
    """A row of `Branches`, with the line that it came from."""

    line: int
    id: str
    circuit: str
    from_bus: int
    to_bus: int
    impedance: complex
    closed: bool
    shunt_from: complex = 0
    shunt_to: complex = 0
    tap: complex = 1


class Draft:
    """Collects buses and branches, in per unit, and what the user must be told."""

    def __init__(self, file: RawFile) -> None:
        self.file = file
        self.base_mva = file.base_mva
        self.buses: list[Bus] = []
        self.branches: list[Branch] = []
        self.positions: dict[int, int] = {}  # by bus number
        self._ids: Counter[str] = Counter()
        self._notes: defaultdict[str, list[str]] = defaultdict(list)

    def position(self, record: Record, field: str | int) -> int:
        """The position of the bus that a field names. A minus sign only marks the metered end."""
        number = abs(record.whole(field, None))
        if number not in self.positions:
            problem = f"this {record.kind} record names bus {number}, which is not in the bus data"
            raise record.error(problem, "Add the bus, or correct the record")
        return self.positions[number]

    def bus(self, record: Record, field: str | int) -> Bus:
        return self.buses[self.position(record, field)]

    def inject(self, bus: Bus, mva: complex = 0) -> None:
        """Connect a source to a bus, with the power that is scheduled for it."""
        bus.generation += mva / self.base_mva
        bus.passive = False

    def branch_id(self, ends: list[int], circuit: str) -> str:
        """A new id, such as `4-7-1`; where the file repeats one, the next is `4-7-1#2`."""
        name = "-".join([*(self.buses[end].id for end in ends), circuit])
        self._ids[name] += 1
        return name if self._ids[name] == 1 else f"{name}#{self._ids[name]}"

    def note(self, treatment: str, name: str) -> None:
        """Remember to warn of an element; those with one treatment share a warning."""
        self._notes[treatment].append(name)

    def finish(self) -> Grid:
        """Build and validate the grid, and give the warnings."""
        path = self.file.path
        branches = _columns(self.branches, Branch, Branches)
        closed = [branch.closed for branch in self.branches]
        grid = Grid(
            path.stem,
            self.base_mva,
            Buses.build(**_columns(self.buses, Bus, Buses)),
            Branches.build(**branches, closed_from=closed, closed_to=closed),
        )
        grid = validate_grid(
            grid, path, lambda k: self.buses[k].line, lambda k: self.branches[k].line
        )
        for treatment, names in self._notes.items():
            warn(f"{path}: {treatment}: {name_some(names)}.")
        return grid


def _columns(rows: list[Any], row_type: type, table_type: type) -> dict[str, Any]:
    shared = {f.name for f in fields(row_type)} & {f.name for f in fields(table_type)}
    return {name: [getattr(row, name) for row in rows] for name in shared}
