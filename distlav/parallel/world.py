"""The ranks of a job and the messages between them. Only this module imports mpi4py."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, NoReturn, TypeVar

import numpy as np

from distlav.core.errors import DistlavError
from distlav.parallel import launcher

T = TypeVar("T")
_UNTIMED = nullcontext()


@cache
def _mpi() -> Any:
    from mpi4py import MPI

    return MPI


def mpi_library() -> str:
    """All that the MPI library says of itself. Asking does not start it."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)  # no effect if the caller has loaded MPI
    return _mpi().Get_library_version()


@cache
def _private_key() -> int:
    return _mpi().Comm.Create_keyval(delete_fn=lambda comm, key, private: private.Free())


def _private(comm: Any) -> Any:
    """A duplicate that lives as long as `comm`, so that the caller's messages never meet ours."""
    if comm.Get_attr(_private_key()) is None:
        comm.Set_attr(_private_key(), comm.Dup())
    return comm.Get_attr(_private_key())


@dataclass
class Traffic:
    """What one rank has sent as buffers, and how long it has spent in calls to MPI."""

    messages: int = 0
    bytes: int = 0
    waiting_seconds: float = 0.0

    def __enter__(self) -> None:
        self.waiting_seconds -= time.perf_counter()

    def __exit__(self, *failure: object) -> None:
        self.waiting_seconds += time.perf_counter()


class World:
    """A communicator, or a lone process. All methods but `exchange` and `abort` are collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.traffic = Traffic()
        self._peers = _private(comm) if self.size > 1 else None

    @classmethod
    def launch(cls) -> World:
        """Join the job that started this process. Without a launcher, MPI is never loaded."""
        if not launcher.started_a_job():
            return cls()
        try:
            library = mpi_library()
        except (ImportError, RuntimeError, OSError) as error:
            raise launcher.no_library(error) from None
        if not _mpi().Is_initialized():
            launcher.check_protocol(library)
            launcher.share_cores_politely()
            _mpi().Init_thread(_mpi().THREAD_FUNNELED)  # other threads compute, and never send
        launcher.check_size(library, _mpi().COMM_WORLD.Get_size())
        return cls(_mpi().COMM_WORLD)

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def split(self, group: int) -> World:
        """The ranks that name the same group, in their order."""
        return self if self.size == 1 else World(self.comm.Split(group, self.rank))

    def working_on(self, subject: object) -> AbstractContextManager[None]:
        """Mark a stretch of work, for a world that keeps account of its time. Not collective."""
        return _UNTIMED

    def abort(self, code: int) -> NoReturn:
        """End every rank of the job."""
        if self._peers is not None:
            self.comm.Abort(code)
        raise SystemExit(code)

    def on_root(self, work: Callable[[], T]) -> T | None:
        """Do some work on rank 0 alone. If that meets bad input, every rank raises."""
        outcome, failure = None, None
        if self.is_root:
            try:
                outcome = work()
            except DistlavError as error:
                failure = error
        message = self.broadcast(None if failure is None else str(failure))
        if message is not None:
            raise failure or DistlavError(message)
        return outcome

    def broadcast(self, item: T) -> T:
        """Return rank 0's item on every rank."""
        if self._peers is None:
            return item
        with self.traffic:
            return self._peers.bcast(item)

    def all_gather(self, item: T) -> list[T]:
        """Return every rank's item, which should be small, on every rank."""
        if self._peers is None:
            return [item]
        with self.traffic:
            return self._peers.allgather(item)

    def all_gather_rows(self, rows: np.ndarray) -> list[np.ndarray]:
        """The same for arrays that differ only in length. Bytes pickle ten times as fast."""
        if self.size == 1:
            return [rows]
        parts = self.all_gather(rows.tobytes())
        return [np.frombuffer(part, rows.dtype).reshape(-1, *rows.shape[1:]) for part in parts]

    def all_gather_columns(self, *columns: np.ndarray, own: bool = True) -> tuple[np.ndarray, ...]:
        """The same for a table's columns, each of which comes back as one array.

        Whole numbers may come back wider. Without `own`, each gets only the others' rows.
        """
        if self.size == 1:
            return columns if own else tuple(column[:0] for column in columns)
        columns = tuple(c.astype(np.int64) if c.dtype.kind in "iu" else c for c in columns)
        parts = self.all_gather([column.tobytes() for column in columns])
        if not own:
            del parts[self.rank]
        return tuple(
            np.frombuffer(bytearray().join(contents), mine.dtype).reshape(-1, *mine.shape[1:])
            for mine, *contents in zip(columns, *parts, strict=True)
        )

    def deal(self, make: Callable[[int], T]) -> T:
        """Rank 0 makes an item for each rank in turn, its own last, and each gets its own."""
        if not self.is_root:
            return self.receive_item(0)
        for rank in range(1, self.size):
            self.send_item(make(rank), rank)
        return make(0)

    def scatter(
        self, parts: Sequence[np.ndarray] | None, shape: tuple[int, ...], dtype: type
    ) -> np.ndarray:
        """Rank 0 has an array for each rank, and each rank knows the shape of its own."""
        if parts is not None:
            self.exchange(sends=list(enumerate(parts))[1:])
            return parts[0].copy()
        mine: np.ndarray = np.empty(shape, dtype)
        self.exchange(receives=[(0, mine)])
        return mine

    def gather(self, mine: np.ndarray, parts: Sequence[np.ndarray] | None) -> None:
        """Rank 0 has room for each rank's array, and gets it there."""
        if parts is None:
            self.exchange(sends=[(0, np.ascontiguousarray(mine))])
        else:
            parts[0][...] = mine
            self.exchange(receives=list(enumerate(parts))[1:])

    def send_item(self, item: object, rank: int) -> None:
        """Send an object of any size to a rank that calls `receive_item`. For set-up."""
        with self.traffic:
            self._large_items().send(item, rank)

    def receive_item(self, rank: int) -> Any:
        with self.traffic:
            return self._large_items().recv(source=rank)

    def total(self, numbers: np.ndarray) -> np.ndarray:
        """Add an array over the ranks."""
        return self._reduce(numbers, "SUM")

    def count(self, number: int | np.integer) -> int:
        """Add a whole number over the ranks."""
        return int(number if self.size == 1 else self.total(np.array([number]))[0])

    def largest(self, number: float) -> float:
        return float(
            number if self.size == 1 else self._reduce(np.array([number], float), "MAX")[0]
        )

    def exchange(
        self,
        sends: Sequence[tuple[int, np.ndarray]] = (),
        receives: Sequence[tuple[int, np.ndarray]] = (),
    ) -> None:
        """Send contiguous buffers to ranks and fill others from ranks, point to point, in order."""
        if self._peers is None:
            return
        with self.traffic:
            requests = [self._peers.Irecv(buffer, rank) for rank, buffer in receives if buffer.size]
            for rank, buffer in sends:
                if buffer.size:
                    requests.append(self._peers.Isend(buffer, rank))
                    self.traffic.messages += 1
                    self.traffic.bytes += buffer.nbytes
            _mpi().Request.Waitall(requests)

    def _reduce(self, numbers: np.ndarray, operation: str) -> np.ndarray:
        if self._peers is None:
            return numbers
        reduced = np.empty_like(numbers)
        self.traffic.messages += 1
        self.traffic.bytes += numbers.nbytes
        with self.traffic:
            self._peers.Allreduce(numbers, reduced, getattr(_mpi(), operation))
        return reduced

    def _large_items(self) -> Any:
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self._peers)
