"""Read the `phase` column: the conductor, pair or total that a meter on a feeder reads."""

from __future__ import annotations

import re

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.grid.model import Grid
from distlav.grid.phases import GROUND, phase_names
from distlav.io.readings.units import TYPE_NAMES
from distlav.io.tables.cells import blanked
from distlav.io.tables.table import Chunk
from distlav.meters.combined import element_at
from distlav.meters.readings import AT_BUS, TOTAL, Kind

_NUMBERS = {
    **dict.fromkeys(("a", "1", "l1", "s1"), 1),
    **dict.fromkeys(("b", "2", "l2", "s2"), 2),
    **dict.fromkeys(("c", "3", "l3"), 3),
    **dict.fromkeys(("n", "4"), 4),
    **dict.fromkeys(("g", "0"), GROUND),
}
_ONE = "|".join(_NUMBERS)
_PAIR = re.compile(rf"(?:phase|ph)?({_ONE})(?:[-.,/_]?({_ONE}))?")
_TOTALS = {"abc", "abcn", "123", "1.2.3", "total", "sum", "all", "3ph"}
_UNSAID, _UNKNOWN = -1, -2


class PhaseReader:
    """Moves meters from their bus's first conductor, and their element's first branch."""

    def __init__(self, grid: Grid) -> None:
        self._grid, buses = grid, grid.buses
        self._further = {str(phase): phase for phase in set(buses.phase[~buses.internal].tolist())}
        self._count = np.bincount(buses.first_conductor, minlength=len(buses))

    def read(
        self, chunk: Chunk, kind: Ints, bus: Ints, branch: Ints, rows: Mask
    ) -> tuple[Ints, Ints, Ints]:
        """The conductor, branch and `across` of the chosen rows. The others keep theirs."""
        written = blanked(chunk["phase"]).fill_null("")
        spellings, which = np.unique(written.to_numpy().astype(str), return_inverse=True)
        first, second = np.array([*map(self._parse, spellings)], np.int32).reshape(-1, 2)[which].T
        met, at = self._met(bus, branch)
        power, lone = (kind == Kind.P) | (kind == Kind.Q), met.sum(axis=1) == 1
        total = (
            (first == _UNSAID) & ((second == TOTAL) | power) & (kind > Kind.VA) & (kind < len(Kind))
        )

        conductor = self._grid.buses.conductor(bus, first)
        leading = at[np.arange(len(bus)), met.argmax(axis=1)]
        conductor = np.where(total | (lone & (first == _UNSAID)), leading, conductor)
        other = self._grid.buses.conductor(bus, second)
        fits = (met & (at == conductor[:, None])).any(axis=1)
        fits &= (second <= 0) | ((other >= 0) & (other != conductor))

        def explain(row: int) -> tuple[str, str]:
            grid = self._grid
            where = f"bus {grid.buses.id[bus[row]]}"
            if branch[row] != AT_BUS:
                where = f"{grid.branches.id[branch[row]]} at {where}"
            offered = ", ".join(phase_names(grid.buses.phase[at[row, met[row]]]))
            remedy = f"Give `phase` as one of {offered}" + ("" if lone[row] else ", or a pair")
            if first[row] == _UNSAID:
                return f"a reading of {TYPE_NAMES[kind[row]]} needs a phase", remedy
            return f"{where} has no phase {written[row]!r:.20}", remedy

        chunk.refuse(rows & ~fits, explain)
        rows = rows & fits
        bus, across = np.where(rows, conductor, bus), np.where(total, TOTAL * ~lone, second.clip(0))
        moved = rows & (branch != AT_BUS)
        branch = np.where(moved, element_at(self._grid, branch, bus), branch)
        return bus.astype(np.int32), branch.astype(np.int32), (across * rows).astype(np.int32)

    def _parse(self, spelling: str) -> tuple[int, int]:
        text = re.sub(r"\s", "", spelling.lower())
        if not text or text in _TOTALS:
            return _UNSAID, TOTAL if text else 0
        if (whole := text.removesuffix(".0")) in self._further:
            return self._further[whole], 0
        if match := _PAIR.fullmatch(text):
            return _NUMBERS[match[1]], _NUMBERS[match[2] or "g"]
        return _UNKNOWN, 0

    def _met(self, bus: Ints, branch: Ints) -> tuple[Mask, Ints]:
        """For each row, its bus's conductors, and which of them its element meets."""
        buses, places = self._grid.buses, np.arange(self._count.max())
        at = (bus[:, None] + places).clip(max=len(buses) - 1)
        met = (places < self._count[bus, None]) & ~buses.internal[at]
        on_branch = element_at(self._grid, branch.repeat(len(places)), at.ravel()) >= 0
        return met & ((branch == AT_BUS)[:, None] | on_branch.reshape(at.shape)), at
