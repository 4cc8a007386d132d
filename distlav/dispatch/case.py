"""Rank 0's side of an estimator: the whole case, and the areas that it is cut into."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distlav.areas.area import Area, cut_area
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.errors import DistlavError, name_some
from distlav.dispatch.edits import Copy, are_equal
from distlav.dispatch.forecasts import ForecastByArea
from distlav.dispatch.given import one_number_each, start_voltages
from distlav.dispatch.settings import check_settings, given_settings
from distlav.dispatch.switching import Switching
from distlav.grid.admittance import closed_switches
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE, Topology, kept_together
from distlav.joint import check_whole, name_exact_rows
from distlav.meters.couplers import with_couplers_closed
from distlav.meters.readings import Measurements
from distlav.meters.settings import Settings, in_force
from distlav.partition.metis import partition_grid
from distlav.partition.model import Partition

if TYPE_CHECKING:
    from distlav.io.forecast import Forecast


class Share(NamedTuple):
    """An area, and where its buses, branches and meters lie in the whole case."""

    area: Area
    buses: Ints
    branches: Ints
    meters: Ints


class Dispatcher:
    """The only holder of anything of the whole grid's size."""

    def __init__(
        self,
        grid: Grid,
        readings: Measurements,
        areas: int | Partition,
        seed: int,
        forecast: Forecast | None = None,
    ) -> None:
        check_case(grid, readings)
        check_settings(readings.settings, grid)
        self._callers_grid, self._copy, self.readings = grid, Copy(grid), readings
        self._filed = self._copy.item
        self._settings, self.forecast = Copy(readings.settings).item, forecast
        self._forecast_by_area: ForecastByArea | None = None
        self._sigma: Floats = np.zeros(0)  # a copy, which the results share while it holds
        self.grid = in_force(self._filed, self._settings)
        self.partition = self._areas = settled_partition(self._filed, readings, areas, seed)
        # The solver has the areas in the order of their names, as it would from their folders.
        self.listed_as = self.partition.by_name()[1]
        self._rows: dict[int, tuple[Ints, Ints]] = {}  # the buses and branches of each area dealt

    def take(
        self, values: Any, sigmas: Any, settings: Any, start: Any
    ) -> tuple[Measurements, Complexes | None, bool]:
        """What a solve is given: its readings, its start, and whether the grid has changed."""
        settings = Copy(given_settings(settings, self.readings.settings, self._callers_grid)).item
        readings = dataclasses.replace(self._snapshot(values, sigmas), settings=settings)
        voltage = None if start is None else start_voltages(start, self.grid.buses)
        return readings, voltage, self._follow(readings.settings)

    def _follow(self, settings: Settings | None) -> bool:
        """Take on the settings and the caller's edits of the grid, and say if anything is new."""
        copy = self._copy
        if not copy.is_current():
            check_case((copy := Copy(self._callers_grid)).item, self.readings)
            self._rows = {}
        elif are_equal(settings, self._settings):
            return False
        check_settings(settings, filed := copy.item)
        self._copy = copy
        self._filed, self._settings, self.grid = filed, settings, in_force(filed, settings)
        partition = _respect_switches(self._areas, with_couplers_closed(filed, settings))
        if not np.array_equal(partition.area, self.partition.area):
            self.partition, self._forecast_by_area, self._rows = partition, None, {}
        return True

    def forecasts(self, time: object, distributed: bool) -> list[Measurements]:
        """Each area's part of the forecast."""
        assert self.forecast is not None
        if self._forecast_by_area is None:
            partition = self.partition.by_name()[0]
            cut = partition if distributed and len(partition) > 1 else None
            self._forecast_by_area = ForecastByArea(self.forecast, self.grid, cut)
        return self._forecast_by_area.at(time)

    def shares(self, rank: int, ranks: int, distributed: bool) -> list[Share]:
        """A rank's run of the areas. Unless they are `distributed`, rank 0 has all as one."""
        grid, partition = self.grid, self.partition.by_name()[0]
        readings = dataclasses.replace(self.readings, settings=self._settings)
        count = len(partition) if distributed else 1
        numbers = _areas_of(rank, ranks, count)
        if count == 1:
            rows = (np.arange(len(table)) for table in (grid.buses, grid.branches, readings))
            return [Share(Area.whole(grid, readings, partition), *rows) for _ in numbers]
        shares, area_of_meter = [], partition.area[readings.bus]
        for number in numbers:
            meters = np.flatnonzero(area_of_meter == number)
            columns = {name: column[meters] for name, column in readings.columns().items()}
            ids: Any = meters + 1 if readings.id is None else readings.id[meters]
            own = Measurements(**columns, id=ids, settings=self._settings)
            area, part, _ = cut_area(grid, own, partition, number)
            shares.append(Share(area, part.buses, part.branches, meters))
            self._rows[number] = part.buses.astype(np.int32), part.branches.astype(np.int32)
        return shares

    @property
    def cut_holds(self) -> bool:
        """Whether the grid was cut into areas, which `switchings` can bring up to date."""
        return len(self._rows) == len(self.partition) and not self.grid.multiphase

    def switchings(self, rank: int, ranks: int) -> dict[int, Switching]:
        """For a rank's areas, by their numbers."""
        area, listed_as = self.partition.area, self.listed_as
        return {
            k: Switching.of(self.grid, self._settings, *self._rows[k], area == listed_as[k])
            for k in _areas_of(rank, ranks, len(self.partition))
        }

    def _snapshot(self, values: Any, sigmas: Any) -> Measurements:
        """The readings, with other values or sigmas if given. The caller's arrays are copied."""
        readings = self.readings
        if values is None:
            value = np.array(readings.value, float)
        else:
            value = one_number_each(
                values, "value", readings.ids, np.broadcast_to(np.nan, len(readings))
            )
        sigma = np.asarray(readings.sigma, float)
        if sigmas is not None:
            sigma = one_number_each(sigmas, "sigma", readings.ids, sigma)
        if not np.array_equal(sigma, self._sigma):
            self._sigma = sigma.copy()
        readings = dataclasses.replace(readings, value=value, sigma=self._sigma)
        wrong = np.flatnonzero(~(readings.sigma >= 0) & ~np.isnan(readings.value))
        if len(wrong):
            raise DistlavError(
                f"the sigma of meter {name_some(readings.ids(wrong).tolist())} is negative or "
                "missing. Give a standard deviation, 0 if it is exact, or inf to switch it off."
            )
        return readings

    def name_rows(self, rows: Sequence[tuple[Ints, Ints]]) -> str:
        """Name some meters, and the zero injections at some buses, of each rank."""
        meters, buses = (np.sort(np.concatenate(parts)) for parts in zip(*rows, strict=True))
        return name_exact_rows(
            self.readings.ids(meters).tolist(), self.grid.buses.id[buses].tolist()
        )


