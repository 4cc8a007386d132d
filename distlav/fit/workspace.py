"""What set-up leaves for every solve on a shard."""

from __future__ import annotations

from distlav.core.arrays import Floats
from distlav.fit.snapshot import Snapshot
from distlav.fit.state import Room
from distlav.linalg.gain import Gain
from distlav.parallel.atlas import Atlas
from distlav.parallel.shard import Shard
from distlav.sweeps.batches import Batches


class Workspace:
    """It serves one solve at a time."""

    def __init__(self, shard: Shard, seed: int, threads: int, sweeps: bool) -> None:
        """With `sweeps`, the meters are coloured now, and not on first use. Collective."""
        self.shard, self.seed, self.threads = shard, seed, threads
        self.gain = Gain(shard)
        self._frugal = False
        self._room: Room | None = None
        self._batches = Batches(shard) if sweeps else None
        self._last: Snapshot | None = None
        self._atlas: Atlas | None = None

    @property
    def batches(self) -> Batches:
        self._batches = self._batches or Batches(self.shard)
        return self._batches

    @property
    def room(self) -> Room:
        self._room = self._room or Room(self.shard)
        return self._room

    def before_last_solve(self) -> None:
        """Each part is then freed once it has served."""
        self._frugal = True
        self.gain.spare_memory()

    def after_sweeps(self) -> None:
        if self._frugal:
            self._batches = None

    def after_verdicts(self) -> None:
        """From here on, a solve needs only the factor."""
        if self._frugal:
            self._room = self._batches = self._last = self._atlas = None

    def set_shard(self, shard: Shard) -> None:
        """Go on with a shard of the same pattern, whose ordering and analysis then still serve."""
        self.shard, self._batches, self._last = shard, None, None

    @property
    def atlas(self) -> Atlas:
        """Clean data never ask for it."""
        self._atlas = self._atlas or Atlas(self.shard)
        return self._atlas

    def snapshot(self, value: Floats, sigma: Floats) -> Snapshot:
        """Collective."""
        self._last = Snapshot.take(self.shard, self.gain, value, sigma, self._last)
        return self._last
