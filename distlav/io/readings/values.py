"""Read the values and sigmas of rows whose places are known."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.errors import name_some
from distlav.grid.model import Grid
from distlav.io.readings.quality import NO_VALUE, SUSPECT_WIDENING, Grade, Grader
from distlav.io.readings.units import DEFAULT_SIGMA, FIRST_SETTING
from distlav.io.tables.cells import blanked
from distlav.io.tables.distinct import Distinct
from distlav.io.tables.numbers import NumberReader
from distlav.io.tables.table import LINE, Chunk, InputTable
from distlav.meters.readings import Kind
from distlav.meters.settings import Setting

SWITCHED_OFF = 1e30  # a sigma from here up means infinity, and its square cannot overflow
LARGEST_VALUE = 1e100
_MOST_RATIO_CHANGE = 2.0  # from the grid file's; beyond it lies a percentage or a position
_MOST_TEXTS = 100

_LIKE_A_NUMBER = r"^[(<>~'\"]?\s*[+\-−–＋－]?\s*[.,]?\d|^=|^[+\-−]?∞"
_STATES = {"closed": 1, "close": 1, "open": 0, "opened": 0, "tripped": 0}
_BITS = {"true": 1, "on": 1, "false": 0, "off": 0}  # stored values, which a map may invert


class ValueReader:
    """Reads the chunks of one table. `places` has the place of each row."""

    def __init__(self, table: InputTable, grid: Grid, grader: Grader, forecast: bool) -> None:
        self._forecast = forecast
        self._table, self._grid, self._grader = table, grid, grader
        self._numbers = NumberReader(table)
        self._sigmas = SigmaReader(table, grid)
        self._texts: Counter[str] = Counter()
        self._first_text: tuple[int, str | None] | None = None  # its line and tag

    def read(self, chunk: Chunk, places: pl.DataFrame) -> tuple[Floats, Floats]:
        """The values and sigmas: a meter's in the unit of its place, a setting's in the standard.

        Where the places come from a point map, they hold the sigma, a gain and an offset.
        """
        kind, scale = places["kind"].to_numpy(), places["scale"].to_numpy()
        grade = self._grader.grade(chunk) if "quality" in chunk else np.zeros(len(chunk), np.int8)
        mapped = "gain" in places
        chunk, words = self._take_words(chunk, kind, grade == Grade.BAD, any_text=mapped)
        if mapped:
            (value,), sigma = self._numbers.read(chunk, ["value"]), places["sigma"].to_numpy()
        else:
            value, sigma = self._numbers.read(chunk, ["value", "sigma"])
            self._refuse_cut_sigma(chunk, np.where(kind < FIRST_SETTING, value, 0), sigma)
        value[grade == Grade.BAD] = np.nan
        _put_words(value, words, _BITS)
        if mapped:
            value = value * places["gain"].to_numpy() + places["offset"].to_numpy()
        else:
            if self._forecast:  # a meter's default does not suit one, so 0 stands for none
                sigma[np.isnan(sigma)] = 0
            sigma = self._sigmas.complete(chunk, sigma, kind, scale, ~np.isnan(value))
        _put_words(value, words, _STATES)
        remedy = "Leave it empty if the meter did not report"
        chunk.refuse(
            np.abs(value) > LARGEST_VALUE,
            lambda row: (f"the value {value[row]:g} is not a finite reading", remedy),
        )
        if len(rows := np.flatnonzero(grade == Grade.SUSPECT)):
            sigma = sigma.copy()
            inexact = np.where(sigma[rows] > 0, sigma[rows], _default(kind[rows], scale[rows]))
            sigma[rows] = SUSPECT_WIDENING * inexact
        if len(rows := np.flatnonzero((kind >= FIRST_SETTING) & ~np.isnan(value))):
            value[rows] *= scale[rows]
            whole = rows[np.isin(kind[rows] - FIRST_SETTING, (Setting.STATUS, Setting.TAP))]
            value[whole] = value[whole].round(9)  # 0.1 times 30 is not quite 3
            self._check_settings(chunk.take(rows), places[rows], value[rows])
        return value, sigma

    def report(self) -> None:
        """Say what was assumed."""
        self._sigmas.report()
        self._grader.report()
        if self._first_text:
            line, tag = self._first_text
            texts = name_some([f"{text!r:.30} ({n:,})" for text, n in self._texts.most_common()])
            first = "" if tag is None else f", first for tag {tag}"
            self._table.warn(line, f"text in place of a value counts as no report{first}: {texts}")

    def _take_words(
        self, chunk: Chunk, kind: Ints, bad: Mask, any_text: bool
    ) -> tuple[Chunk, dict[str, Ints]]:
        """Empty the values that are words. Return the rows of those that give a status."""
        cells = chunk["value"]
        if cells.dtype != pl.String:
            return chunk, {}
        odd = (cells.cast(pl.Float64, strict=False).is_null() & cells.is_not_null()).arg_true()
        odd = odd.filter(~cells.gather(odd).str.contains(_LIKE_A_NUMBER))
        rows = odd.filter(blanked(cells.gather(odd)).is_not_null()).to_numpy()
        number, firsts = Distinct().number(cells.gather(rows).to_frame())
        texts = cells.gather(rows[firsts]).to_list()
        squeezed = [re.sub(r"[\W_]", "", text.lower()) for text in texts]
        usable = ~bad[rows]
        is_state = np.array([word in _STATES | _BITS for word in squeezed], bool)[number]
        is_state &= usable & (kind[rows] == FIRST_SETTING + Setting.STATUS)
        known = np.array([any_text or bool(re.fullmatch(NO_VALUE, w)) for w in squeezed], bool)
        lost = known[number] & usable & ~is_state
        for k, count in zip(*np.unique(number[lost], return_counts=True), strict=True):
            self._texts[texts[k] if len(self._texts) < _MOST_TEXTS else "others"] += int(count)
        if lost.any() and not self._first_text:
            row = int(rows[lost][0])
            self._first_text = chunk[LINE][row], chunk.tag(row)
        word = np.array(squeezed, object)[number[is_state]]
        states = {state: rows[is_state][word == state] for state in set(word)}
        emptied = bad.copy()
        emptied[rows[lost | is_state]] = True
        return chunk.with_column(cells.set(pl.Series(emptied), None)), states

    def _refuse_cut_sigma(self, chunk: Chunk, value: Floats, sigma: Floats) -> None:
        """A cut through 0.004 leaves 0, which would make a noisy reading exact."""
        if self._table.unended_column == "sigma":
            last = chunk[LINE].to_numpy() == self._table.unended_line
            problem = "the file stops with no line end, and its last sigma looks cut off"
            remedy = "Copy the file again, or end the line if it is whole"
            chunk.refuse(last & ~(sigma > 0) & (np.abs(value) > 0), lambda _: (problem, remedy))

    def _check_settings(self, chunk: Chunk, places: pl.DataFrame, value: Floats) -> None:
        kind, branch = places["kind"].to_numpy() - FIRST_SETTING, places["branch"].to_numpy()
        branches, steps = self._grid.branches, self._grid.tap_steps
        convert = "`scale` and `offset` in a point map convert a stored value"
        chunk.refuse(
            (kind == Setting.STATUS) & (value != 0) & (value != 1),
            lambda row: (f"the status is {value[row]:g}", f"Give 1 closed or 0 open; {convert}"),
        )
        rows = np.flatnonzero((kind != Setting.STATUS) & (branch >= 0))
        chunk, kind, branch, given = chunk.take(rows), kind[rows], branch[rows], value[rows]
        filed = np.abs(branches.tap[branch])
        chunk.refuse(
            branches.impedance[branch] == 0,
            lambda row: (f"branch {branches.id[branch[row]]} is a switch", "Name a transformer"),
        )
        chunk.refuse(
            (kind == Setting.RATIO)
            & ((given > filed * _MOST_RATIO_CHANGE) | (given < filed / _MOST_RATIO_CHANGE)),
            lambda row: (
                f"the ratio {given[row]:g} is far from the grid file's {filed[row]:g}",
                f"Give it per unit; {convert}",
            ),
        )

        def explain(row: int) -> tuple[str, str]:
            name, own = branches.id[branch[row]], steps.position[steps.branch == branch[row]]
            if not len(own):
                problem = f"the grid file numbers no tap positions for branch {name}"
                return problem, f"Use the type ratio or shift; {convert}"
            problem = f"branch {name} has no tap position {given[row]:g}"
            return problem, f"Give a whole number from {own.min()} to {own.max()}; {convert}"

        if (taps := kind == Setting.TAP).any():
            chunk.refuse(taps & (steps.find(branch, given) < 0), explain)


class SigmaReader:
    """Checks a table's sigmas, and gives the defaults to the meters that have none."""

    def __init__(self, table: InputTable, grid: Grid) -> None:
        self._table, self._grid = table, grid
        self._count = self._without = 0

    def complete(
        self, chunk: Chunk, sigma: Floats, kind: Ints, scale: Floats, used: Mask
    ) -> Floats:
        advice = "Give a standard deviation: 0 for an exact reading, inf to switch the meter off"
        chunk.refuse(sigma < 0, lambda row: (f"the sigma {sigma[row]:g} is negative", advice))
        sigma[sigma >= SWITCHED_OFF] = np.inf
        missing, meter = np.isnan(sigma), kind < FIRST_SETTING
        self._count += int(meter.sum())
        self._without += int(np.sum(missing & meter & used))
        sigma[missing] = _default(kind[missing], scale[missing])
        return sigma

    def report(self) -> None:
        if self._without:
            self._table.warn(
                None,
                f"no sigma is given for {self._without:,} of {self._count:,} "
                f"readings. The defaults are {DEFAULT_SIGMA[Kind.VM]:g} pu for voltages, "
                f"{DEFAULT_SIGMA[Kind.P] * self._grid.base_mva:g} MW or MVAr for powers, "
                f"{DEFAULT_SIGMA[Kind.IM]:g} pu for currents and "
                f"{np.degrees(DEFAULT_SIGMA[Kind.VA]):g}° for angles",
            )


def _default(kind: Ints, scale: Floats) -> Floats:
    return DEFAULT_SIGMA.take(kind, mode="clip") / np.abs(scale)


def _put_words(value: Floats, rows: dict[str, Ints], meanings: dict[str, int]) -> None:
    for word in rows.keys() & meanings.keys():
        value[rows[word]] = meanings[word]
