"""One caller at a time."""

from __future__ import annotations

import threading

from distlav.core.errors import DistlavError


class Turns:
    """A lock for an object with a workspace. A copy of that object gets a lock of its own."""

    def __init__(self) -> None:
        self._lock, self._taken = threading.RLock(), False

    def __enter__(self) -> None:
        self._lock.acquire()
        if self._taken:
            self._lock.release()
            raise DistlavError("a callback cannot use the estimator that calls it. Make another.")
        self._taken = True

    def __exit__(self, *failure: object) -> None:
        self._taken = False
        self._lock.release()

    def __reduce__(self) -> tuple[type[Turns], tuple[()]]:
        return Turns, ()
