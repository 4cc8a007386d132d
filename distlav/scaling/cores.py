"""Where the ranks of a job run, and how many cores they have."""

from __future__ import annotations

import os
import platform
import re
import socket
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from distlav.core.errors import DistlavError
from distlav.parallel.launcher import library_name
from distlav.parallel.world import mpi_library

_QUOTA = Path("/sys/fs/cgroup/cpu.max")


class Seat(NamedTuple):
    """Where one rank runs."""

    host: str
    cores: frozenset[int]  # that it may use
    quota: float = float("inf")  # cores' worth of time that its container gets


def this_seat() -> Seat:
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
    try:
        allowed, period = _QUOTA.read_text().split()
        quota = int(allowed) / int(period)
    except (OSError, ValueError):  # no such file, or "max"
        quota = float("inf")
    return Seat(socket.gethostname(), frozenset(cores), quota)


def processor_name() -> str:
    found = re.search(r"^model name\s*: (.*)", _read("/proc/cpuinfo"), re.MULTILINE)
    return found[1] if found else platform.machine()


def peak_memory_mib() -> float:
    """Of this process, or NaN. `getrusage` would count the memory of the one that started it."""
    found = re.search(r"^VmHWM:\s*(\d+) kB", _read("/proc/self/status"), re.MULTILINE)
    return int(found[1]) / 1024 if found else float("nan")


def in_ranges(cores: Iterable[int]) -> str:
    """Such as 0-3,8."""
    by_offset = groupby(enumerate(sorted(cores)), lambda pair: pair[1] - pair[0])
    runs = [[core for _, core in run] for _, run in by_offset]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def library_in_use() -> str:
    """The MPI library that mpi4py loads here."""
    try:
        return library_name(mpi_library())
    except (ImportError, RuntimeError, OSError):
        return "none"


def cores_left(seats: Sequence[Seat], rank: int) -> int:
    """Of a rank's cores, those that the others leave it if each keeps one of its own busy."""
    mine = seats[rank]
    others = (seat for k, seat in enumerate(seats) if k != rank and seat.host == mine.host)
    taken = sum(len(seat.cores & mine.cores) / len(seat.cores) for seat in others)
    return max(int(min(len(mine.cores), mine.quota) - taken + 0.5), 1)


def refuse_oversubscription(seats: Sequence[Seat], threads: int) -> None:
    """Raise if the ranks of a host, or those bound to some of its cores, outnumber the cores."""
    hosts = defaultdict(list)
    for seat in seats:
        hosts[seat.host].append(seat)
    for host, here in hosts.items():
        bindings = {seat.cores for seat in here}
        for cores in (frozenset().union(*bindings), *bindings):
            confined = [seat for seat in here if seat.cores <= cores]
            available = min(len(cores), max(seat.quota for seat in confined))
            if len(confined) * threads > available:
                raise DistlavError(
                    f"ranks × threads is {len(confined)} × {threads} on {host}, where they have "
                    f"{available:g} core{'s' * (available != 1)}. Such times would show "
                    "contention, not scaling. Ask for fewer, reach more cores with --launcher "
                    "(as in 'mpirun --bind-to none'), or use --project."
                )


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""
