"""Read and write partition files, which give each bus its area."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, texts
from distlav.core.errors import name_some
from distlav.grid.model import Grid
from distlav.io.grids import GridSource, as_grid
from distlav.io.tables.cells import FAILED_FORMULA
from distlav.io.tables.read import open_table
from distlav.io.tables.schema import Schema
from distlav.io.tables.table import LINE, Faults
from distlav.io.tables.write import write_csv
from distlav.meters.ids import plain_text
from distlav.meters.locate import Locator
from distlav.partition.model import Partition

_LAYOUT = Schema(required=("bus", "area"), aliases={"busid": "bus", "areaname": "area"})
_NO_AREA = -1


def read_partition(path: Any, grid: Grid | GridSource) -> Partition:
    """Read a table with the columns `bus` and `area`. Areas keep the order of their first rows."""
    grid = as_grid(grid)
    table = open_table(path, _LAYOUT)
    faults, chunks = table.faults, list(table.chunks)
    if not any(len(chunk) for chunk in chunks):
        faults.raise_any()
        raise faults.error(None, "there are no rows under the header", "Add one row a bus")
    rows = pl.concat(chunks)
    lines = rows[LINE].to_numpy()
    buses = Locator(grid).buses(rows["bus"])
    faults.add(lines, buses.failed, buses.explain)
    area_of = rows["area"]
    unnamed = area_of.str.contains(FAILED_FORMULA).fill_null(True).to_numpy()
    remedy = "Give its name or number"
    faults.add(lines, unnamed, lambda row: (f"the area is {area_of[row] or 'missing'}", remedy))

    good = ~buses.failed & ~unnamed
    listed, bus = _number_areas(rows["area"].filter(good)), buses.position[good]
    _refuse_conflicts(grid, bus, listed, lines[good], faults)
    faults.raise_any()

    area = np.full(len(grid.buses), _NO_AREA, np.int32)
    area[grid.buses.first_conductor[bus]] = listed.area
    area = area[grid.buses.first_conductor]
    missing = grid.buses.id[(area == _NO_AREA) & ~grid.buses.internal].tolist()
    if missing:
        problem = f"no area is given for bus {name_some(missing)}"
        raise faults.error(None, problem, "Add a row for each, or copy a cut-off file again")
    _spread_to_internal_buses(grid, area)
    return Partition(area, listed.names)


def write_partition(path: str | PathLike[str], grid: Grid, partition: Partition) -> None:
    """Write the area of each bus that the grid file names."""
    named = ~grid.buses.internal & (grid.buses.first_conductor == np.arange(len(grid.buses)))
    write_csv({"bus": grid.buses.id[named], "area": partition.names[partition.area[named]]}, path)


def _number_areas(labels: pl.Series) -> Partition:
    """`2.0` is area `2`; `NORTH` and `North.` are one area, under its commonest spelling."""
    labels = labels.str.replace(r"^([0-9]+)[.,]0+$", "${1}")
    folded = plain_text(labels).str.strip_suffix(".")
    spelling = pl.col("label")
    commonest = spelling.unique(maintain_order=True).get(spelling.unique_counts().arg_max())
    rows = pl.DataFrame({"folded": folded, "label": labels})
    areas = rows.group_by("folded", maintain_order=True).agg(commonest)
    area = folded.cast(pl.Enum(areas["folded"])).to_physical().cast(pl.Int32)
    return Partition(area.to_numpy(), texts(areas["label"]))


def _refuse_conflicts(
    grid: Grid, bus: Ints, listed: Partition, lines: Ints, faults: Faults
) -> None:
    _, firsts, which = np.unique(bus, return_index=True, return_inverse=True)
    first = firsts[which]

    def explain(row: int) -> tuple[str, str]:
        here, there = listed.names[listed.area[[row, first[row]]]]
        earlier = f"{faults.counts_in} {lines[first[row]]}"
        problem = f"bus {grid.buses.id[bus[row]]} is in area {here}, but in {there} on {earlier}"
        return problem, "Keep one row for the bus"

    faults.add(lines, listed.area != listed.area[first], explain)


def _spread_to_internal_buses(grid: Grid, area: Ints) -> None:
    """Give each bus without an area that of the neighbour on its first branch."""
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus])
    bus, neighbour = ends.ravel(), ends[:, ::-1].ravel()
    while (reached := (area[bus] == _NO_AREA) & (area[neighbour] != _NO_AREA)).any():
        buses, first = np.unique(bus[reached], return_index=True)
        area[buses] = area[neighbour[reached][first]]
    area[area == _NO_AREA] = 0  # joined to nothing, so any area will do
