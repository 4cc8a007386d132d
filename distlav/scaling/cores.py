"""Whether every thread of a job has a core to itself."""

from __future__ import annotations

import os
import socket
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from distlav.core.errors import DistlavError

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
                    "contention, not scaling. Ask for fewer, reach more cores with --launcher, "
                    "or use --project."
                )
