"""The `distlav` command.

Each command is a module with `add_parser(subparsers)` and `run(args, world) -> int`. Every rank
calls `run`; work on files goes through `world.on_root`, so that bad input stops all ranks together.
A command imports what it needs inside `run`, so that it does not slow the start of the others.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.core.errors import DistlavError
from distlav.core.version import __version__

if TYPE_CHECKING:
    from distlav.parallel.world import World

COMMANDS = ("estimate", "simulate", "partition", "check", "scale", "demo")

_CRASHED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130
_PATIENCE_SECONDS = 5.0
_MOST_TABLE_THREADS = 8
_THREAD_POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Collective under a launcher."""
    _prepare_process()
    from distlav.parallel.world import World

    try:
        world = World.launch()
    except DistlavError as error:
        _complain_without_mpi(error)
        return _BAD_INPUT
    _limit_table_threads(world.size)
    try:
        with console.speaking(world.rank == 0):
            return _dispatch(argv, world)
    except DistlavError as error:
        together = _all_ranks_arrive(world)
        if world.rank == 0 or not together:
            console.note(f"distlav: error: {error}")
        return _BAD_INPUT if together else _end_job(world, _BAD_INPUT)
    except KeyboardInterrupt:
        if world.rank == 0:
            console.note("distlav: interrupted")
        else:
            time.sleep(_PATIENCE_SECONDS)  # rank 0 has files to put in order first
        return _end_job(world, _INTERRUPTED)
    except Exception:
        console.note(f"distlav: internal error on rank {world.rank}:\n{traceback.format_exc()}")
        return _end_job(world, _CRASHED)


def _dispatch(argv: Sequence[str] | None, world: World) -> int:
    parser = argparse.ArgumentParser(
        prog="distlav",
        description="Estimate a power grid's voltages from its meters, and find the bad ones.",
        epilog="Each command has its own --help, and runs alone or under mpirun. "
        "Try `distlav demo`.",
    )
    parser.add_argument("--version", action="version", version=f"distlav {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in COMMANDS}
    for module in modules.values():
        module.add_parser(subparsers)
    try:
        with console.muted(world.rank != 0):
            args = parser.parse_args(argv)
    except SystemExit as stop:  # --help or a usage error, which every rank meets alike
        return int(stop.code or 0)
    return modules[args.command].run(args, world)


def _prepare_process() -> None:
    """Make the settings that must come before the heavy imports. What the user has set stays."""
    for pool in _THREAD_POOLS:  # each would start a thread for every core, in every rank
        os.environ.setdefault(pool, "1")
    # Libraries make many lasting objects as they load. Searching those for cycles, again and again
    # and once more at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _limit_table_threads(ranks: int) -> None:
    """Let rank 0 read and write on the cores that other ranks, which poll as they wait, leave."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    spare = max(cores - ranks, 0)
    os.environ.setdefault("POLARS_MAX_THREADS", str(min(1 + spare, _MOST_TABLE_THREADS)))


def _complain_without_mpi(error: DistlavError) -> None:
    """Say once why MPI did not start; only the launcher knows which process is the first."""
    from distlav.parallel.world import launcher_rank

    if launcher_rank() == 0:
        console.note(f"distlav: error: {error}")
    else:
        time.sleep(1)  # a launcher may end the first process as soon as another one fails


def _all_ranks_arrive(world: World) -> bool:
    """Whether the other ranks stopped too. If not, they would wait for this one for ever."""
    if world.comm is None:
        return True
    barrier, deadline = world.comm.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def _end_job(world: World, code: int) -> int:
    if world.size > 1:
        sys.stderr.flush()
        time.sleep(0.1)  # an abort can overtake the message on its way to the launcher
        world.abort(code)
    return code