def _areas_of(rank: int, ranks: int, count: int) -> list[int]:
    return np.flatnonzero(np.arange(count) * min(ranks, count) // count == rank).tolist()


def check_case(grid: Grid, readings: Measurements) -> None:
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


def check_areas(areas: int | None, partition: Partition | None) -> None:
    if partition is not None and (areas is not None or not isinstance(partition, Partition)):
        raise DistlavError(
            "give either a number of `areas`, or a `partition` from `read_partition`."
        )
    check_whole("areas", 1 if areas is None else areas, 1)


def settled_partition(
    grid: Grid, readings: Measurements | None, areas: int | Partition, seed: int
) -> Partition:
    """The areas that an estimate uses: so many from METIS, or the given ones."""
    grid = with_couplers_closed(grid, None if readings is None else readings.settings)
    if not isinstance(areas, Partition):
        return partition_grid(grid, areas, readings, seed)
    _check_partition(areas, grid)
    return _respect_switches(areas, grid)


def _check_partition(partition: Partition, grid: Grid) -> None:
    if len(partition.area) != len(grid.buses):
        raise DistlavError(
            f"the partition belongs to another grid. Read it again with {grid.name}."
        )
    if ((partition.area < 0) | (partition.area >= len(partition))).any():
        raise DistlavError("the partition has areas without names. Give a name for each.")


def _respect_switches(partition: Partition, grid: Grid) -> Partition:
    """Buses joined by a closed switch go to the first one's area."""
    if grid.multiphase:
        return Partition(kept_together(grid, partition.area), partition.names)
    area, branches = partition.area.copy(), grid.branches
    if (closed_switches(grid) & (area[branches.from_bus] != area[branches.to_bus])).any():
        topology = Topology.of(grid)
        joined = topology.node != NO_NODE
        area[joined] = area[topology.first_bus[topology.node[joined]]]
    return Partition(area, partition.names)
