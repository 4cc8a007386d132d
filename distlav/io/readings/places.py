"""Read what each row's meter or setting is, and where it sits."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints, Mask
from distlav.io.readings.elements import ElementReader
from distlav.io.readings.phases import PhaseReader
from distlav.io.readings.units import FIRST_SETTING, TYPE_NAMES, plain_units, read_scales, units_of
from distlav.io.tables.cells import FAILED_FORMULA, blanked
from distlav.io.tables.table import LINE, Chunk, InputTable
from distlav.meters.locate import Located, Locator
from distlav.meters.readings import AT_BUS, Element, Kind
from distlav.meters.settings import NO_BUS, Setting

_STATUS, _SHUNT = FIRST_SETTING + Setting.STATUS, FIRST_SETTING + Setting.SHUNT


class PlaceReader:
    """A row with a fault goes on with stand-ins, so that the other rows are still checked."""

    def __init__(self, table: InputTable, locator: Locator) -> None:
        self._locator, self._grid = locator, locator.grid
        self._table, self._elements = table, ElementReader(table, locator.grid)
        self._phases = PhaseReader(self._grid) if self._grid.multiphase else None
        self._warned = False

    def read(self, chunk: Chunk) -> pl.DataFrame:
        """The fields of `Measurements` but the readings. A setting's kind is past the meters'."""
        kind = _kinds(chunk)
        voltage = (kind == Kind.VM) | (kind == Kind.VA)
        _refuse_failed_formulas(chunk, voltage)
        bus = self._buses(chunk, "bus")
        extra: dict[str, Any] = {}
        if "device" in chunk:
            extra["device"] = blanked(chunk["device"]).fill_null("")
        if "element" in chunk:
            extra |= self._read_elements(chunk, kind, voltage, bus)

        of_branch = (kind >= FIRST_SETTING) & (kind != _SHUNT)
        named = blanked(chunk["branch"]).is_not_null().to_numpy() if of_branch.any() else False
        whole = (bus == NO_BUS) & of_branch & named
        chunk.refuse(
            (bus == NO_BUS) & ~whole,
            lambda row: (
                ("the branch is missing", "Give the branch's id")
                if of_branch[row]
                else ("the bus is missing", "Give the bus's id")
            ),
        )
        bus = bus.clip(0)
        branch = self._branches(chunk, kind, bus, whole)
        branch[voltage] = AT_BUS  # the same on each of the bus's branches
        element = extra.get("element", Element.NONE)
        self._refuse_misplaced(chunk, kind, branch, ~voltage & (element == Element.NONE))
        scale = self._scales(chunk, kind, bus) * np.where(element == Element.LOAD, -1, 1)
        if self._phases is not None:
            # Without a phase, a setting is of its whole element.
            whole = whole | of_branch & blanked(chunk["phase"]).is_null().to_numpy()
            bus, branch, extra["across"] = self._phases.read(chunk, kind, bus, branch, ~whole)
            scale *= self._per_base_of_pair(chunk, bus, extra["across"])
            if "injector" in extra:
                extra["injector"] = self._elements.on_phase(chunk, extra, bus)
        elif "phase" in chunk and not self._warned:
            self._warn_of_phases(chunk)
        bus[whole | of_branch & (kind != _STATUS)] = NO_BUS
        columns = {"kind": kind, "bus": bus, "branch": branch, "scale": scale}
        return pl.DataFrame({"id": chunk["id"], **columns, **extra})

    def _per_base_of_pair(self, chunk: Chunk, bus: Ints, across: Ints) -> Floats:
        """Volts between two phases are on the line-to-line base."""
        buses, in_volts = self._grid.buses, plain_units(chunk["unit"]).is_in(["kv", "v"])
        between = (across > 0) & ~buses.neutral[buses.conductor(bus, across)]
        return np.where(between & in_volts.fill_null(False).to_numpy(), 3**-0.5, 1)

    def _warn_of_phases(self, chunk: Chunk) -> None:
        if len(given := blanked(chunk["phase"]).is_not_null().arg_true()):
            self._warned = True
            self._table.warn(
                chunk[LINE][given[0]],
                "the column `phase` is ignored, as the grid has no phases, so each reading counts "
                "as that of all three. Give an OpenDSS grid, or --phases",
            )

    def _buses(self, chunk: Chunk, column: str) -> Ints:
        """The positions of a column's buses, with NO_BUS where it names none."""
        return _allowing_nothing(chunk, self._locator.buses(chunk[column]), column)

    def _read_elements(self, chunk: Chunk, kind: Ints, voltage: Mask, bus: Ints) -> dict[str, Ints]:
        at_bus = blanked(chunk["branch"]).is_null() & blanked(chunk["to_bus"]).is_null()
        power = ((kind == Kind.P) | (kind == Kind.Q)) & at_bus.to_numpy()
        written = self._elements.read(chunk, power, voltage)
        if written is None:
            return {}
        element, injector = self._elements.locate(chunk, written, bus)
        return {"element": element, "injector": injector}

    def _branches(self, chunk: Chunk, kind: Ints, bus: Ints, whole: Mask) -> Ints:
        branch = np.full(len(bus), AT_BUS, np.int32)
        if len(rows := np.flatnonzero(chunk["branch"].is_not_null().to_numpy() & ~whole)):
            some = chunk.take(rows)
            located = self._locator.branches(bus[rows], some["branch"])
            branch[rows] = _allowing_nothing(some, located, "branch")
        if len(rows := np.flatnonzero(whole)):
            some = chunk.take(rows)
            located = self._locator.whole_branches(some["branch"], kind[rows] == _STATUS)
            branch[rows] = _allowing_nothing(some, located, "branch")
        if "to_bus" in chunk:
            self._follow_to_bus(chunk, bus, branch)
        return branch

    def _follow_to_bus(self, chunk: Chunk, bus: Ints, branch: Ints) -> None:
        """Fill in the branches that `to_bus` names, and check it against those already named."""
        to_bus = self._buses(chunk, "to_bus")
        both = np.flatnonzero((to_bus >= 0) & (branch >= 0))
        far_end = self._locator.branches(to_bus[both], chunk["branch"].gather(both))
        chunk.take(both).refuse(far_end.failed, far_end.explain)

        rows = np.flatnonzero((to_bus >= 0) & (branch == AT_BUS))
        some = chunk.take(rows)
        between = self._locator.branches_between(bus[rows], to_bus[rows], _circuits(some))
        some.refuse(between.failed, between.explain)
        branch[rows] = between.position

    def _refuse_misplaced(self, chunk: Chunk, kind: Ints, branch: Ints, may_flow: Mask) -> None:
        if "circuit" in chunk:
            circuit = _circuits(chunk)
            chunk.refuse(
                circuit.is_not_null().to_numpy() & (branch == AT_BUS) & may_flow & (kind != _SHUNT),
                lambda row: (
                    f"the circuit {circuit[row]!r:.20} names no branch by itself",
                    "Give `to_bus` or `branch` too, or leave it empty for the bus's injection",
                ),
            )
        if (setting := kind >= FIRST_SETTING).any():
            chunk.refuse(
                setting & ((branch == AT_BUS) != (kind == _SHUNT)),
                lambda row: (
                    ("a shunt is of a bus", "Leave the branch empty")
                    if kind[row] == _SHUNT
                    else (f"a {TYPE_NAMES[kind[row]]} is of a branch", "Give `branch` or `to_bus`")
                ),
            )

    def _scales(self, chunk: Chunk, kind: Ints, bus: Ints) -> Floats:
        units = chunk.frame.get_column("unit", default=None)
        scale = read_scales(self._grid, kind, bus, units)

        def explain(row: int) -> tuple[str, str]:
            if scale[row] == 0 and units is not None:
                problem = f"{units[row]!r:.40} is not a unit of {TYPE_NAMES[kind[row]]}"
                return problem, f"Use one of {', '.join(units_of(kind[row]))}"
            problem = f"the grid gives bus {self._grid.buses.id[bus[row]]} no base voltage"
            return problem, "Give the reading per unit, with `unit` pu, or add the base kV"

        usable = np.isfinite(scale) & (scale > 0)
        chunk.refuse(~usable, explain)
        return np.where(usable, scale, 1.0)


