"""Read the grid, the readings and the areas that a command line names. For rank 0."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from distlav.cli.arguments import whole_number
from distlav.core.errors import DistlavError, name_some

if TYPE_CHECKING:
    from distlav.grid.model import Grid
    from distlav.io.series import Series
    from distlav.meters.readings import Measurements
    from distlav.partition.model import Partition


@dataclass(frozen=True)
class Inputs:
    """What rank 0 has read. Other ranks have an empty one."""

    grid: Grid | None = None
    meters: Measurements | None = None
    series: Series | None = None  # where the readings have times
    partition: Partition | None = None  # None: METIS is to make one


def add_readings(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("readings", nargs="*", metavar="READINGS", help=purpose)


def add_areas(parser: argparse.ArgumentParser, *, required: bool) -> None:
    default = "" if required else " (default: one area a rank)"
    choice = parser.add_mutually_exclusive_group(required=required)
    choice.add_argument(
        "--areas",
        type=_count_or_column,
        metavar="K|area|zone",
        help=f"K areas from METIS, or the grid file's own areas or zones{default}",
    )
    choice.add_argument(
        "--partition", metavar="FILE", help="take the areas from a table with the columns bus,area"
    )


def _count_or_column(text: str) -> int | str:
    if text.lower() in ("area", "zone"):
        return text.lower()
    try:
        return whole_number(1)(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error}, nor `area` or `zone`") from None


def area_count(args: argparse.Namespace) -> int | None:
    """How many areas METIS is to make, if the user said."""
    return args.areas if isinstance(args.areas, int) else None


def read_inputs(args: argparse.Namespace) -> Inputs:
    from distlav.io.grids import read_case

    grid, meters = read_case(args.grid)
    series = None
    if args.readings:
        meters, series = _read_readings(args.readings, grid)
    partition = None
    if args.partition is not None:
        from distlav.io.partitions import read_partition

        partition = read_partition(args.partition, grid)
    elif isinstance(args.areas, str):
        partition = _own_areas(grid, args.areas, args.grid)
    return Inputs(grid, meters, series, partition)


def _read_readings(sources: Sequence[str], grid: Grid) -> tuple[Measurements, Series | None]:
    from distlav.io.series import Series, open_readings

    readings = open_readings(sources, grid)
    return (readings.meters, readings) if isinstance(readings, Series) else (readings, None)


def _own_areas(grid: Grid, column: str, source: str) -> Partition:
    """The partition into the grid file's own areas, or zones."""
    from distlav.partition.model import Partition

    buses, branches = grid.buses, grid.branches
    labels = getattr(buses, column).copy()
    # A bus that a reader made, such as a star point, goes with a bus that it is tied to.
    for near, far in ((branches.to_bus, branches.from_bus), (branches.from_bus, branches.to_bus)):
        adopted = buses.internal[near] & (labels[near] == "")
        labels[near[adopted]] = labels[far[adopted]]
    missing = (labels == "") & ~buses.internal
    if missing.any():
        which = "its buses" if not any(labels) else f"bus {name_some(buses.id[missing].tolist())}"
        raise DistlavError(
            f"{source}: it gives no {column} for {which}. "
            "Use --areas with a number, or --partition with a file."
        )
    labels[labels == ""] = labels[~buses.internal][0]
    return Partition.from_labels(labels)
