"""Read the `element` column: the load or generator that a meter of P or Q belongs to."""

from __future__ import annotations

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Mask
from distlav.core.errors import name_some
from distlav.grid.injectors import Injectors
from distlav.grid.model import Grid
from distlav.io.tables.cells import blanked
from distlav.io.tables.table import LINE, Chunk, InputTable
from distlav.meters.ids import NOT_FOUND, IdIndex
from distlav.meters.readings import ALL_AT_BUS, TOTAL, Element
from distlav.meters.settings import NO_BUS

_ELEMENT = r"(?i)^(load|generator|s?gen|ext_grid)s?(?:[\s:._#/=-]+(.+)|([0-9].*))?$"
_NO_ELEMENT = r"(?i)^(bus|branch|line|transformer|trafo|switch|shunt)$"  # will do in a point map


class ElementReader:
    """A stored table may use the column for something else. Its first entries show that."""

    def __init__(self, table: InputTable, grid: Grid) -> None:
        self._table, self._grid = table, grid
        self._in_use: bool | None = True if "tag" in table.header.columns else None
        self._indices: dict[Element, IdIndex] = {}

    def read(self, chunk: Chunk, of_power: Mask, of_voltage: Mask) -> pl.Series | None:
        """Each row's element as written, or null; None if the column is not in use.

        `of_power` marks the P and Q at a bus. A voltage is the bus's, whatever it is filed under.
        """
        written = blanked(chunk["element"])
        if "tag" in self._table.header.columns:
            written = written.set(written.str.contains(_NO_ELEMENT).fill_null(False), None)
        unknown = written.str.contains(_ELEMENT).not_().fill_null(False).to_numpy()
        unfit = unknown | written.is_not_null().to_numpy() & ~of_power & ~of_voltage

        def explain(row: int) -> tuple[str, str]:
            if unknown[row]:
                problem = f"the element {written[row]!r:.40} is neither a load nor a generator"
                return problem, "Write load or generator, perhaps with an id, or leave it empty"
            problem = f"only a p or q without a branch can be of the element {written[row]!r:.40}"
            return problem, "Leave the element empty"

        if self._in_use is None and written.null_count() < len(written):
            self._in_use = not unfit.any()
            if not self._in_use:
                row = int(unfit.argmax())
                problem, remedy = explain(row)
                other = "" if "branch" in chunk else ". If it gives the branch, name it `branch`"
                message = f"the column `element` is ignored, as {problem}. {remedy}{other}"
                self._table.warn(chunk[LINE][row], message)
        if not self._in_use:
            return None
        chunk.refuse(unfit, explain)
        return written.set(pl.Series(unfit | ~of_power), None)

    def locate(self, chunk: Chunk, written: pl.Series, bus: Ints) -> tuple[Ints, Ints]:
        """Each row's element and injector. One that has an id fills in a missing `bus`."""
        parts = written.str.extract_groups(_ELEMENT).struct.unnest()
        word, given = parts.to_series(0).str.to_lowercase(), blanked(chunk["element_id"])
        name = given.fill_null(parts.to_series(1)).fill_null(parts.to_series(2))
        element = np.where(word.eq_missing("load").to_numpy(), Element.LOAD, Element.GENERATOR)
        element = np.where(word.is_null().to_numpy(), Element.NONE, element).astype(np.int32)
        injector = np.full(len(bus), ALL_AT_BUS, np.int32)
        for one in (Element.LOAD, Element.GENERATOR):
            rows = np.flatnonzero((element == one) & name.is_not_null().to_numpy())
            injectors = injectors_of(self._grid, one)
            if len(rows):
                found = self._find(chunk.take(rows), one, word[rows], name[rows], bus[rows])
                known = found != NOT_FOUND
                injector[rows] = found
                bus[rows[known]] = self._grid.buses.first_conductor[injectors.bus[found[known]]]
        return element, injector

    def on_phase(self, chunk: Chunk, places: dict[str, Ints], conductor: Ints) -> Ints:
        """Move each named unit to its leg at the meter's conductor. A total keeps the first."""
        injector = places["injector"].copy()
        for one in (Element.LOAD, Element.GENERATOR):
            legs = injectors_of(self._grid, one)
            back = self._grid.buses.conductor(legs.bus, legs.return_phase)
            named = (places["element"] == one) & (injector != ALL_AT_BUS)
            rows = np.flatnonzero(named & (places["across"] != TOTAL))
            leg_at = {
                (name, end): k
                for ends in (back, legs.bus)
                for k, (name, end) in enumerate(zip(legs.id, ends.tolist(), strict=True))
            }
            wanted = zip(legs.id[injector[rows]], conductor[rows].tolist(), strict=True)
            found = np.array([leg_at.get(key, NOT_FOUND) for key in wanted], np.int32)
            chunk.take(rows).refuse(
                found == NOT_FOUND,
                lambda _: ("the grid has this unit on another phase", "Correct one or the other"),
            )
            injector[rows] = found.clip(0)
        return injector

    def _find(
        self, chunk: Chunk, element: Element, word: pl.Series, name: pl.Series, bus: Ints
    ) -> Ints:
        injectors, bus_ids = injectors_of(self._grid, element), self._grid.buses.id
        at = self._grid.buses.first_conductor[injectors.bus]
        if element not in self._indices:
            self._indices[element] = IdIndex(pl.Series(injectors.id.tolist(), dtype=pl.String))
        index, found = self._indices[element], np.full(len(bus), NOT_FOUND, np.int32)
        here = pl.Series(bus_ids[bus].tolist(), dtype=pl.String).set(pl.Series(bus == NO_BUS), None)
        # The word may be part of the id, as in pandapower's; PSS/E's count within their bus.
        with_word = word.replace("generator", "gen") + " " + name
        for spelling in (name, chunk["element"], with_word, here + "-" + name):
            entry = index.find(spelling)
            while len(rows := np.flatnonzero((entry != NOT_FOUND) & (found == NOT_FOUND))):
                single = (index.following[entry[rows]] == NOT_FOUND) | self._grid.multiphase
                alone = (bus[rows] == NO_BUS) & single
                fits = rows[alone | (at[entry[rows]] == bus[rows])]
                found[fits] = entry[fits]
                entry[rows] = np.where(bus[rows] == NO_BUS, NOT_FOUND, index.following[entry[rows]])

        def explain(row: int) -> tuple[str, str]:
            kind, where = element.name.lower(), "" if here[row] is None else f" at bus {here[row]}"
            there = injectors.id[(at == bus[row]) | (bus[row] == NO_BUS)].tolist()
            remedy = f"Use one of {name_some(there)}, or" if there else "Check the bus, or"
            problem = f"the grid has no single {kind} {name[row]!r:.40}{where}"
            return problem, f"{remedy} write `{kind}` alone for all at the bus"

        chunk.refuse(found == NOT_FOUND, explain)
        return found


def injectors_of(grid: Grid, element: int) -> Injectors:
    return grid.loads if element == Element.LOAD else grid.generators


def name_elements(grid: Grid, element: Ints, injector: Ints | None) -> pl.Series:
    """The `element` column that reads back as these."""
    names = np.array([None, "load", "generator"], object)[element]
    for one in (Element.LOAD, Element.GENERATOR) if injector is not None else ():
        rows = np.flatnonzero((element == one) & (injector != ALL_AT_BUS))
        names[rows] += " " + injectors_of(grid, one).id[np.asarray(injector)[rows]]
    return pl.Series(names.tolist(), dtype=pl.String)
