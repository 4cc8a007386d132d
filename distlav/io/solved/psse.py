"""A solved PSS/E RAW case."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from itertools import compress
from pathlib import Path
from typing import IO

import numpy as np

from distlav.core.arrays import Complexes
from distlav.core.errors import name_some, warn
from distlav.grid.model import Grid
from distlav.io.psse.draft import Branch, Injector
from distlav.io.psse.fields import Record, with_field
from distlav.io.psse.network import ISOLATED_BUS, SWING_BUS, voltage_dependent_load
from distlav.io.psse.reader import read_draft
from distlav.io.psse.transformers import CLOSED_WINDINGS, CW_KV, CZ_LOAD_LOSS
from distlav.io.solved.editor import changed, into_isolated_buses, part_ratios
from distlav.io.text import Verbatim, read_text

_NEW_IDS = ("SE", *(f"{k:02}" for k in range(100)))  # for a bus that has no load, or no shunt
_OWN_POWER = ("bus", "load", "generator")  # the records that give it; other devices' stay as filed
_HOLDS_VOLTAGE = 1  # MODE of a voltage source converter


class RawEditor:
    """Changes fields where they stand, and adds records at the end of their sections."""

    def __init__(self, source: Path) -> None:
        self._source, self._original = source, Verbatim.read(source)
        self._lines = self._original.text.split("\n")
        self._added: defaultdict[int, list[str]] = defaultdict(list)  # before a line, by its number
        self._draft = read_draft(source, read_text(source))
        self._base = self._draft.base_mva
        self.filed = self._draft.finish()

    def store(self, solved: Grid) -> None:
        self._store_buses(solved)
        voltage = solved.buses.stored_voltage
        for rows, units, store in (
            (self._draft.loads, solved.loads, self._store_load),
            (self._draft.generators, solved.generators, self._store_generator),
        ):
            for k in np.flatnonzero(units.in_service & ~np.isnan(voltage[units.bus])):
                store(rows[k], units.power[k] * self._base, voltage)
        new, old = solved.branches, self.filed.branches
        closed = solved.conducting  # PSS/E refuses a branch in service at an isolated bus
        legs = defaultdict(list)
        for entry, branch in enumerate(self._draft.branches):
            legs[branch.line].append(entry)
        for k in np.flatnonzero((closed != self.filed.conducting) | into_isolated_buses(solved)):
            branch = self._draft.branches[k]
            self._store_status(branch, closed[legs[branch.line]].tolist())
        for k in changed(new.tap, old.tap):
            self._store_tap(self._draft.branches[k], new.tap[k] / old.tap[k])
        for line in {self._draft.branches[k].line for k in changed(new.impedance, old.impedance)}:
            at = legs[line]
            self._store_impedance(self._draft.branches[at[0]], new.impedance[at], old.impedance[at])

    def read_back(self, solved: Grid) -> tuple[Grid, Complexes]:
        grid = read_draft(self._source, self._text()).finish()
        return grid, grid.buses.generation - grid.buses.load

    def add_load(self, solved: Grid, load: Complexes) -> None:
        rows = compress(self._draft.loads, solved.loads.in_service)
        present = {unit.bus: unit.line for unit in rows if unit.kind == "load"}
        taken, revision = {unit.id for unit in self._draft.loads}, self._draft.file.revision
        for k in np.flatnonzero(load * ~solved.buses.internal).tolist():
            bus, mva = self._draft.buses[k], complex(load[k]) * self._base
            own = self._record(bus.line, "bus")
            if revision == 23 or k in present:
                record = self._record(present[k], "load") if k in present else own
                self._add(record, PL=mva.real, QL=mva.imag)
                continue
            name = next(name for name in _NEW_IDS if f"{bus.id}-{name}" not in taken)
            place = bus.id, f"'{name}'", 1, bus.area, bus.zone
            last = own.whole("OWNER", 1), *[1] * (revision >= 31)
            self._append("load", *place, mva.real, mva.imag, 0, 0, 0, 0, *last)

    def save(self, file: IO[bytes]) -> None:
        file.write(self._original.encode(self._text()))
        units = self._draft.loads + self._draft.generators
        if names := [unit.id for unit in units if unit.in_service and unit.kind not in _OWN_POWER]:
            warn(
                f"in the solved case, {name_some(names)} keep their schedule. What else they take, "
                "such as a converter's reactive power, is load at their buses."
            )

    def _store_buses(self, solved: Grid) -> None:
        new, old, rows = solved.buses, self.filed.buses, self._draft.buses
        for k in np.flatnonzero(~np.isnan(new.stored_voltage)):
            size, angle = cmath.polar(new.stored_voltage[k])
            if rows[k].internal:
                record = self._record(rows[k].line, "impedances")
                self._put(record, VMSTAR=size, ANSTAR=math.degrees(angle))
            else:
                self._put(self._record(rows[k].line, "bus"), VM=size, VA=math.degrees(angle))
        for code, which in (
            (SWING_BUS, new.reference & ~old.reference),
            (ISOLATED_BUS, old.in_service & ~new.in_service & ~old.internal),
        ):
            for k in np.flatnonzero(which):
                self._put(self._record(rows[k].line, "bus"), IDE=code)
        for k in changed(new.shunt, old.shunt):
            mva, shunt = complex(new.shunt[k] - old.shunt[k]) * self._base, rows[k].last_shunt
            if shunt and shunt.kind == "switched shunt":
                self._add(shunt, BINIT=mva.imag)
            elif shunt or self._draft.file.revision < 31:
                self._add(shunt or self._record(rows[k].line, "bus"), GL=mva.real, BL=mva.imag)
            else:
                self._append("fixed shunt", rows[k].id, f"'{_NEW_IDS[0]}'", 1, mva.real, mva.imag)

    def _store_load(self, unit: Injector, mva: complex, voltage: Complexes) -> None:
        if unit.kind in _OWN_POWER:
            record = self._record(unit.line, unit.kind)
            mva -= sum(voltage_dependent_load(record, abs(voltage[unit.bus])))
            self._put(
                record, PL=mva.real, QL=mva.imag, **({} if unit.in_service else {"STATUS": 1})
            )

    def _store_generator(self, unit: Injector, mva: complex, voltage: Complexes) -> None:
        record = self._record(unit.line, unit.kind)
        if unit.kind == "load":
            self._put(record, DGENP=mva.real, DGENQ=mva.imag)
        elif unit.kind == "generator":
            self._put(record, PG=mva.real, QG=mva.imag, **({} if unit.in_service else {"STAT": 1}))
            self._hold(record, "VS", voltage[self._held_bus(record, "IREG", unit)])
        elif unit.kind == "converter" and record.whole("MODE", _HOLDS_VOLTAGE) == _HOLDS_VOLTAGE:
            self._hold(record, "ACSET", voltage[self._held_bus(record, "REMOT", unit)])

    def _held_bus(self, record: Record, remote: str, unit: Injector) -> int:
        return self._draft.positions.get(record.whole(remote), unit.bus)

    def _hold(self, record: Record, set_point: str, voltage: complex) -> None:
        if not cmath.isnan(voltage):
            self._put(record, **{set_point: abs(voltage)})

    def _store_status(self, branch: Branch, closed: list[bool]) -> None:
        status = int(all(closed))
        if len(closed) == 3:  # with one winding closed, it is off
            windings = tuple(k for k, is_closed in enumerate(closed, 1) if is_closed)
            status = next((code for code, w in CLOSED_WINDINGS.items() if w == windings), 0)
        field = "ST" if branch.kind == "branch" else "STAT"
        self._put(self._record(branch.line, branch.kind), **{field: status})

    def _store_tap(self, branch: Branch, moved: complex) -> None:
        record, ratio, shift = self._record(branch.line, branch.kind), "RATIO", "ANGLE"
        default = 1.0
        if branch.kind == "transformer":
            if record.whole("CW") == CW_KV:
                default = self._draft.buses[branch.from_bus].base_kv
            record, ratio, shift = self._record(branch.winding_line, "winding"), "WINDV", "ANG"
        self._put(record, **{ratio: (record.number(ratio) or default) * abs(moved)})
        self._add(record, **{shift: round(math.degrees(cmath.phase(moved)), 12)})

    def _store_impedance(self, branch: Branch, new: Complexes, old: Complexes) -> None:
        first = self._record(branch.line, branch.kind)
        if branch.kind != "transformer":
            self._put(first, R=new[0].real, X=new[0].imag)
            return
        record = self._record(branch.impedances_line, "impedances")
        if len(new) == 3:  # the impedance between two windings is that of their two legs
            new, old = new + np.roll(new, -1), old + np.roll(old, -1)
        for pair, z, was in zip(("1-2", "2-3", "3-1"), new, old, strict=False):
            r, x = part_ratios(z, was)
            x = abs(z) / abs(was) if first.whole("CZ") == CZ_LOAD_LOSS else x
            scaled = {f"R{pair}": r, f"X{pair}": x}
            self._put(record, **{name: record.number(name) * by for name, by in scaled.items()})

    def _record(self, line: int, kind: str) -> Record:
        """As it is now written."""
        return self._draft.file.record(self._lines[line - 1], line, kind)

    def _put(self, record: Record, **values: float) -> None:
        """Fields that the revision does not have are passed over."""
        line = self._lines[record.line - 1]
        for name, value in values.items():
            if name in record.positions and record.limit(name) != value:
                line = with_field(line, record.positions[name], _written(value))
        self._lines[record.line - 1] = line

    def _add(self, record: Record, **more: float) -> None:
        self._put(record, **{name: record.number(name) + value for name, value in more.items()})

    def _append(self, section: str, *fields: str | float) -> None:
        delimiter = ", " if "," in self._lines[self._draft.buses[0].line - 1] else " "
        self._added[self._draft.file.ends[section]].append(delimiter.join(map(_written, fields)))

    def _text(self) -> str:
        numbered = enumerate(self._lines, 1)
        return "\n".join(text for k, line in numbered for text in (*self._added.get(k, ()), line))


def _written(value: str | float) -> str:
    return str(value) if isinstance(value, str | int) else repr(float(value) + 0.0).upper()
