"""Turn a table of readings into meters, one chunk at a time, checking every row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints, Mask, Texts
from distlav.core.errors import warn
from distlav.io.readings.units import DEFAULT_SIGMA, UNITS, read_scales
from distlav.io.tables.cells import NOTHING, shared_texts
from distlav.io.tables.numbers import NumberReader
from distlav.io.tables.table import LINE, SCREENFUL, Explain, InputTable, Schema
from distlav.meters.locate import NOT_FOUND, Located, Locator
from distlav.meters.readings import AT_BUS, KIND_NAMES, Kind, Measurements

LAYOUT = Schema(
    required=("type", "bus", "value"),
    optional=("id", "branch", "to_bus", "circuit", "sigma", "unit", "time", "date", "device"),
    numeric=("value", "sigma"),
    aliases={
        "kind": "type",
        "busid": "bus",
        "frombus": "bus",
        "meterid": "id",
        "branchid": "branch",
        "ckt": "circuit",
        "stddev": "sigma",
        "units": "unit",
        "timestamp": "time",
        "datetime": "time",
    },
    lookalikes={
        "branch": r"branch|^line|^element|^trafo|^transformer",
        "to_bus": r"^to\b|^to_|bus.?(to|2)",
        "sigma": r"sigma|^std|deviation|variance|σ",
        "unit": r"unit",
        "time": r"time",
    },
)
SWITCHED_OFF = 1e30  # a sigma from here up means infinity, and its square cannot overflow
LARGEST_VALUE = 1e100


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a table. Ids and times stay in polars, which holds millions cheaply."""

    readings: Measurements  # without ids
    line: Ints
    id: pl.Series  # null where there is none
    time: pl.Series | None  # as written


def read_rows(table: InputTable, locator: Locator) -> Iterator[Rows]:
    """Yield good chunks. At the end, raise one error for all the bad rows."""
    reader = _RowReader(table, locator)
    count = 0
    for chunk in table.chunks:
        count += len(chunk)
        if len(chunk):
            rows = reader.read(chunk)
            if not len(table.faults):
                yield rows
        if len(table.faults) > SCREENFUL:
            break
    table.faults.raise_any()
    if not count:
        remedy = "Add one row a reading, or copy the file again if it is cut off"
        raise table.faults.error(None, "there are no readings under the header", remedy)
    if reader.without_sigma:
        warn(
            f"{table.faults.name}: no sigma is given for {reader.without_sigma:,} of {count:,} "
            f"readings. The defaults are {DEFAULT_SIGMA[Kind.VM]:g} pu for voltages, "
            f"{DEFAULT_SIGMA[Kind.P] * locator.grid.base_mva:g} MW or MVAr for powers, "
            f"{DEFAULT_SIGMA[Kind.IM]:g} pu for currents and "
            f"{np.degrees(DEFAULT_SIGMA[Kind.VA]):g}° for angles."
        )


