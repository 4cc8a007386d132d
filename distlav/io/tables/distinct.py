"""Number the distinct rows of a table that comes in chunks, so that each is looked at once."""

from __future__ import annotations

import numpy as np
import polars as pl

from distlav.core.arrays import Ints

_SLOTS_PER_ROW = 8


class Distinct:
    """Rows are told apart by 64-bit hashes: of a million, two share one with a chance of 3e-8."""

    def __init__(self) -> None:
        self._hashes = np.zeros(0, np.uint64)  # by number
        self._index()

    def __len__(self) -> int:
        return len(self._hashes)

    def number(self, frame: pl.DataFrame) -> tuple[Ints, Ints]:
        """Each row's number, in the order of first sight, and the rows that bring new numbers."""
        hashes = frame.hash_rows().to_numpy()
        number = self._find(hashes)
        unknown = np.flatnonzero(number < 0)
        if not len(unknown):
            return number, unknown
        new = unknown[pl.Series(hashes[unknown]).arg_unique().sort().to_numpy()]
        self._hashes = np.append(self._hashes, hashes[new])
        self._index()
        number[unknown] = self._find(hashes[unknown])
        return number, new

    def _index(self) -> None:
        """A table that answers most look-ups in one step, and a sorted list for the others."""
        self._mask = np.uint64(2 ** (_SLOTS_PER_ROW * len(self)).bit_length() - 1)
        self._slots = np.zeros(int(self._mask) + 1, np.int32)
        slot = (self._hashes & self._mask).view(np.int64)
        self._slots[slot] = np.arange(len(self))
        displaced = np.flatnonzero(self._slots[slot] != np.arange(len(self)))
        self._displaced = displaced[np.argsort(self._hashes[displaced])]
        self._sorted = self._hashes[self._displaced]

    def _find(self, hashes: np.ndarray) -> Ints:
        if not len(self):
            return np.full(len(hashes), -1, np.int32)
        if len(hashes) > len(self) and (number := self._in_turn(hashes)) is not None:
            return number
        number = self._slots[(hashes & self._mask).view(np.int64)]
        missed = np.flatnonzero(self._hashes[number] != hashes)
        if len(self._displaced):
            at = np.searchsorted(self._sorted, hashes[missed])
            number[missed] = self._displaced.take(at, mode="clip")
        number[missed[self._hashes[number[missed]] != hashes[missed]]] = -1
        return number

    def _in_turn(self, hashes: np.ndarray) -> Ints | None:
        """The numbers, if the rows go round and round in the order of first sight."""
        first = int(np.argmax(self._hashes == hashes[0]))
        if not np.array_equal(np.resize(np.roll(self._hashes, -first), len(hashes)), hashes):
            return None
        return np.resize(np.roll(np.arange(len(self), dtype=np.int32), -first), len(hashes))


def runs_of(column: pl.Series) -> tuple[Ints, Ints]:
    """For each row the number of its run of equal cells, and the row at which each run starts."""
    starts = np.append(True, column[1:].ne_missing(column[:-1]).to_numpy())[: len(column)]
    starts = np.flatnonzero(starts)
    return np.arange(len(starts), dtype=np.int32).repeat(
        np.diff(starts, append=len(column))
    ), starts
