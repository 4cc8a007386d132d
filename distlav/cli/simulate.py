"""`distlav simulate`: readings with a known truth, for one snapshot or a day of them."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distlav.cli import console
from distlav.cli.arguments import Subparsers, add_grid, add_seed, check_outputs, whole_number
from distlav.core.errors import DistlavError

if TYPE_CHECKING:
    from distlav.grid.model import Grid
    from distlav.parallel.world import World


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "simulate",
        help="make readings with a known truth",
        description="Read a grid's meters in a known state, with noise and gross errors. "
        "Example: distlav simulate case118 --bad 0.05 --out meters.csv",
    )
    add_grid(parser)
    _add_outputs(parser)
    add_seed(parser)
    _add_meters(parser.add_argument_group("meters and errors"))
    _add_faults(parser.add_argument_group("faults of the grid, of stations and of meters"))
    _add_series(parser.add_argument_group("a series"))
    larger = parser.add_argument_group("a larger grid, of copies of GRID joined by tie lines")
    size = larger.add_mutually_exclusive_group()
    size.add_argument("--copies", type=whole_number(1), metavar="N", help="this many copies")
    size.add_argument("--buses", type=whole_number(1), metavar="N", help="at least this many buses")


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the readings: .csv or .parquet"
    )
    parser.add_argument(
        "--partition",
        type=Path,
        metavar="FILE",
        help="write one file of readings for each of these areas, such as meters-North.csv",
    )
    parser.add_argument("--truth", type=Path, metavar="FILE", help="write the true voltages as CSV")
    parser.add_argument(
        "--bad-meters", type=Path, metavar="FILE", help="write the ids of the bad meters as CSV"
    )
    parser.add_argument("--true-faults", type=Path, metavar="FILE", help="write the faults as CSV")
    parser.add_argument(
        "--grid-out", type=Path, metavar="FILE.m", help="write the grid to estimate with"
    )
    parser.add_argument(
        "--true-grid",
        type=Path,
        metavar="FILE.m",
        help="write the grid as it really is, at the end",
    )


def _add_meters(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--types",
        nargs="+",
        default=["scada"],
        metavar="TYPE",
        help="any of vm pf qf p q pt qt, which make up `scada` (default), and va imf iaf imt iat, "
        "which with vm make up `pmu`; f and t are a branch's from and to ends",
    )
    group.add_argument(
        "--metering",
        choices=("full", "thin", "control-room"),
        default="full",
        help="meters everywhere (default); about two thirds of them; or more on the bulk grid, "
        "with sigmas that follow each reading and its voltage level",
    )
    group.add_argument(
        "--zero-injections",
        action="store_true",
        help="hold buses without load or generation at zero, with exact readings",
    )
    group.add_argument(
        "--state",
        choices=("case", "flow", "random"),
        help="the true voltages: those stored in GRID, or a power flow if they are flat (default); "
        "a power flow always; or random ones, as in the paper",
    )
    group.add_argument(
        "--noise", type=float, default=1.0, metavar="SIGMAS", help="0 for none (default: 1)"
    )
    group.add_argument(
        "--bad",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="the share of readings with a gross error, such as 0.05 (default: 0)",
    )
    group.add_argument(
        "--model",
        choices=("M1", "M2", "subtle", "reversed"),
        default="M1",
        help="a bad reading is a wild number (default), comes from another state, "
        "is 10 to 50 sigmas off, or has the wrong sign",
    )


def _add_series(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--snapshots",
        type=whole_number(1),
        metavar="N",
        help="this many power flows along a daily load curve; 96 make a day",
    )
    group.add_argument(
        "--minutes",
        type=whole_number(1),
        default=15,
        metavar="M",
        help="between snapshots (default: 15)",
    )
    group.add_argument(
        "--points",
        type=Path,
        metavar="FILE",
        help="write the readings as a historian's wide export, and its point map here, as CSV",
    )


def _add_faults(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--fault",
        type=_fault,
        action="append",
        default=[],
        metavar="ID=FAULT",
        help="a meter's: 125=stuck, reversed, scaled[:FACTOR] or biased[:SIGMAS]. Another "
        "element's: branch:7=open, closed, tap[:RATIO], shift[:DEGREES] or reactance[:FACTOR]; "
        "bus:5=shunt[:MVAR] or injection[:MW]; transducer:125=reversed or scaled[:FACTOR]; "
        "station:5=frozen or dead; device:5=clock[:DEGREES]. Or a number of those at random "
        "places: open=3. In a series, add hours: branch:7=open@08:00-16:00. May be repeated",
    )
    group.add_argument(
        "--statuses",
        action="store_true",
        help="report the true statuses, taps and shunts of those elements among the readings",
    )


def _fault(text: str) -> tuple[str, str]:
    meter, equals, fault = text.rpartition("=")
    if not (meter and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not ID=FAULT, as in 125=stuck or open=3")
    return meter, fault.lower()


def run(args: argparse.Namespace, world: World) -> int:
    world.on_root(lambda: _simulate(args))
    return 0


def _simulate(args: argparse.Namespace) -> None:
    from distlav.io import simulations
    from distlav.io.partitions import read_partition
    from distlav.results.digest import counted
    from distlav.simulation import simulate, simulate_series

    _check_options(args)
    grid = _grid(args)
    partition = read_partition(args.partition, grid) if args.partition else None
    paths = simulations.readings_paths(args.out, partition)
    outputs = args.truth, args.bad_meters, args.true_faults, args.grid_out, args.true_grid
    check_outputs([*paths, args.points, *outputs], [Path(args.grid), args.partition])

    options: dict[str, Any] = {"types": _types(args.types), "faults": _faults(args.fault)}
    for name in ("metering", "bad", "model", "noise", "zero_injections", "statuses", "seed"):
        options[name] = getattr(args, name)
    if args.snapshots:
        made = simulate_series(grid, args.snapshots, minutes=args.minutes, **options)
    else:
        made = iter([simulate(grid, state=args.state or "case", **options)])

    with simulations.recording(grid, made, args.minutes if args.snapshots else None) as record:
        if record.filed is not grid and not args.grid_out:
            raise DistlavError(
                "A branch can be wrongly closed only where the file has it open, so these "
                "readings need a grid file of their own. Add --grid-out FILE.m."
            )
        for path, written in ((args.grid_out, record.filed), (args.true_grid, record.true_grid)):
            if path:
                from distlav.io.matpower.writer import write_matpower

                write_matpower(written, path)
                console.say(f"Wrote {counted(len(grid.buses), 'bus', 'buses')} to {path}.")
        series = f" in {counted(args.snapshots, 'snapshot')}" if args.snapshots else ""
        for path, meters, bad in record.write_readings(paths, partition, args.points):
            console.say(
                f"Wrote {counted(meters, 'meter')}{series} to {path}; {bad:,} readings are bad."
            )
        if args.truth:
            record.write_truth(args.truth)
        if args.bad_meters:
            record.write_bad_meters(args.bad_meters)
        if args.true_faults:
            record.write_faults(args.true_faults)


def _faults(given: list[tuple[str, str]]) -> dict[str, str]:
    """One entry an element. It may have several faults, at different hours."""
    faults: dict[str, str] = {}
    for key, fault in given:
        if key in faults and "@" not in fault and "@" not in faults[key]:
            raise DistlavError(f"--fault names {key} twice. Give it one fault, or hours for each.")
        faults[key] = f"{faults[key]},{fault}" if key in faults else fault
    return faults


def _check_options(args: argparse.Namespace) -> None:
    if args.points and not args.snapshots:
        raise DistlavError("An export is of a series. Add --snapshots, such as --snapshots 96.")
    if args.points and args.partition:
        raise DistlavError("An export holds all areas' tags. Leave out --partition or --points.")
    if args.snapshots and args.state not in (None, "flow"):
        raise DistlavError("A series always follows power flows. Leave out --state.")
    if (args.copies or args.buses) and not args.grid_out:
        raise DistlavError("Readings of a new grid need that grid. Add --grid-out FILE.m.")
    for path in (args.grid_out, args.true_grid):
        if path and path.suffix.lower() != ".m":
            raise DistlavError(f"{path}: a grid is written for MATPOWER. End the name in .m.")
    for path in (
        args.truth,
        args.bad_meters,
        args.true_faults,
        args.points,
        args.points and args.out,
    ):
        if path and path.suffix.lower() in (".parquet", ".xlsx"):
            raise DistlavError(f"{path}: this table is written as CSV. End the name in .csv.")


def _grid(args: argparse.Namespace) -> Grid:
    from distlav.io.grids import read_grid
    from distlav.simulation import tile

    grid = read_grid(args.grid, phases=args.phases)
    copies = -(-args.buses // len(grid.buses)) if args.buses else args.copies
    return tile(grid, copies, args.seed) if copies else grid


def _types(words: list[str]) -> list[str]:
    """Expand `scada` and `pmu`, and take commas for blanks. Each type counts once."""
    from distlav.simulation import PMU, SCADA

    names = " ".join(words).lower().replace(",", " ").split()
    groups = {"scada": SCADA, "pmu": PMU}
    return list(dict.fromkeys(each for name in names for each in groups.get(name, [name])))
