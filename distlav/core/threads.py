"""How many threads a rank may use."""

from __future__ import annotations

import numba

from distlav.core.errors import warn


def usable_threads(wanted: int) -> int:
    """numba starts one thread for each core that the rank may run on, or NUMBA_NUM_THREADS."""
    most = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    if wanted > most:
        warn(
            f"{wanted} threads were asked for, but a rank can run only {most} here. Where the "
            "launcher binds ranks to cores, add `--bind-to none` to mpirun, or "
            f"`--cpus-per-task={wanted}` to srun"
        )
    return min(wanted, most)
