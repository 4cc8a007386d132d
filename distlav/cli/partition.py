"""`distlav partition`: split a grid into areas, and report what the split costs."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, add_seed, check_outputs
from distlav.cli.inputs import add_areas, add_readings, area_count, input_files, read_inputs
from distlav.cli.progress import Progress
from distlav.core.errors import DistlavError, name_some

if TYPE_CHECKING:
    from distlav.grid.model import Grid
    from distlav.meters.readings import Measurements
    from distlav.parallel.world import World
    from distlav.partition.model import Partition
    from distlav.results.trends import Table


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "partition",
        help="split a grid into areas, or inspect a split",
        description="Report each area's size, tie lines, interface buses, colours and neighbours. "
        "Example: distlav partition case118 --areas 3 --out areas.csv --plot areas.png",
    )
    add_grid(parser)
    add_readings(parser, "the meters whose work to balance (default: meters everywhere)")
    add_areas(parser, required=True)
    parser.add_argument(
        "--names", nargs="+", metavar="NAME", help="a name for each area, in the report's order"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write the area of each bus, for --partition"
    )
    parser.add_argument("--table", type=Path, metavar="FILE", help="write the report as CSV")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the graph of areas: .png, .svg or .pdf"
    )
    add_seed(parser)


def run(args: argparse.Namespace, world: World) -> int:
    with Progress(aloud=world.rank == 0) as progress:
        progress.doing = "partitioning"
        world.on_root(lambda: _partition(args))
    return 0


def _partition(args: argparse.Namespace) -> None:
    from distlav.io.partitions import write_partition
    from distlav.io.tables.write import write_csv
    from distlav.partition.metis import partition_grid
    from distlav.simulation import full_metering

    check_outputs([args.out, args.table, args.plot], input_files(args))
    inputs = read_inputs(args)
    grid = inputs.grid
    assert grid is not None
    meters = full_metering(grid) if inputs.meters is None else inputs.meters
    partition = inputs.partition or partition_grid(grid, area_count(args) or 1, meters, args.seed)
    partition, table = _survey(grid, meters, _renamed(partition, args.names))
    if args.plot:
        from distlav.report.plots import plot_area_graph

        plot_area_graph(grid, partition, args.plot)
    if args.table:
        write_csv(table, args.table)
    if args.out:
        write_partition(args.out, grid, partition)
    console.say(_describe(grid, table))
    if written := [str(path) for path in (args.out, args.table, args.plot) if path]:
        console.say(f"Wrote {', '.join(written)}")


def _renamed(partition: Partition, names: list[str] | None) -> Partition:
    from distlav.core.arrays import texts
    from distlav.partition.model import Partition

    if names is None:
        return partition
    distinct = {name.strip().lower() for name in names} - {
        ""
    }  # as a partition file tells them apart
    if not len(names) == len(distinct) == len(partition):
        raise DistlavError(f"--names needs {len(partition)} different names, one for each area.")
    return Partition(partition.area, texts(names))


def _survey(grid: Grid, meters: Measurements, partition: Partition) -> tuple[Partition, Table]:
    """The partition as an estimate would use it, and one row for each area."""
    import numpy as np

    from distlav.core.arrays import texts
    from distlav.estimator import Estimator
    from distlav.results.interchange import tie_lines

    estimator = Estimator(grid, meters, partition=partition)
    partition, statistics = estimator.partition, estimator.area_statistics()
    ties, size = tie_lines(grid, partition), len(partition)
    ends = partition.area[np.stack([grid.branches.from_bus[ties], grid.branches.to_bus[ties]])]
    neighbours: list[list[str]] = [[] for _ in range(size)]
    for here, there in np.unique(np.hstack([ends, ends[::-1]]), axis=1).T:
        neighbours[here].append(partition.names[there])
    return partition, {
        "area": partition.names,
        "buses": np.bincount(partition.area[~grid.buses.internal], minlength=size),
        "meters": np.bincount(partition.area[meters.bus], minlength=size),
        "work": np.array([area.row_entries for area in statistics]),
        "tie_lines": np.bincount(ends.ravel(), minlength=size),
        "interface_buses": np.array([area.interface_buses for area in statistics]),
        "ghosts": np.array([area.ghosts for area in statistics]),
        "colours": np.array([area.colours for area in statistics]),
        "neighbours": texts("; ".join(names) for names in neighbours),
    }


def _describe(grid: Grid, table: Table) -> str:
    from distlav.results.digest import counted, format_table

    areas, ties = len(table["area"]), table["tie_lines"].sum() // 2
    buses, work = (table[n].max() / (table[n].mean() or 1) for n in ("buses", "work"))
    shown = table | {"neighbours": [name_some(names.split("; ")) for names in table["neighbours"]]}
    return (
        f"{grid.name}: {counted(areas, 'area')}, {counted(ties, 'tie line')}\n"
        f"Balance, as largest over mean: {buses:.2f} in buses, {work:.2f} in work\n"
        + format_table({name.replace("_", " "): column for name, column in shown.items()}, areas)
    )