def _kinds(chunk: Chunk) -> Ints:
    written, kinds = chunk["type"], pl.Enum(TYPE_NAMES)
    kind = written.cast(kinds, strict=False)
    if kind.has_nulls():
        kind = written.str.to_lowercase().cast(kinds, strict=False)

    def explain(row: int) -> tuple[str, str]:
        remedy = f"Use one of {', '.join(TYPE_NAMES)}"
        if written[row] is None:
            return "the type is missing", f"{remedy}, or remove a row that is not a reading"
        return f"the type {written[row]!r:.40} is unknown", remedy

    chunk.refuse(kind.is_null().to_numpy(), explain)
    return kind.to_physical().cast(pl.Int32).fill_null(Kind.P.value).to_numpy(writable=True)


def _circuits(chunk: Chunk) -> pl.Series:
    circuit = chunk["circuit"].str.strip_chars("' ")  # as PSS/E quotes it
    return circuit.set(circuit.is_in(["", "NA", "n/a", "nan", "NaN", "-"]).fill_null(False), None)


def _refuse_failed_formulas(chunk: Chunk, voltage: Mask) -> None:
    """A look-up that failed is not an empty cell, which has a meaning of its own."""
    for name in ("branch", "to_bus", "circuit", "unit", "element", "phase"):
        if name in chunk and chunk[name].str.starts_with("#").any():
            cells = chunk[name]
            failed = cells.str.contains(FAILED_FORMULA).fill_null(False).to_numpy()
            chunk.refuse(
                failed & (~voltage | (name in ("unit", "phase"))),
                lambda row, cells=cells: (  # type: ignore[misc]
                    f"the {cells.name} is the error {cells[row]}",
                    "Mend the formula, or leave the cell empty if there is none",
                ),
            )


def _allowing_nothing(chunk: Chunk, located: Located, column: str) -> Ints:
    """The positions, with -1 where a cell that names nothing is empty or says `n/a`."""
    position, failed = located.position.copy(), np.flatnonzero(located.failed)
    position[failed[blanked(chunk[column].gather(failed)).is_null().to_numpy()]] = AT_BUS
    chunk.refuse(position < AT_BUS, located.explain)
    return position
