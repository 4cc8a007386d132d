"""Compare each area estimating alone with all areas together.

Alone, an operator has the meters at its own buses, and a model of its own grid and of its tie
lines, up to the bus at the far end of each.
"""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np

from distlav.areas.area import cut_area
from distlav.core.arrays import Floats, Ints, Mask, texts
from distlav.core.errors import DistlavError, DistlavWarning
from distlav.core.verdicts import BUS_STATUS_NAMES, METER_STATUS_NAMES, BusStatus, MeterStatus
from distlav.grid.model import Grid
from distlav.grid.subgrid import cut_out
from distlav.meters.readings import Measurements
from distlav.partition.model import Partition
from distlav.results.data import Case, Estimate
from distlav.results.tables import select_rows
from distlav.results.trends import Comparison, Table

Solve = Callable[[Grid, Measurements], Estimate]


@dataclasses.dataclass(frozen=True, eq=False)
class _Alone:
    """The verdicts on every bus and meter, each from the run of its own area."""

    bus_status: Ints
    vm_sigma: Floats
    meter_status: Ints
    converged: Mask  # one entry an area


def check_comparable(partition: Partition) -> None:
    if len(partition) < 2:
        raise DistlavError(
            "--compare-alone needs two or more areas. Name them with --areas or --partition."
        )


def compare_alone(together: Estimate, solve: Solve) -> Comparison:
    """Estimate each area by itself with `solve`, on this rank, and list what the joint run adds."""
    case = together.whole_case()
    alone = _solve_each_area(case, solve)
    partition, listed = case.partition, case.listed
    bus_area, meter_area = partition.area, partition.area[case.readings.bus]
    blind_alone = listed & (alone.bus_status == BusStatus.UNOBSERVABLE)
    blind_together = listed & np.isin(
        together.buses.status, (BusStatus.UNOBSERVABLE, BusStatus.PSEUDO)
    )
    bad_alone = alone.meter_status == MeterStatus.BAD
    bad_together = case.meters.status == MeterStatus.BAD
    buses = np.flatnonzero(blind_alone & ~blind_together)
    meters = np.flatnonzero(bad_together & ~bad_alone)
    # Only magnitudes compare: alone, each area measures its angles from a bus of its own.
    in_both = listed & np.isfinite(alone.vm_sigma) & np.isfinite(together.buses.vm_sigma)

    def count(areas: Ints) -> Ints:
        return np.bincount(areas, minlength=len(partition))

    def median(sigma: Floats) -> Floats:
        groups = (sigma[in_both & (bus_area == area)] for area in range(len(partition)))
        return np.array([np.median(group) if len(group) else np.nan for group in groups])

    areas: Table = {
        "area": partition.names,
        "buses": count(bus_area[listed]),
        "meters": count(meter_area),
        "converged_alone": alone.converged,
        "unobservable_alone": count(bus_area[blind_alone]),
        "unobservable_together": count(bus_area[blind_together]),
        "vm_sigma_alone_pu": median(alone.vm_sigma),
        "vm_sigma_together_pu": median(together.buses.vm_sigma),
        "bad_alone": count(meter_area[bad_alone]),
        "bad_together": count(meter_area[bad_together]),
        "caught_only_together": count(meter_area[meters]),
    }

    def statuses(of_buses: Ints, of_meters: Ints) -> np.ndarray:
        return np.r_[BUS_STATUS_NAMES[of_buses[buses]], METER_STATUS_NAMES[of_meters[meters]]]

    gains: Table = {
        "area": partition.names[np.r_[bus_area[buses], meter_area[meters]]],
        "element": np.repeat(texts(["bus", "meter"]), [len(buses), len(meters)]),
        "id": np.r_[case.grid.buses.id[buses], case.readings.ids(meters)],
        "status_alone": statuses(alone.bus_status, alone.meter_status),
        "status_together": statuses(together.buses.status, case.meters.status),
    }
    return Comparison(select_rows(areas, case.listed_areas), gains)


def _solve_each_area(case: Case, solve: Solve) -> _Alone:
    grid, readings = case.grid, case.readings
    alone = _Alone(
        bus_status=np.where(grid.buses.in_service, BusStatus.UNOBSERVABLE, BusStatus.ISOLATED),
        vm_sigma=np.full(len(grid.buses), np.nan),
        meter_status=np.full(len(readings), MeterStatus.UNUSED),
        converged=np.zeros(len(case.partition), bool),
    )
    for area in range(len(case.partition)):
        own = case.partition.area == area
        own_meters = own[readings.bus]
        if not own_meters.any():
            continue
        known, own_grid, own_readings = _cut_out(grid, readings.select(own_meters), own)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DistlavWarning)  # the table says how each area fared
            result = solve(own_grid, own_readings)
        alone.bus_status[own] = result.buses.status[own[known]]
        alone.vm_sigma[own] = result.buses.vm_sigma[own[known]]
        alone.meter_status[own_meters] = result.whole_case().meters.status
        alone.converged[area] = result.converged
    return alone


def _cut_out(grid: Grid, readings: Measurements, own: Mask) -> tuple[Ints, Grid, Measurements]:
    """The buses that an area knows, with their grid and the area's readings renumbered to it."""
    meters = dataclasses.replace(readings, settings=None)  # the grid is the one in force
    area, part, _ = cut_area(grid, meters, Partition(own.astype(int), texts("01")), 1)
    return part.buses, cut_out(grid, own).grid, area.readings
