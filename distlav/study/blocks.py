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

_LONGEST = 24  # snapshots in a block: enough to make a cold start cheap, few enough to share a day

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


def blocks_of(snapshots: int, grouped: bool) -> list[range]:
    """Halve a series until its blocks are short, so that 2, 4, 8 … groups finish together."""
    count = 1
    while grouped and snapshots > count * _LONGEST:
        count *= 2
    return [range(k * snapshots // count, (k + 1) * snapshots // count) for k in range(count)]


def rounds(blocks: list[range], done: int, groups: int) -> Iterator[list[range]]:
    """For each round, the snapshots that each group has left."""
    left = [range(max(block.start, done), block.stop) for block in blocks if block.stop > done]
    left += [range(0)] * (-len(left) % groups)
    return (left[first : first + groups] for first in range(0, len(left), groups))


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
