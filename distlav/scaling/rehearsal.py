"""Any number of ranks in one process, which take turns, each with a clock of its own.

A rank's clock runs while it computes, and by a model of the network while it communicates. A rank
that has to wait takes over the clock of the one it waited for, with that clock's account of where
the time went. So the latest clock at the end holds the critical path.
"""

from __future__ import annotations

import math
import pickle
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from distlav.core.arrays import Floats
from distlav.linalg.tree import Front
from distlav.parallel.world import World

T = TypeVar("T")


class Activity(IntEnum):
    AREA = 0  # a rank's own meters and buses
    FRONTS = 1  # joining areas, up and down the tree
    SERIAL = 2  # rank 0 deals the snapshot out, and puts the result together
    MESSAGES = 3
    COLLECTIVES = 4


@dataclass(frozen=True)
class Network:
    latency: float  # seconds
    bandwidth: float  # bytes a second


class _Parcel(NamedTuple):
    """A Python object on its way."""

    item: Any
    size: int
    seconds: float  # to unpickle


class _CalledOff(Exception):
    """Another rank has failed."""


class Rehearsal:
    """A job whose ranks are threads. Only the one that holds the turn runs."""

    def __init__(self, size: int, network: Network) -> None:
        self.size, self.network = size, network
        self.turn = threading.Lock()
        self.bells = [threading.Condition(self.turn) for _ in range(size)]
        self.mail: dict[tuple[int, int], deque[tuple[Any, Floats]]] = defaultdict(deque)
        self.arrivals: dict[int, tuple[Any, Floats]] = {}  # at the collective that is under way
        self.agreed: dict[int, tuple[Any, Floats]] = {}  # its outcome, until each rank takes it
        self.failure: BaseException | None = None

    def run(self, program: Callable[[RehearsedWorld], T]) -> list[T]:
        """Run a collective program, and return each rank's answer."""
        answers: dict[int, T] = {}

        def play(rank: int) -> None:
            with self.turn:
                try:
                    if self.failure is None:
                        answers[rank] = program(RehearsedWorld(self, rank))
                except BaseException as error:
                    self.failure = self.failure or error
                    self.ring_all()

        threads = [threading.Thread(target=play, args=(r,), daemon=True) for r in range(self.size)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        if self.failure is not None:
            raise self.failure
        return [answers[rank] for rank in range(self.size)]

    def ring_all(self) -> None:
        for bell in self.bells:
            bell.notify()


class RehearsedWorld(World):
    """One rank of a rehearsal. `path` and `own` are seconds by `Activity`."""

    def __init__(self, job: Rehearsal, rank: int) -> None:
        super().__init__()
        self._job, self.rank, self.size = job, rank, job.size
        self._hops = math.ceil(math.log2(job.size))  # of a collective
        self._activity = Activity.AREA
        self._times: list[float] = []
        self.reset_clock()

    def reset_clock(self, again: bool = False) -> None:
        """If the same work comes `again`, each stretch of it counts with its least time so far.

        Otherwise any rank's bad luck would hold up all, at every step.
        """
        self._earlier, self._times = iter(self._times if again else ()), []
        self.path: Floats = np.zeros(len(Activity))  # the longest chain of work that leads here
        self.own = np.zeros(len(Activity))
        self.by_front: dict[Front, float] = defaultdict(float)
        self._since = time.thread_time()

    def tick(self) -> None:
        """Charge the time since the last tick."""
        self._charge(self._activity, self._least(time.thread_time() - self._since))
        self._since = time.thread_time()

    @contextmanager
    def doing(self, activity: Activity) -> Iterator[None]:
        self.tick()
        before, self._activity = self._activity, activity
        yield
        self.tick()
        self._activity = before

    @contextmanager
    def working_on(self, subject: object) -> Iterator[None]:
        if not (isinstance(subject, Front) and subject.links):  # a leaf is its area's work
            yield
            return
        before = self.own[Activity.FRONTS]
        with self.doing(Activity.FRONTS):
            yield
        self.by_front[subject] += self.own[Activity.FRONTS] - before

    def wait_for_all(self) -> Floats:
        """The critical path so far. This costs nothing but the wait."""
        self._meet(None, lambda _: (None, 0.0))
        return self.path.copy()

    def broadcast(self, item: T) -> T:
        if self.size == 1:
            return item
        parcel = self._wrap(item if self.is_root else None)
        return self._meet(parcel, lambda parcels: (parcels[0].item, self._spread(parcels[:1])))

    def all_gather(self, item: T) -> list[T]:
        if self.size == 1:
            return [item]
        parcel = self._wrap(item)
        return list(self._meet(parcel, lambda got: ([p.item for p in got], self._spread(got))))

    def send_item(self, item: object, rank: int) -> None:
        parcel = self._wrap(item)
        with self._off_the_clock():
            self._post(parcel, rank, parcel.size)

    def receive_item(self, rank: int) -> Any:
        with self._off_the_clock():
            parcel = self._fetch(rank)
            self._charge(Activity.MESSAGES, self._unwrapping([parcel]))
            return parcel.item

    def exchange(
        self,
        sends: Sequence[tuple[int, np.ndarray]] = (),
        receives: Sequence[tuple[int, np.ndarray]] = (),
    ) -> None:
        sends, receives = ([m for m in side if m[1].size] for side in (sends, receives))
        if not (sends or receives):
            return
        with self._off_the_clock():
            for rank, buffer in sends:
                self._count(buffer)
                self._post(buffer.copy(), rank, buffer.nbytes)
            for rank, buffer in receives:
                buffer[...] = self._fetch(rank).reshape(buffer.shape)
                self._charge(Activity.MESSAGES, buffer.nbytes / self._job.network.bandwidth)

    def _reduce(self, numbers: np.ndarray, operation: str) -> np.ndarray:
        if self.size == 1:
            self.tick()  # so that a lone rank's work has the same stretches
            return numbers
        self._count(numbers)
        combine = {"SUM": np.add, "MAX": np.maximum}[operation]
        seconds = self._hops * self._cost(numbers.nbytes)
        return self._meet(numbers, lambda items: (combine.reduce(items), seconds)).copy()

    def _meet(self, item: Any, combine: Callable[[list[Any]], tuple[Any, float]]) -> Any:
        """A collective starts when the last rank arrives. `combine` gives its answer and time."""
        job = self._job
        with self._off_the_clock():
            job.arrivals[self.rank] = item, self.path
            if len(job.arrivals) == self.size:
                items, paths = zip(*map(job.arrivals.pop, range(self.size)), strict=True)
                outcome = combine(list(items)), max(paths, key=np.sum).copy()
                job.agreed = dict.fromkeys(range(self.size), outcome)
                job.ring_all()
            self._wait_until(lambda: self.rank in job.agreed)
            (answer, seconds), path = job.agreed.pop(self.rank)
            self.path = path.copy()
            self._charge(Activity.COLLECTIVES, seconds)
            return answer

    def _wrap(self, item: object) -> _Parcel:
        """Pickle on the clock. Unpickling is timed once, for all that will receive the item."""
        packed = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        with self._off_the_clock():
            pickle.loads(packed)  # a real rank would not have just woken up
            began = time.thread_time()
            pickle.loads(packed)
            return _Parcel(item, len(packed), self._least(time.thread_time() - began))

    def _spread(self, parcels: list[_Parcel]) -> float:
        """The time to bring parcels to every rank: once for their sizes, and once for them."""
        return 2 * self._hops * self._job.network.latency + self._unwrapping(parcels)

    def _unwrapping(self, parcels: list[_Parcel]) -> float:
        return sum(p.size / self._job.network.bandwidth + p.seconds for p in parcels)

    def _post(self, item: object, rank: int, size: int) -> None:
        self._charge(Activity.MESSAGES, self._cost(size))
        self._job.mail[self.rank, rank].append((item, self.path.copy()))
        self._job.bells[rank].notify()

    def _fetch(self, rank: int) -> Any:
        box = self._job.mail[rank, self.rank]
        self._wait_until(lambda: bool(box))
        item, path = box.popleft()
        self.path = max(self.path, path, key=np.sum)
        return item

    def _wait_until(self, ready: Callable[[], bool]) -> None:
        job = self._job
        job.bells[self.rank].wait_for(lambda: ready() or job.failure is not None)
        if job.failure is not None:
            raise _CalledOff

    def _cost(self, size: int) -> float:
        return self._job.network.latency + size / self._job.network.bandwidth

    def _count(self, buffer: np.ndarray) -> None:
        self.traffic.messages += 1
        self.traffic.bytes += buffer.nbytes

    def _least(self, seconds: float) -> float:
        self._times.append(min(seconds, next(self._earlier, seconds)))
        return self._times[-1]

    def _charge(self, activity: Activity, seconds: float) -> None:
        self.path[activity] += seconds
        self.own[activity] += seconds

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        self.tick()
        yield
        self._since = time.thread_time()
