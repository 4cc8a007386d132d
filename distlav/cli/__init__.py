"""The `distlav` command.

Each command is a module with `add_parser(subparsers)` and `run(args, world) -> int`. Every rank
calls `run`; work on files goes through `world.on_root`, so that bad input stops all ranks together.
A command imports what it needs inside `run`, so that it does not slow the start of the others.
All ranks must be given the same arguments, but for those that the module names in `PER_RANK`.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.cli.command_line import agree, parse
from distlav.core.errors import DistlavError
from distlav.parallel import launcher

if TYPE_CHECKING:
    from distlav.parallel.world import World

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
        line = parse(argv)
        # A shell in a Slurm step looks like one rank of many, and the others will never come.
        only_text = line.exit_code == 0 and launcher.in_slurm_step()
        world = World() if line.no_mpi or only_text else World.launch()
    except DistlavError as error:
        _complain_without_mpi(error)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    try:
        _limit_table_threads(world)
        with console.speaking(world.rank == 0):
            return agree(line, world).run(world)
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


def _prepare_process() -> None:
    """Make the settings that must come before the heavy imports. What the user has set stays."""
    for pool in _THREAD_POOLS:  # each would start a thread for every core, in every rank
        os.environ.setdefault(pool, "1")
    # Libraries make many lasting objects as they load. Searching those for cycles, again and again
    # and once more at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _limit_table_threads(world: World) -> None:
    """Read and write on the cores that other ranks, which poll as they wait, leave. Collective."""
    from distlav.scaling.cores import cores_left, this_seat

    cores = cores_left(world.all_gather(this_seat()), world.rank)
    os.environ.setdefault("POLARS_MAX_THREADS", str(min(cores, _MOST_TABLE_THREADS)))


def _complain_without_mpi(error: DistlavError) -> None:
    """Say once why MPI did not start; only the launcher knows which process is the first."""
    if launcher.launcher_rank() == 0:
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
