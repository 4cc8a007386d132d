"""Keep records in a temporary file and hand them back by group, in bounded memory."""

from __future__ import annotations

import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.errors import file_error

_BLOCK_RECORDS = 2**17


class Spool:
    """Records on disk. Add them a group at a time, or in any order and then `regroup`."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype = dtype
        with _needing_room():
            self._file = tempfile.TemporaryFile(prefix="distlav-")  # noqa: SIM115 (lives with us)
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._starts = [0]  # of each group, and then the end

    def __len__(self) -> int:
        """The number of groups."""
        return len(self._starts) - 1

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self._dtype,), (self._starts, self._read(0, self.size))

    def __setstate__(self, state: tuple[list[int], np.ndarray]) -> None:
        self._starts = list(state[0])
        self.write(0, state[1])

    @property
    def size(self) -> int:
        """The number of records."""
        return self._starts[-1]

    def append(self, records: np.ndarray) -> None:
        self.write(self.size, records)
        self._starts.append(self.size + len(records))

    def group(self, k: int) -> np.ndarray:
        return self._read(self._starts[k], self._starts[k + 1])

    def replace_group(self, k: int, records: np.ndarray) -> None:
        """Write back a group, with as many records as before."""
        self.write(self._starts[k], records)

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """All records in pieces, each with the position of its first."""
        for start in range(0, self.size, _BLOCK_RECORDS):
            yield start, self._read(start, min(start + _BLOCK_RECORDS, self.size))

    def write(self, start: int, records: np.ndarray) -> None:
        with _needing_room(), self._lock:
            self._file.seek(start * self._dtype.itemsize)
            self._file.write(records.data)
            self._file.flush()

    def regroup(self, label_of: Callable[[np.ndarray], Ints]) -> Ints:
        """Make a group of each label, keeping the order within it, and return the labels in order.

        This is a counting sort from file to file. Records that are in order stay where they are.
        """
        sizes: Counter[int] = Counter()
        ordered, last = True, None
        for _, block in self.blocks():
            label = label_of(block)
            ordered &= bool(np.all(label[:-1] <= label[1:]) and (last is None or last <= label[0]))
            last = label[-1]
            present, counts = np.unique(label, return_counts=True)
            sizes.update(dict(zip(present.tolist(), counts.tolist(), strict=True)))
        labels = sorted(sizes)
        starts = np.cumsum([0, *(sizes[label] for label in labels)]).tolist()
        if not ordered:
            self._sort(label_of, dict(zip(labels, starts, strict=False)))
        self._starts = starts
        return np.array(labels, np.int64)

    def close(self) -> None:
        self._file.close()

    def _sort(self, label_of: Callable[[np.ndarray], Ints], free: dict[int, int]) -> None:
        size = self._dtype.itemsize
        with _needing_room():
            grouped = tempfile.TemporaryFile(prefix="distlav-")  # noqa: SIM115 (lives with us)
            weakref.finalize(self, grouped.close)
            for _, block in self.blocks():
                label = label_of(block)
                order = np.argsort(label, kind="stable")
                data = block.take(order).view(np.uint8).data
                present, counts = np.unique(label, return_counts=True)
                start = 0
                for group, count in zip(present.tolist(), counts.tolist(), strict=True):
                    grouped.seek(free[group] * size)
                    grouped.write(data[start * size : (start + count) * size])
                    free[group] += count
                    start += count
            grouped.flush()
        self._file.close()
        self._file = grouped

    def _read(self, start: int, stop: int) -> np.ndarray:
        records = np.empty(stop - start, self._dtype)
        with self._lock:
            self._file.seek(start * self._dtype.itemsize)
            self._file.readinto(records.view(np.uint8).data)
        return records


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"a temporary file cannot be written ({error.strerror})"
        remedy = "Make room, or set TMPDIR to another folder"
        raise file_error(tempfile.gettempdir(), None, problem, remedy) from None