class _RowReader:
    """A row with a fault goes on with stand-in values, so that the other rows are still checked."""

    def __init__(self, table: InputTable, locator: Locator) -> None:
        self.table, self.locator = table, locator
        self.numbers = NumberReader(table)
        self.without_sigma = 0
        self.timed: bool | None = None
        self.chunk = pl.DataFrame()

    def read(self, chunk: pl.DataFrame) -> Rows:
        self.chunk = chunk
        kind = self._kinds()
        buses = self.locator.buses(chunk["bus"])
        self._refuse(buses.failed, buses.explain)
        bus = buses.position.clip(0)
        branch = self._branches(bus)
        branch[(kind == Kind.VM) | (kind == Kind.VA)] = AT_BUS  # the same on each of its branches
        scale = self._scales(kind, bus)
        value, sigma = self._values(kind, scale)
        readings = Measurements(kind, bus, branch, value, sigma, scale, device=self._devices())
        return Rows(readings, chunk[LINE].to_numpy(), self._column("id"), self._times())

    def _column(self, name: str) -> pl.Series:
        if name in self.chunk:
            return self.chunk[name]
        return pl.repeat(None, len(self.chunk), dtype=pl.String, eager=True).alias(name)

    def _refuse(self, bad: Mask, explain: Explain) -> None:
        self.table.faults.add(self.chunk[LINE].to_numpy(), bad, explain)

    def _refuse_among(self, rows: Ints, located: Located) -> None:
        self.table.faults.add(self.chunk[LINE].to_numpy()[rows], located.failed, located.explain)

    def _kinds(self) -> Ints:
        written, kinds = self.chunk["type"], pl.Enum(KIND_NAMES.tolist())
        kind = written.cast(kinds, strict=False)
        if kind.has_nulls():
            kind = written.str.to_lowercase().cast(kinds, strict=False)

        def explain(row: int) -> tuple[str, str]:
            remedy = f"Use one of {', '.join(KIND_NAMES)}"
            if written[row] is None:
                return "the type is missing", f"{remedy}, or remove a row that is not a reading"
            return f"the type {written[row]!r:.40} is unknown", remedy

        self._refuse(kind.is_null().to_numpy(), explain)
        return kind.to_physical().cast(pl.Int32).fill_null(Kind.P.value).to_numpy(writable=True)

    def _branches(self, bus: Ints) -> Ints:
        branch = np.full(len(bus), AT_BUS, np.int32)
        names = self._column("branch")
        rows = np.flatnonzero(names.is_not_null().to_numpy())
        if len(rows):
            located = self.locator.branches(bus[rows], names.gather(rows))
            branch[rows] = _allowing_nothing(located, names.gather(rows))
            self._refuse_among(rows, Located(branch[rows], located.explain))
        if "to_bus" in self.chunk:
            self._follow_to_bus(bus, branch)
        return branch

    def _follow_to_bus(self, bus: Ints, branch: Ints) -> None:
        """Fill in the branches that `to_bus` names, and check it against those already named."""
        located = self.locator.buses(self.chunk["to_bus"])
        to_bus = _allowing_nothing(located, self.chunk["to_bus"])
        self._refuse(to_bus == NOT_FOUND, located.explain)

        both = np.flatnonzero((to_bus >= 0) & (branch >= 0))
        far_end = self.locator.branches(to_bus[both], self._column("branch").gather(both))
        self._refuse_among(both, far_end)

        rows = np.flatnonzero((to_bus >= 0) & (branch == AT_BUS))
        circuit = self._column("circuit").gather(rows).str.strip_chars("' ")  # as PSS/E quotes it
        circuit = circuit.set(circuit.is_in(["NA", "nan", "NaN", "-"]).fill_null(False), None)
        between = self.locator.branches_between(bus[rows], to_bus[rows], circuit)
        self._refuse_among(rows, between)
        branch[rows] = between.position

    def _scales(self, kind: Ints, bus: Ints) -> Floats:
        grid, units = self.locator.grid, self.chunk.get_column("unit", default=None)
        scale = read_scales(grid, kind, bus, units)

        def explain(row: int) -> tuple[str, str]:
            if scale[row] == 0 and units is not None:
                problem = f"{units[row]!r:.40} is not a unit of {KIND_NAMES[kind[row]]}"
                return problem, f"Use one of {', '.join(UNITS[Kind(kind[row])])}"
            problem = f"the grid gives bus {grid.buses.id[bus[row]]} no base voltage"
            return problem, "Give the reading per unit, with `unit` pu, or add the base kV"

        usable = np.isfinite(scale) & (scale > 0)
        self._refuse(~usable, explain)
        return np.where(usable, scale, 1.0)

    def _values(self, kind: Ints, scale: Floats) -> tuple[Floats, Floats]:
        if "sigma" in self.chunk:
            value, sigma = self.numbers.read(self.chunk, ["value", "sigma"])
            self._refuse_cut_sigma(value, sigma)
        else:
            (value,), sigma = self.numbers.read(self.chunk, ["value"]), np.full(len(kind), np.nan)
        remedy = "Leave it empty if the meter did not report"
        self._refuse(
            np.abs(value) > LARGEST_VALUE,
            lambda row: (f"the value {value[row]:g} is not a finite reading", remedy),
        )
        advice = "Give a standard deviation: 0 for an exact reading, inf to switch the meter off"
        self._refuse(sigma < 0, lambda row: (f"the sigma {sigma[row]:g} is negative", advice))
        sigma[sigma >= SWITCHED_OFF] = np.inf
        missing = np.isnan(sigma)
        self.without_sigma += int(np.sum(missing & ~np.isnan(value)))
        sigma[missing] = DEFAULT_SIGMA[kind[missing]] / scale[missing]
        return value, sigma

    def _refuse_cut_sigma(self, value: Floats, sigma: Floats) -> None:
        """A cut through 0.004 leaves 0, which would make a noisy reading exact."""
        if self.table.unended_column == "sigma":
            last = self.chunk[LINE].to_numpy() == self.table.unended_line
            problem = "the file stops with no line end, and its last sigma looks cut off"
            remedy = "Copy the file again, or end the line if it is whole"
            self._refuse(last & ~(sigma > 0) & (np.abs(value) > 0), lambda _: (problem, remedy))

    def _devices(self) -> Texts | None:
        names = self._column("device")
        names = names.set(names.str.to_lowercase().is_in(NOTHING).fill_null(False), None)
        return None if names.null_count() == len(names) else shared_texts(names)

    def _times(self) -> pl.Series | None:
        parts = [self.chunk[name] for name in ("date", "time") if name in self.chunk]
        parts = [part for part in parts if part.null_count() < len(part)]
        if self.timed is None:
            self.timed = bool(parts)
        times = parts[-1] if parts else self._column("time")
        if len(parts) == 2:
            day = parts[0].str.replace(r"[ T]00:00:00(\.0*)?$", "")  # as a spreadsheet holds a date
            whole = times.str.contains(r"^[0-9]{1,2}:").not_().fill_null(True)
            times = times.zip_with(whole, day + " " + times)
        remedy = "Give every row a time; readings that always hold go in a file without times"
        self._refuse(
            times.is_null().to_numpy() == self.timed,
            lambda _: ("some rows have a time and others have none", remedy),
        )
        return times if self.timed else None


def _allowing_nothing(located: Located, names: pl.Series) -> Ints:
    """The positions, with AT_BUS where a cell that names nothing is empty or says `n/a`."""
    position, failed = located.position.copy(), np.flatnonzero(located.failed)
    nothing = names.gather(failed).fill_null("").str.to_lowercase().is_in(NOTHING)
    position[failed[nothing.to_numpy()]] = AT_BUS
    return position
