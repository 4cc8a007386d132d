"""Write simulated snapshots: their readings, area by area if asked, and the truth behind them."""

from __future__ import annotations

import dataclasses
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from distlav.grid.columns import take
from distlav.grid.model import Grid
from distlav.io.readings import write_measurements, write_series
from distlav.io.readings.export import write_export
from distlav.io.tables.write import whole_file, write_csv
from distlav.meters.readings import AT_BUS, Measurements
from distlav.partition.model import Partition
from distlav.simulation import Simulation

_MIDNIGHT = datetime(2025, 1, 1)


def readings_paths(out: Path, partition: Partition | None) -> list[Path]:
    """`meters.csv`, or `meters-North.csv` and so on. Names that would clash gain a number."""
    if partition is None:
        return [out]
    names = [re.sub(r"[^\w-]+", "_", name)[:50] for name in partition.names]
    if len({name.lower() for name in names}) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names, 1)]
    return [out.parent / f"{out.stem}-{name}{out.suffix}" for name in names]


@contextmanager
def recording(
    grid: Grid, snapshots: Iterator[Simulation], minutes: int | None
) -> Iterator[Recording]:
    """Run a simulation to its end before any file is touched. Without `minutes` it has no times."""
    with TemporaryFile() as spool:
        yield Recording(grid, snapshots, minutes, spool)


class Recording:
    """Snapshots kept on disk, so that they can be gone through once a file in constant memory."""

    def __init__(
        self, grid: Grid, snapshots: Iterator[Simulation], minutes: int | None, spool: IO[bytes]
    ) -> None:
        self._grid, self._minutes, self._spool, self._count = grid, minutes, spool, 0
        for snapshot in snapshots:
            readings = snapshot.readings
            changing = readings.value, readings.settings, snapshot.truth, snapshot.bad
            pickle.dump((*changing, snapshot.faults), spool, pickle.HIGHEST_PROTOCOL)
            self._meters, self._count = readings, self._count + 1
            self.filed, self.true_grid = snapshot.grid or grid, snapshot.true_grid or grid
        self._times_bad = np.zeros(len(self._meters), int)
        for _, snapshot in self._replay():
            self._times_bad += snapshot.bad

    def write_readings(
        self, paths: list[Path], partition: Partition | None, points: Path | None = None
    ) -> Iterator[tuple[Path, int, int]]:
        """Write a file an area, and yield each with its counts of meters and of bad readings.

        With `points`, the one file is a wide export, and that is its point map.
        """
        for area, path in enumerate(paths):
            own = slice(None) if partition is None else partition.area[self._meters.bus] == area
            meters = self._meters
            # Rows count as ids where there is no other. That spares a huge snapshot their memory.
            if partition is not None or self._minutes or path.suffix.lower() != ".parquet":
                meters = meters.select(np.arange(len(meters))[own])
            if len(meters):
                self._write_meters(path, self._own_readings(meters, own, partition, area), points)
                yield path, len(meters), int(self._times_bad[own].sum())

    def write_truth(self, path: Path) -> None:
        listed = ~self._grid.buses.internal
        self._write_table(
            path,
            lambda snapshot: {
                "bus": self._grid.buses.id[listed],
                "vm_pu": abs(snapshot.truth[listed]),
                "va_deg": np.angle(snapshot.truth[listed], deg=True),
            },
        )

    def write_bad_meters(self, path: Path) -> None:
        self._write_table(
            path, lambda snapshot: {"id": self._meters.ids(np.flatnonzero(snapshot.bad))}
        )

    def write_faults(self, path: Path) -> None:
        def columns(snapshot: Simulation) -> dict[str, np.ndarray]:
            types = {
                "element": object,
                "id": object,
                "fault": object,
                "filed": float,
                "true": float,
            }
            return {
                name: np.array([getattr(fault, name) for fault in snapshot.faults], dtype)
                for name, dtype in types.items()
            }

        self._write_table(path, columns)

    def _own_readings(
        self, meters: Measurements, own: slice | np.ndarray, partition: Partition | None, area: int
    ) -> Iterator[tuple[str, Measurements]]:
        """An area's readings at each time. A branch's settings go with its `from` end."""
        for time, snapshot in self._replay():
            settings = snapshot.readings.settings
            if settings is not None and partition is not None:
                from_bus = self._grid.branches.from_bus[settings.branch]
                mine = (
                    partition.area[np.where(settings.branch == AT_BUS, settings.bus, from_bus)]
                    == area
                )
                settings = take(settings, mine) if mine.any() else None
            value = snapshot.readings.value[own]
            yield time, dataclasses.replace(meters, value=value, settings=settings)

    def _write_meters(
        self, path: Path, timed: Iterator[tuple[str, Measurements]], points: Path | None
    ) -> None:
        if points:
            write_export(path, points, self._grid, timed)
        elif self._minutes:
            write_series(path, self._grid, timed)
        else:
            write_measurements(path, self._grid, next(timed)[1])

    def _write_table(
        self, path: Path, columns: Callable[[Simulation], dict[str, np.ndarray]]
    ) -> None:
        with whole_file(path) as file:
            for number, (time, snapshot) in enumerate(self._replay()):
                table = columns(snapshot)
                if self._minutes:
                    table = {"time": np.full(len(next(iter(table.values()))), time)} | table
                write_csv(table, file, header=number == 0)

    def _replay(self) -> Iterator[tuple[str, Simulation]]:
        self._spool.seek(0)
        for number in range(self._count):
            value, settings, truth, bad, faults = pickle.load(self._spool)
            readings = dataclasses.replace(self._meters, value=value, settings=settings)
            time = _MIDNIGHT + timedelta(minutes=number * (self._minutes or 0))
            yield time.isoformat(), Simulation(readings, truth, bad, faults=faults)
