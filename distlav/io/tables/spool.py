"""Keep records in a temporary file and hand them back by group, in bounded memory."""

from __future__ import annotations

import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import IO, Any

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.errors import file_error

_BLOCK_RECORDS = 2**17
_LONG_RUN = 2**10  # records; worth a read of its own

_Runs = dict[int, list[tuple[int, int]]]  # by label


class Spool:
    """Records on disk. Add them a group at a time, or in any order and then `regroup`."""

    def __init__(self, dtype: np.dtype) -> None:
        self.size = 0  # the number of records
        self._dtype = dtype
        self._file = self._new_file()
        self._lock = threading.Lock()
        self._groups: list[list[tuple[int, int]]] = []  # where each of their runs starts and stops

    def __len__(self) -> int:
        return len(self._groups)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self._dtype,), [self.group(k) for k in range(len(self))]

    def __setstate__(self, groups: list[np.ndarray]) -> None:
        for records in groups:
            self.append(records)

    def append(self, records: np.ndarray) -> None:
        self.write(self.size, records)
        self._groups.append([(self.size, self.size + len(records))])
        self.size += len(records)

    def group(self, k: int) -> np.ndarray:
        return self._read(self._groups[k])

    def replace_group(self, k: int, records: np.ndarray) -> None:
        """Write back a group, with as many records as before."""
        for start, stop in self._groups[k]:
            self.write(start, records[: stop - start])
            records = records[stop - start :]

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """All records in pieces, each with the position of its first."""
        for start in range(0, self.size, _BLOCK_RECORDS):
            yield start, self._read([(start, min(start + _BLOCK_RECORDS, self.size))])

    def write(self, start: int, records: np.ndarray) -> None:
        with _needing_room(), self._lock:
            self._file.seek(start * self._dtype.itemsize)
            self._file.write(records.data)
            self._file.flush()

    def regroup(self, label_of: Callable[[np.ndarray], Ints]) -> Ints:
        """Make a group of each label, keeping the order within it, and return the labels in order.

        Records that come in long runs of one label stay where they are.
        """
        runs = self._find_runs(label_of) or self._sort(label_of)
        self._groups = [runs[label] for label in sorted(runs)]
        return np.array(sorted(runs), np.int64)

    def close(self) -> None:
        self._file.close()

    def _find_runs(self, label_of: Callable[[np.ndarray], Ints]) -> _Runs | None:
        runs: _Runs = {}
        count = 0
        for start, block in self.blocks():
            label = label_of(block)
            firsts = np.append(0, np.flatnonzero(label[1:] != label[:-1]) + 1)
            ends = pairwise([*(start + firsts).tolist(), start + len(block)])
            for one, run in zip(label[firsts].tolist(), ends, strict=True):
                runs.setdefault(one, []).append(run)
            count += len(firsts)
            if count - len(runs) > (start + len(block)) / _LONG_RUN:
                return None
        return runs

    def _sort(self, label_of: Callable[[np.ndarray], Ints]) -> _Runs:
        """A counting sort from file to file."""
        sizes: Counter[int] = Counter()
        for _, block in self.blocks():
            present, counts = np.unique(label_of(block), return_counts=True)
            sizes.update(dict(zip(present.tolist(), counts.tolist(), strict=True)))
        ends = pairwise(np.cumsum([0, *sizes.values()]).tolist())
        runs = {label: [run] for label, run in zip(sizes, ends, strict=True)}
        free, size = {label: run[0] for label, (run,) in runs.items()}, self._dtype.itemsize
        grouped = self._new_file()
        with _needing_room():
            for _, block in self.blocks():
                label = label_of(block)
                data = block.take(np.argsort(label, kind="stable")).view(np.uint8).data
                present, counts = np.unique(label, return_counts=True)
                for group, count in zip(present.tolist(), counts.tolist(), strict=True):
                    grouped.seek(free[group] * size)
                    grouped.write(data[: count * size])
                    data, free[group] = data[count * size :], free[group] + count
            grouped.flush()
        self._file.close()
        self._file = grouped
        return runs

    def _read(self, runs: list[tuple[int, int]]) -> np.ndarray:
        records = np.empty(sum(stop - start for start, stop in runs), self._dtype)
        room, size = records.view(np.uint8).data, self._dtype.itemsize
        with self._lock:
            for start, stop in runs:
                self._file.seek(start * size)
                self._file.readinto(room[: (stop - start) * size])  # type: ignore[attr-defined]
                room = room[(stop - start) * size :]
        return records

    def _new_file(self) -> IO[bytes]:
        with _needing_room():
            file = tempfile.TemporaryFile(prefix="distlav-")  # noqa: SIM115 (lives with the spool)
        weakref.finalize(self, file.close)
        return file


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"a temporary file cannot be written ({error.strerror})"
        remedy = "Make room, or set TMPDIR to another folder"
        raise file_error(tempfile.gettempdir(), None, problem, remedy) from None
