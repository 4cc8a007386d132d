"""The options that `estimate` and `join` share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from distlav.cli.arguments import add_seed, whole_number
from distlav.cli.methods import add_method_arguments, method_options

NOT_CONVERGED = 3
EXIT_CODES = (
    "exit codes:\n"
    "  0  an estimate was written\n"
    "  2  bad input or usage; earlier results are untouched\n"
    "  3  not converged; what there is was written, and marked so"
)


def add_solve_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--zero-injections",
        action="store_true",
        help="hold the injection of buses without load or generation at zero",
    )
    parser.add_argument(
        "--pseudo",
        metavar="case|FILE",
        help="where the meters leave buses unobservable, use the grid's schedule or a forecast",
    )
    parser.add_argument(
        "--compare-alone",
        action="store_true",
        help="also estimate each area from its own meters, and report what working together adds",
    )
    parser.add_argument(
        "--sigmas",
        type=Path,
        metavar="FILE",
        help="take the suggested sigmas of an earlier series' meter_stats.csv",
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on with the series that was cut off in DIR"
    )
    parser.add_argument("--no-report", action="store_true", help="leave out report.html")
    parser.add_argument(
        "--format",
        choices=("csv", "parquet"),
        default="csv",
        help="of the tables; parquet suits huge grids and long series (default: csv)",
    )
    parser.add_argument(
        "--threads",
        type=whole_number(1),
        default=1,
        metavar="N",
        help="threads in each rank (default: 1)",
    )
    add_seed(parser)
    add_method_arguments(parser)


def solve_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Estimator` that the results depend on, but for the areas."""
    options = {"method": args.method, "seed": args.seed, "zero_injections": args.zero_injections}
    return options | method_options(args)
