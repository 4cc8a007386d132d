"""Write readings so that reading them back gives the same meters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from distlav.core.errors import file_error
from distlav.grid.model import Grid
from distlav.grid.phases import phase_names
from distlav.io.readings.elements import name_elements
from distlav.io.readings.units import name_units
from distlav.io.tables.table import CHUNK_ROWS
from distlav.io.tables.write import to_frame, whole_file, write_csv, write_parquet
from distlav.meters.readings import (
    AT_BUS,
    KIND_NAMES,
    Element,
    Measurements,
    default_scale,
    meter_phases,
)
from distlav.meters.settings import NO_BUS, SETTING_NAMES, Setting, Settings


def write_measurements(path: str | PathLike[str], grid: Grid, readings: Measurements) -> None:
    """Write one snapshot, as Parquet if the name ends in .parquet and otherwise as CSV."""
    _write(Path(path), Tabulator(grid).frames(readings))


def write_series(
    path: str | PathLike[str], grid: Grid, snapshots: Iterable[tuple[str, Measurements]]
) -> None:
    """Write each (time, readings) as it comes. The first snapshot sets the columns."""
    tabulator = Tabulator(grid)
    frames = (
        frame.select(pl.lit(str(time)).alias("time"), pl.all())
        for time, readings in snapshots
        for frame in tabulator.frames(readings)
    )
    _write(Path(path), frames)


class Tabulator:
    """Turns readings into the rows of a table."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.types = pl.Series(KIND_NAMES.tolist())
        self.buses = pl.Series(grid.buses.id.tolist(), dtype=pl.String)
        self.branches = pl.Series([None, *grid.branches.id.tolist()], dtype=pl.String)

    def frames(self, readings: Measurements) -> Iterator[pl.DataFrame]:
        usual = default_scale(self.grid, readings.kind, readings.bus)
        with_units = not np.allclose(np.abs(readings.scale), usual, 1e-14, 0)
        for start in range(0, max(len(readings), 1), CHUNK_ROWS):
            yield self._frame(readings, slice(start, start + CHUNK_ROWS), with_units)
        if readings.settings is not None:
            yield self._settings(readings.settings, with_ids=readings.id is not None)

    def _settings(self, settings: Settings, with_ids: bool) -> pl.DataFrame:
        at = settings.bus.copy()
        winding = (at == NO_BUS) & (settings.kind != Setting.STATUS)  # which a bus must pick
        at[winding] = self.grid.branches.from_bus[settings.branch[winding]]
        bus = self.buses.gather(at).set(pl.Series(at == NO_BUS), None)
        phase = phase_names(self.grid.buses.phase[at] * (settings.bus != NO_BUS))
        return to_frame(
            {
                **({"id": settings.id} if with_ids else {}),
                "type": SETTING_NAMES[settings.kind],
                "bus": bus,
                "branch": self.branches.gather(settings.branch - AT_BUS),
                "value": settings.value,
                **({"phase": phase} if self.grid.multiphase else {}),
            }
        )

    def _frame(self, readings: Measurements, rows: slice, with_units: bool) -> pl.DataFrame:
        kind, bus, scale = readings.kind[rows], readings.bus[rows], readings.scale[rows]
        factor, sign, extra = np.ones(len(kind)), np.sign(scale), {}
        if with_units:
            # A scale that no unit has is written as per unit or radians.
            unit = name_units(self.grid, kind, bus, np.abs(scale))
            factor = np.where(unit.is_null().to_numpy(), np.abs(scale), 1.0)
            extra["unit"] = unit.fill_null(name_units(self.grid, kind, bus, np.ones(len(kind))))
        if self.grid.multiphase:
            some = readings.select(np.arange(len(readings))[rows])
            extra["phase"] = pl.Series(meter_phases(self.grid, some).tolist(), dtype=pl.String)
        if readings.device is not None:
            extra["device"] = pl.Series(readings.device[rows].tolist(), dtype=pl.String)
        if readings.element is not None:
            injector = None if readings.injector is None else readings.injector[rows]
            extra["element"] = name_elements(self.grid, readings.element[rows], injector)
            sign[readings.element[rows] == Element.LOAD] *= -1
        return to_frame(
            {
                **({} if readings.id is None else {"id": readings.id[rows]}),
                "type": self.types.gather(kind),
                "bus": self.buses.gather(bus),
                "branch": self.branches.gather(readings.branch[rows] - AT_BUS),
                "value": readings.value[rows] * factor * sign,
                "sigma": readings.sigma[rows] * factor,
                **extra,
            }
        )


def _write(path: Path, frames: Iterator[pl.DataFrame]) -> None:
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xml"):
        problem = f"readings are not written as {suffix}"
        raise file_error(path, None, problem, "End the name in .csv or .parquet")
    with whole_file(path) as file:
        batches = _batches(path, frames)
        if suffix == ".parquet":
            write_parquet(batches, file)
        else:
            for number, batch in enumerate(batches):
                write_csv(batch.to_dict(), file, header=number == 0)


def _batches(path: Path, frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Gather small frames into chunks, all with the columns of the first."""
    first = next(frames, None)
    if first is None:
        raise file_error(path, None, "there are no snapshots to write", "Give at least one")
    batch, size = [first], len(first)
    for frame in frames:
        if new := set(frame.columns) - set(first.columns):
            problem = f"a later snapshot needs the column {min(new)}, which the first lacks"
            raise file_error(path, None, problem, "Give all snapshots ids and units alike")
        if size >= CHUNK_ROWS:
            yield pl.concat(batch, how="diagonal")
            batch, size = [first.clear()], 0
        batch.append(frame)
        size += len(frame)
    yield pl.concat(batch, how="diagonal")
