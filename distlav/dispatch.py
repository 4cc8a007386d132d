"""Rank 0's side of an estimator: the whole case, dealt out to the ranks and put together again."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distlav.areas.area import Area, cut_area
from distlav.areas.numbering import Numbering
from distlav.core.arrays import Complexes, Ints
from distlav.core.errors import DistlavError, name_some
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE, Topology
from distlav.joint import name_exact_rows
from distlav.meters.readings import Measurements
from distlav.partition.metis import partition_grid
from distlav.partition.model import Partition
from distlav.results.data import Estimate


class Share(NamedTuple):
    """An area, and where its buses, branches and meters lie in the whole case."""

    area: Area
    buses: Ints
    branches: Ints
    meters: Ints


class Dispatcher:
    """The only holder of anything of the whole grid's size."""

    def __init__(
        self, grid: Grid, readings: Measurements, areas: int | Partition, seed: int
    ) -> None:
        _check_case(grid, readings)
        self.grid, self.readings = grid, readings
        self.topology = topology = Topology.of(grid)
        if isinstance(areas, Partition):
            self.partition = _respect_switches(areas, grid, topology)
        else:
            self.partition = partition_grid(grid, areas, readings, seed, topology)
        self.numbering = Numbering.of(grid, topology)

    def shares(self, rank: int, ranks: int, distributed: bool) -> list[Share]:
        """A rank's run of the areas. Unless they are `distributed`, rank 0 has all as one."""
        grid, readings, partition = self.grid, self.readings, self.partition
        count = len(partition) if distributed else 1
        numbers = np.flatnonzero(np.arange(count) * min(ranks, count) // count == rank).tolist()
        if count == 1:
            rows = (np.arange(len(table)) for table in (grid.buses, grid.branches, readings))
            return [Share(Area.whole(grid, readings, partition), *rows) for _ in numbers]
        shares, area_of_meter = [], partition.area[readings.bus]
        for number in numbers:
            meters = np.flatnonzero(area_of_meter == number)
            unnamed = {name: column[meters] for name, column in readings.columns().items()}
            area, buses, branches = cut_area(grid, Measurements(**unnamed), partition, number)
            shares.append(Share(area, buses, branches, meters))
        return shares

    def snapshot(self, values: ArrayLike | None, sigmas: ArrayLike | None) -> Measurements:
        """The readings, with other values or sigmas if given."""
        changes: dict[str, Any] = {}
        for name, given in (("value", values), ("sigma", sigmas)):
            if given is not None:
                changes[name] = _one_number_each(given, len(self.readings), name)
        readings = dataclasses.replace(self.readings, **changes)
        wrong = np.flatnonzero(~(readings.sigma >= 0) & ~np.isnan(readings.value))
        if len(wrong):
            raise DistlavError(
                f"the sigma of meter {name_some(readings.ids(wrong).tolist())} is negative or "
                "missing. Give a standard deviation, 0 if it is exact, or inf to switch it off."
            )
        return readings

    def start_voltages(self, start: Estimate | ArrayLike) -> Complexes:
        """The buses' voltages in an earlier result, matched by bus id."""
        buses = self.grid.buses
        if isinstance(start, Estimate):
            voltage, earlier = start.voltage, start.whole_case().grid.buses
            if earlier is not buses:
                found = [earlier.position.get(bus, -1) for bus in buses.id.tolist()]
                voltage = np.append(voltage, np.nan)[found]
            return voltage
        return _one_number_each(start, len(buses), "start voltage", complex)

    def name_rows(self, rows: Sequence[tuple[Ints, Ints]]) -> str:
        """Name some meters, and the zero injections at some buses, of each rank."""
        meters, buses = (np.sort(np.concatenate(parts)) for parts in zip(*rows, strict=True))
        return name_exact_rows(
            self.readings.ids(meters).tolist(), self.grid.buses.id[buses].tolist()
        )

    def apart(self, whole: np.ndarray, places: Sequence[Ints]) -> list[np.ndarray]:
        """Each rank's entries of an array."""
        return [whole.take(place) for place in places]

    def together(self, parts: Sequence[np.ndarray], places: Sequence[Ints]) -> np.ndarray:
        """The ranks' entries as one array."""
        whole = np.empty(max(place.max(initial=-1) for place in places) + 1, parts[0].dtype)
        for part, place in zip(parts, places, strict=True):
            whole[place] = part
        return whole


def _check_case(grid: Grid, readings: Measurements) -> None:
    if not isinstance(grid, Grid) or not isinstance(readings, Measurements):
        raise DistlavError(
            "rank 0 needs a grid and its readings. Pass what `read_grid` and "
            "`read_measurements` return."
        )
    columns = readings.bus, readings.branch, readings.value, readings.sigma, readings.scale
    if any(np.shape(column) != (len(readings),) for column in columns):
        raise DistlavError("the readings' columns differ in length. Give one entry a meter.")
    unscaled = np.flatnonzero(~np.isfinite(readings.scale) | (readings.scale == 0))
    if len(unscaled):
        raise DistlavError(
            f"meter {name_some(readings.ids(unscaled).tolist())} has no scale to per unit. "
            "Give one, or for a current in kA the base kV of its bus."
        )
    branches = grid.branches
    fits = ((readings.bus >= 0) & (readings.bus < len(grid.buses))).all()
    fits &= (readings.branch < len(branches)).all()
    if fits:
        flows = readings.branch >= 0
        bus, branch = readings.bus[flows], readings.branch[flows]
        fits = ((branches.from_bus[branch] == bus) | (branches.to_bus[branch] == bus)).all()
    if not fits:
        raise DistlavError(
            f"the readings belong to another grid. Read them again with {grid.name}."
        )


def _respect_switches(partition: Partition, grid: Grid, topology: Topology) -> Partition:
    """Buses joined by a closed switch go to the first one's area."""
    if len(partition.area) != len(grid.buses):
        raise DistlavError(
            f"the partition belongs to another grid. Read it again with {grid.name}."
        )
    if ((partition.area < 0) | (partition.area >= len(partition))).any():
        raise DistlavError("the partition has areas without names. Give a name for each.")
    area, joined = partition.area.copy(), topology.node != NO_NODE
    area[joined] = area[topology.first_bus[topology.node[joined]]]
    return Partition(area, partition.names)


def _one_number_each(given: ArrayLike, size: int, name: str, kind: type = float) -> np.ndarray:
    try:
        numbers: np.ndarray = np.array(given, kind)
    except (TypeError, ValueError) as error:
        raise DistlavError(f"each {name} must be a number, or NaN: {error}.") from None
    if numbers.shape != (size,):
        raise DistlavError(
            f"got {name}s of shape {numbers.shape}. Give {size:,} of them, in order."
        )
    return numbers
