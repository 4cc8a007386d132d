"""`distlav compile`: fill the kernel cache, by doing a little of everything."""

from __future__ import annotations

import argparse
import contextlib
import io
import tempfile
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.arguments import Subparsers
from distlav.cli.command_line import parse
from distlav.core.errors import DistlavError

if TYPE_CHECKING:
    from distlav.parallel.world import World

_READINGS = {
    "full": "--bad 0.2",
    "thin": "--bad 0.2 --metering thin --zero-injections",
    "phasors": "--bad 0.05 --types pf pmu",
    "blind": "--bad 0.05 --types pf",
    "voltmeters": "--fault 4=biased:20 --fault 5=biased:20",
    "shifted": "--types vm p q --fault branch:8=shift:5 --statuses",
    "day": "--bad 0.1 --snapshots 4 --fault 15=reversed",
}
_FAULTS = "--bad 0.1 " + " ".join(
    f"--fault {kind}=2" for kind in ("open", "tap", "reactance", "reversed", "frozen", "dead")
)


def add_parser(subparsers: Subparsers) -> None:
    subparsers.add_parser(
        "compile",
        help="compile every kernel now, so that no later run has to",
        description="Compile the kernels of every command and method for this processor. They are "
        "kept in NUMBA_CACHE_DIR if that is set, or else beside the package, or else in ~/.cache.",
    )


def run(args: argparse.Namespace, world: World) -> int:
    from distlav.core.kernel_cache import writable_folder
    from distlav.core.kernels import all_kernels
    from distlav.parallel.world import World

    if world.is_root:
        console.note("distlav: compiling kernels, which takes a minute or two the first time")
    with _quietly(), tempfile.TemporaryDirectory() as folder:
        for line in _exercises():
            parse([word.replace("@", f"{folder}/") for word in line.split()]).run(World())
    used = [kernel for kernel in all_kernels() if kernel.signatures]
    if not all(kernel.builds() for kernel in used):
        raise DistlavError(
            "the kernels could not be kept. Set NUMBA_CACHE_DIR to a folder that you can write."
        )
    if world.is_root:
        new = sum(bool(kernel.stats.cache_misses) for kernel in used)
        where = f", and are in {writable_folder()}" if new else ""
        console.say(f"The kernels are ready. {new} had to be compiled{where}.")
    return 0


def _exercises() -> Iterator[str]:
    """Command lines that between them call each kernel, with each type of argument.

    @ stands for a scratch folder.
    """
    from distlav.solvers import METHODS

    for name, how in _READINGS.items():
        yield f"simulate case14 {how} --out @{name}.csv"
        yield f"check case14 @{name}.csv"
        yield f"estimate case14 @{name}.csv --no-report --out @out"
        yield f"estimate case14 @{name}.csv --no-report --areas 3 --compare-alone --out @out"
    for method in METHODS:
        yield f"estimate case14 @full.csv --no-report --areas 2 --method {method} --out @out"
    yield f"simulate case14 --copies 12 --grid-out @grid.m {_FAULTS} --out @faults.csv"
    yield "estimate @grid.m @faults.csv --no-report --out @out"
    yield "scale @grid.m @faults.csv --project --ranks 3 --repeats 1 --out @projected"
    yield "simulate feeder --bad 0.05 --out @feeder.csv"
    yield "estimate feeder @feeder.csv --no-report --out @out"
    yield "split case14 @full.csv --areas 2 --out @areas"
    yield "join @areas/1 @areas/2 --no-report --format parquet --out @joined"
    yield "estimate case14 @blind.csv --pseudo case --no-report --out @out"
    yield "estimate case14 @full.csv --threads 2 --out @out"
    yield "simulate case14 --snapshots 2 --out @full.parquet"
    yield "estimate case14 @full.parquet --no-report --format parquet --out @out"
    yield "partition case14 @full.csv --areas 3"


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        yield
