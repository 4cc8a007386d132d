"""Between a table on rank 0 and the rows of it that each rank holds."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from distlav.core.arrays import Ints
from distlav.meters.sites import starts_of
from distlav.parallel.world import World


class Route:
    """All calls are collective. What is whole is None on the other ranks."""

    def __init__(self, world: World, rows: Ints) -> None:
        """`rows` are this rank's. One that several hold comes back from the last."""
        self._world, self._size = world, len(rows)
        self._ends: list[int] = starts_of(np.array(world.all_gather(len(rows)))).tolist()
        self._room = np.empty(0, np.uint8)  # kept, since fresh memory is slow
        self._dealt = self._back = np.zeros(0, np.intp)
        self._direct = world.size == 1 and np.array_equal(rows, np.arange(len(rows)))
        if not self._direct and (dealt := self._side_by_side(rows)) is not None:
            self._dealt = dealt.astype(np.intp)
            self._back = np.empty(dealt.max(initial=-1) + 1, np.intp)
            self._back[dealt] = np.arange(len(dealt))

    def scatter(self, whole: np.ndarray | None, kind: type) -> np.ndarray:
        """This rank's entries."""
        if whole is None:
            return self._world.scatter(None, (self._size,), kind)
        whole = np.asarray(whole, kind)
        if self._direct:
            return whole
        dealt = whole.take(self._dealt, out=self._room_for(whole), mode="clip")
        return self._world.scatter(self._parts(dealt), (self._size,), kind)

    def gather(self, mine: np.ndarray) -> np.ndarray:
        """All ranks' entries on rank 0, in the table's order; elsewhere a rank's own."""
        if self._direct or (dealt := self._side_by_side(mine)) is None:
            return mine
        return dealt.take(self._back, axis=0, mode="clip")

    def _side_by_side(self, mine: np.ndarray) -> np.ndarray | None:
        dealt = self._room_for(mine) if self._world.is_root else None
        self._world.gather(mine, None if dealt is None else self._parts(dealt))
        return dealt

    def _room_for(self, like: np.ndarray) -> np.ndarray:
        shape = self._ends[-1], *like.shape[1:]
        if len(self._room) < (size := math.prod(shape) * like.itemsize):
            self._room = np.empty(size, np.uint8)
        return self._room[:size].view(like.dtype).reshape(shape)

    def _parts(self, dealt: np.ndarray) -> list[np.ndarray]:
        return [dealt[first:end] for first, end in pairwise(self._ends)]
