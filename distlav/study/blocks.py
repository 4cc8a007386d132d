"""Share a series' snapshots among groups of ranks, in blocks that each start from cold.

The groups work in rounds. Rank 0 sends the leader of each other group a block's readings, records
its own block as it goes, and then takes the others' entries in order. So the record is always an
unbroken beginning of the series, which any number of groups can resume.
"""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from distlav.core.errors import DistlavError
from distlav.output.folder import writing_to
from distlav.parallel.world import World
from distlav.study.entries import Entry

BLOCK = 24  # snapshots: enough to make a cold start cheap, and few enough to share a day

Record = Callable[[Iterable[Entry]], None]


class Groups:
    """The ranks of a job, in groups of neighbours. Making one is collective."""

    def __init__(self, world: World, count: int) -> None:
        if not (isinstance(count, int) and 1 <= count <= world.size):
            raise DistlavError(
                f"cannot make {count!r} groups of {world.size} rank{'s' * (world.size > 1)}. "
                "Start at least as many ranks as groups, with mpirun -n."
            )
        self.leaders = [-(-group * world.size // count) for group in range(count)]
        self.mine = world.rank * count // world.size
        self.team = world if count == 1 else world.split(self.mine)


def rounds(left: range, groups: int | None) -> Iterator[list[range]]:
    """For each round, each group's snapshots. Without groups, all are one block."""
    if groups is None:
        yield [left]
        return
    for first in range(left.start - left.start % BLOCK, left.stop, groups * BLOCK):
        starts = range(first, first + groups * BLOCK, BLOCK)
        yield [range(max(start, left.start), min(start + BLOCK, left.stop)) for start in starts]


def send_entries(world: World, entries: Iterable[Entry]) -> None:
    """Make a block's entries, up to any bad input, and send them to rank 0. They wait on disk."""
    count, problem = 0, ""
    with tempfile.TemporaryFile(prefix="distlav-") as spool:
        try:
            for entry in entries:
                with writing_to(Path(tempfile.gettempdir())):
                    pickle.dump(entry, spool, pickle.HIGHEST_PROTOCOL)
                count += 1
        except DistlavError as error:
            problem = str(error)
        world.send_item((count, problem), 0)
        spool.seek(0)
        for _ in range(count):
            world.send_item(pickle.load(spool), 0)


def receive_entries(world: World, leader: int, record: Record, problem: str) -> str:
    """Record a leader's entries, unless a `problem` has left a gap. Return the first problem."""
    count, theirs = world.receive_item(leader)
    entries = (world.receive_item(leader) for _ in range(count))
    try:
        if not problem:
            record(entries)
    except DistlavError as error:
        problem = str(error)
    for _ in entries:  # or the leader would wait for ever
        pass
    return problem or theirs
