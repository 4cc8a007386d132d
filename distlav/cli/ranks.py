"""`distlav ranks`: where each rank of a job runs, and with what."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.arguments import Subparsers
from distlav.core.errors import warn

if TYPE_CHECKING:
    from distlav.parallel.world import World


def add_parser(subparsers: Subparsers) -> None:
    subparsers.add_parser(
        "ranks",
        help="print each rank's host, cores, MPI library and kernel cache",
        description="Print each rank's host, the cores that it is bound to, its processor, its MPI "
        "library and its kernel cache. Start it as you would start an estimate: "
        "mpirun -n 4 distlav ranks",
    )


def run(args: argparse.Namespace, world: World) -> int:
    rows = world.all_gather(_describe(world))
    if world.is_root:
        console.say(console.tabulate(rows, {name: (name, "{}") for name in rows[0]}, str.ljust))
        for name in "processor", "library":
            if len({row[name] for row in rows}) > 1:
                warn(f"the ranks differ in their {name}")
    return 0


def _describe(world: World) -> dict[str, object]:
    from distlav.core.kernel_cache import writable_folder
    from distlav.core.kernels import all_kernels
    from distlav.scaling.cores import in_ranges, library_in_use, processor_name, this_seat

    seat, kernels = this_seat(), all_kernels()
    return {
        "rank": world.rank,
        "host": seat.host,
        "cores": in_ranges(seat.cores),
        "processor": processor_name(),
        "library": library_in_use(),
        "compiled": f"{sum(bool(kernel.builds()) for kernel in kernels)} of {len(kernels)}",
        "cache": writable_folder() or "none that can be written",
    }
