"""Write a folder for each area of a whole case."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from distlav.areas.area import cut_area
from distlav.core.arrays import Ints
from distlav.core.errors import DistlavError, file_error, name_some, warn
from distlav.dispatch.case import check_areas, check_case, settled_partition
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE, Topology
from distlav.io.grid_json import write_grid_json
from distlav.io.grids import read_grid
from distlav.io.readings.write import write_measurements, write_series
from distlav.io.series import Series
from distlav.io.tables.write import write_csv
from distlav.meters.readings import Measurements, no_meters
from distlav.output.folder import TABLE_FORMATS, writing_to
from distlav.partition.model import Partition

_UNFIT_FOR_A_FOLDER = re.compile(r'[/\\:*?"<>|\x00-\x1f]|^[. ]|[. ]$|^$')


def split(
    grid: Any,
    readings: Measurements | Series | None,
    out: str | PathLike[str],
    *,
    areas: int | None = None,
    partition: Partition | None = None,
    seed: int = 0,
    format: str = "csv",
) -> list[Path]:
    """Write each area's grid and readings into a folder under `out`, and return those folders.

    `areas`, `partition` and `seed` give the areas that they give an `Estimator`. `format` is that
    of the readings: "csv" or "parquet".
    """
    grid, out = grid if isinstance(grid, Grid) else read_grid(grid), Path(out)
    series = readings if isinstance(readings, Series) else None
    meters = readings.meters if isinstance(readings, Series) else readings
    check_areas(areas, partition)
    if areas is None and partition is None:
        raise DistlavError("say how to split the grid. Give a number of `areas`, or a `partition`.")
    if format not in TABLE_FORMATS:
        raise DistlavError(f"there is no format {format!r}. Use csv or parquet.")
    check_case(grid, no_meters() if meters is None else meters)
    partition = settled_partition(grid, meters, partition or areas or 1, seed).by_name()[0]
    numbers = _areas_to_write(partition)
    grid = _with_settled_references(grid, partition)
    meters = no_meters() if meters is None else meters

    with writing_to(out):
        if taken := sorted(path.name for path in out.glob("*/") if path.name[0] != "."):
            problem = f"it already holds the folders {name_some(taken)}, which would count as areas"
            raise file_error(out, None, problem, "Remove them, or choose another --out")
        out.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=out))
        try:
            for number in numbers:
                folder = draft / partition.names[number]
                _write_area(folder, grid, meters, series, partition, number, format)
            return [(draft / name).rename(out / name) for name in partition.names[numbers]]
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _areas_to_write(partition: Partition) -> list[int]:
    names = partition.names.tolist()
    if unfit := [repr(name) for name in names if _UNFIT_FOR_A_FOLDER.search(name)]:
        raise DistlavError(
            f"a folder cannot be named after area {name_some(unfit)}. Rename the area, without "
            '/ \\ : * ? " < > |, and without a dot at either end.'
        )
    if len({name.casefold() for name in names}) < len(names):
        raise DistlavError("two areas have the same name. Give each its own.")
    filled = np.bincount(partition.area, minlength=len(names)) > 0
    if not filled.all():
        empty = name_some(partition.names[~filled].tolist())
        warn(f"area {empty} has no bus of its own, and gets no folder")
    return np.flatnonzero(filled).tolist()


def _with_settled_references(grid: Grid, partition: Partition) -> Grid:
    """Mark each island's reference so that it is also the first one by the areas' names."""
    topology = Topology.of(grid)
    live = np.flatnonzero(topology.node != NO_NODE)
    leader = topology.reference_bus[topology.island[topology.node[live]]]
    reference, area = grid.buses.reference.copy(), partition.area
    earlier = area[live] < area[leader]
    reference[live[earlier]], reference[leader[earlier]] = False, True
    return replace(grid, buses=replace(grid.buses, reference=reference))


def _write_area(
    folder: Path,
    grid: Grid,
    meters: Measurements,
    series: Series | None,
    partition: Partition,
    number: int,
    table_format: str,
) -> None:
    rows = np.flatnonzero(partition.area[meters.bus] == number)
    share = cut_area(grid, meters.select(rows), partition, number)
    area, path = share.area, folder / f"readings.{table_format}"
    folder.mkdir()
    write_grid_json(share.part.grid, folder / "grid.json")
    listed = np.unique(area.grid.buses.first_conductor)  # star points too, which may be far ends
    areas = {
        "bus": area.grid.buses.id[listed],
        "area": partition.names[area.partition.area[listed]],
    }
    write_csv(areas, folder / "areas.csv")
    if not len(rows) and area.readings.settings is None:
        return
    if series is None:
        write_measurements(path, area.grid, area.readings)
    else:
        write_series(path, area.grid, _snapshots(series, area.readings, rows, share.settings))


def _snapshots(
    series: Series, meters: Measurements, rows: Ints, settings: Ints
) -> Iterator[tuple[str, Measurements]]:
    for snapshot in series:
        readings = replace(meters, value=snapshot.value[rows], sigma=snapshot.sigma[rows])
        if meters.settings is not None and snapshot.settings is not None:
            in_force = meters.settings.with_values(snapshot.settings.value[settings])
            readings = replace(readings, settings=in_force)
        yield snapshot.time, readings
