"""Read the grid, the readings and the areas that a command line names. For rank 0."""

from __future__ import annotations

import argparse
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distlav.cli.arguments import whole_number
from distlav.core.errors import DistlavError, name_some

if TYPE_CHECKING:
    from distlav.grid.model import Grid
    from distlav.io.forecast import Forecast
    from distlav.io.readings.points import PointMap
    from distlav.io.series import Series
    from distlav.meters.readings import Measurements
    from distlav.partition.model import Partition

_READING_OPTIONS = ("points", "every", "max_age", "timezone", "time_format", "quality")


@dataclass(frozen=True)
class Inputs:
    """What rank 0 has read. Other ranks have an empty one."""

    grid: Grid | None = None
    meters: Measurements | None = None
    series: Series | None = None  # where the readings have times
    partition: Partition | None = None  # None: METIS is to make one
    points: PointMap | None = None
    forecast: Forecast | None = None


def add_readings(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("readings", nargs="*", metavar="READINGS", help=purpose)
    add_reading_options(parser)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a control room's exports")
    group.add_argument(
        "--points",
        metavar="FILE",
        help="a table of what each tag measures; readings may then be long or wide exports",
    )
    group.add_argument(
        "--every",
        metavar="PERIOD",
        help="make snapshots at round times, such as every 15min, from the nearest readings",
    )
    group.add_argument(
        "--max-age",
        metavar="PERIOD",
        help="how far from its snapshot a reading may be, such as 30s (default: half of --every)",
    )
    group.add_argument(
        "--timezone", metavar="NAME", help="of times without an offset, such as Europe/Berlin"
    )
    group.add_argument(
        "--time-format", metavar="PATTERN", help="of the times, such as '%%d/%%m/%%Y %%H:%%M'"
    )
    group.add_argument(
        "--quality",
        type=_meanings,
        action="extend",
        metavar="CODE=GRADE,...",
        help="what your quality codes mean: good, suspect or bad",
    )


def _meanings(text: str) -> list[tuple[str, str]]:
    pairs = re.findall(r"(.+?)=([^,=]*)(?:,|$)", text)
    if ",".join(map("=".join, pairs)) != text or not pairs:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0=good,1=bad")
    return pairs


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_series` that the command line gives."""
    given = {name: getattr(args, name, None) for name in _READING_OPTIONS}
    given["quality"] = given["quality"] and dict(given["quality"])
    return {name: value for name, value in given.items() if value is not None}


def input_files(args: argparse.Namespace) -> list[str]:
    """All that `read_inputs` opens, so that nothing is written over it."""
    return list(filter(None, [args.grid, *args.readings, args.points, args.partition]))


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

    grid, meters = read_case(args.grid, phases=args.phases)
    series, points, options = None, None, reading_options(args)
    if args.readings:
        meters, series, points = _read_readings(args.readings, grid, options)
    elif options:
        flag = "--" + next(iter(options)).replace("_", "-")
        raise DistlavError(f"{flag} needs readings. Name a file of readings after {args.grid}.")
    partition = None
    if args.partition is not None:
        from distlav.io.partitions import read_partition

        partition = read_partition(args.partition, grid)
    elif isinstance(args.areas, str):
        partition = _own_areas(grid, args.areas, args.grid)
    forecast = None
    if getattr(args, "pseudo", None) is not None:
        from distlav.io.forecast import as_forecast

        forecast = as_forecast(args.pseudo, grid, **options)
    return Inputs(grid, meters, series, partition, points, forecast)


def _read_readings(
    files: list[str], grid: Grid, options: dict[str, Any]
) -> tuple[Measurements, Series | None, PointMap | None]:
    from distlav.io.readings.options import ReadingOptions
    from distlav.io.readings.sources import Sources
    from distlav.io.series import Series, read_sources

    sources = Sources(files, grid, ReadingOptions.check(**options))
    found = read_sources(sources)
    meters, series = (found.meters, found) if isinstance(found, Series) else (found, None)
    if not len(meters):
        raise DistlavError(
            f"{name_some(files)}: there are only statuses, taps and shunts. "
            "Add a file with the meters' readings."
        )
    return meters, series, sources.points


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
