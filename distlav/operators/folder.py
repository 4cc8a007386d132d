"""Reading one area's folder."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distlav.areas.area import Area, cut_area
from distlav.core.arrays import Ints, Texts
from distlav.core.errors import DistlavError, file_error, name_some, warn
from distlav.grid.model import Grid
from distlav.grid.rebase import rebased
from distlav.grid.topology import kept_together
from distlav.io.grids import read_case
from distlav.io.partitions import read_partition
from distlav.io.series import Series, open_readings
from distlav.meters.readings import Kind, Measurements, no_meters
from distlav.partition.model import Partition

_AREAS = "areas.csv"
_LEFTOVERS = (".bak", ".tmp", ".swp", ".orig", ".old", "~")  # of editors


@contextlib.contextmanager
def in_area(name: str) -> Iterator[None]:
    """Say whose bad input it is."""
    try:
        yield
    except DistlavError as error:
        raise DistlavError(f"area {name}: {error}") from None


@dataclass(frozen=True, eq=False)
class Folder:
    """What an operator's files hold."""

    name: str
    files: list[Path]
    grid: Grid
    partition: Partition  # with the names that its own file gives
    meters: Measurements
    series: Series | None

    @classmethod
    def read(cls, name: str, path: Path, options: Mapping[str, Any]) -> Folder:
        """`options` are the keywords of `read_series`."""
        if not path.is_dir():
            raise file_error(path, None, "there is no such folder", "Check the path")
        grids, tables, points = (_files(path, p) for p in ("grid.*", "readings*.*", "points.*"))
        if len(grids) != 1:
            found = f"it holds {name_some([g.name for g in grids]) or 'no file named grid.*'}"
            raise file_error(path, None, found, "Keep one grid file in an area's folder")
        grid, meters = read_case(grids[0])
        partition = read_partition(path / _AREAS, grid)
        if points and tables:
            options = {**options, "points": points[0]}
        readings = open_readings(tables, grid, **options) if tables else meters
        if readings is None:
            warn(f"area {name} has no readings: {path} holds no file named readings*.*")
            readings = no_meters()
        series = readings if isinstance(readings, Series) else None
        meters = readings.meters if isinstance(readings, Series) else readings
        files = [*grids, path / _AREAS, *tables, *points]
        return cls(name, files, replace(grid, name=name), partition, meters, series)

    def area(self, names: Texts, base_mva: float) -> tuple[Area, Ints]:
        """As one of the job's areas, on its base. Also which of the file's settings are its own."""
        number = names.tolist().index(self.name)
        partition = Partition(self._numbers(names)[self.partition.area], names)
        own, grid, meters = partition.area == number, self.grid, self.meters
        if not own.any():
            problem = f"no bus lies in area {self.name}"
            raise file_error(self.files[1], None, problem, "Name the folder as this file names it")
        if len(abroad := np.flatnonzero(~own[meters.bus])):
            bus = meters.bus[abroad[0]]
            raise DistlavError(
                f"meter {name_some(meters.ids(abroad).tolist())} is not at one of its own buses "
                f"(bus {grid.buses.id[bus]} lies in area "
                f"{self.partition.names[self.partition.area[bus]]}). Move it to that area's folder."
            )
        self._check_neighbours(partition, own)
        if grid.multiphase and len(
            cut := np.flatnonzero(kept_together(grid, own.astype(int)) != own)
        ):
            raise DistlavError(
                f"its border at bus {grid.buses.id[cut[0]]} runs through a transformer or a closed "
                "switch. With phases, only a line can be a tie: move the border in areas.csv."
            )
        if grid.base_mva != base_mva:
            growth = np.where(
                np.isin(meters.kind, (Kind.P, Kind.Q, Kind.IM)), grid.base_mva, base_mva
            )
            meters = replace(meters, scale=meters.scale * (growth / base_mva))
            grid = rebased(grid, base_mva)
        share = cut_area(grid, meters, partition, number)
        return replace(share.area, precedence=None), share.settings

    def _numbers(self, names: Texts) -> Ints:
        """Of the areas that the file names; −1 for one that is not in the job."""
        number = {name.casefold(): k for k, name in enumerate(names)}
        return np.array([number.get(name.casefold(), -1) for name in self.partition.names], "i4")

    def _check_neighbours(self, partition: Partition, own: np.ndarray) -> None:
        f, t = self.grid.branches.from_bus, self.grid.branches.to_bus
        far = np.r_[t[own[f]], f[own[t]]]
        if len(missing := far[partition.area[far] < 0]):
            absent = name_some(
                self.partition.names[np.unique(self.partition.area[missing])].tolist()
            )
            raise DistlavError(
                f"it has ties to area {absent} (as to bus {self.grid.buses.id[missing[0]]}), but "
                f"the job has only the areas {name_some(partition.names.tolist())}. Add that "
                f"neighbour's folder, or correct its name in {self.files[1]}."
            )


def _files(folder: Path, pattern: str) -> list[Path]:
    found = folder.glob(pattern)
    return sorted(path for path in found if not path.name.lower().endswith(_LEFTOVERS))
