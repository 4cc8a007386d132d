"""Keep records in a temporary file and hand them back by group, in bounded memory."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.errors import file_error

_BLOCK_RECORDS = 2**16


class Spool:
    """Append records that have a `key` field, then `regroup` once, then read each `group`."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype = dtype
        self._file = self._new_file()
        self._starts: Ints = np.zeros(1, np.int64)

    def append(self, records: np.ndarray) -> None:
        with _needing_room():
            self._file.write(records.data)

    def regroup(self, group_of_key: Ints) -> None:
        """A counting sort from file to file, which keeps the order within each group."""
        sizes = np.zeros(group_of_key.max() + 1, np.int64)
        for block in self._blocks():
            sizes += np.bincount(group_of_key[block["key"]], minlength=len(sizes))
        self._starts = np.append(0, np.cumsum(sizes))
        free = self._starts[:-1].copy()
        grouped = self._new_file()
        with _needing_room():
            for block in self._blocks():
                group = group_of_key[block["key"]]
                order = np.argsort(group, kind="stable")
                present, firsts = np.unique(group[order], return_index=True)
                for k, run in zip(present, np.split(block[order], firsts[1:]), strict=True):
                    grouped.seek(int(free[k]) * self._dtype.itemsize)
                    grouped.write(run.data)
                    free[k] += len(run)
            grouped.flush()
        self._file.close()
        self._file = grouped

    def group(self, k: int) -> np.ndarray:
        start, stop = (int(record) * self._dtype.itemsize for record in self._starts[k : k + 2])
        self._file.seek(start)
        return np.frombuffer(self._file.read(stop - start), self._dtype)

    def close(self) -> None:
        self._file.close()

    def _blocks(self) -> Iterator[np.ndarray]:
        self._file.seek(0)
        while data := self._file.read(_BLOCK_RECORDS * self._dtype.itemsize):
            yield np.frombuffer(data, self._dtype)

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
