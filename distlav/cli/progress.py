"""Signs of life on standard error, for runs that take a while."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from distlav.cli import console
from distlav.core.errors import warn

if TYPE_CHECKING:
    from distlav.results.data import Iteration

_QUIET_SECONDS = 3.0
_MOST_WARNINGS = 5


class Progress:
    """Says what the run is `doing`, in whole lines that suit a log, once it has taken a while."""

    def __init__(self, aloud: bool) -> None:
        self.doing = "starting"
        self._aloud = aloud
        self._steps = 0
        self._compiled = False
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._tell, daemon=True)

    def __enter__(self) -> Progress:
        if self._aloud:
            from distlav.core.kernels import announce_compiling

            announce_compiling(self._on_compiling)
            self._thread.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stopped.set()
        if self._compiled and kind is None:
            console.note("distlav: this run spent time compiling; the next will be faster")

    def on_iteration(self, iteration: Iteration) -> None:
        self._steps += 1
        self.doing = (
            f"iteration {self._steps} ({iteration.stage}), change {iteration.change:.1e} pu"
        )

    @contextlib.contextmanager
    def over_series(self, snapshots: range) -> Iterator[Callable[[int, str], None]]:
        """Show a bar, and yield the function that moves it on, given a snapshot and its failure."""
        if not self._aloud:
            yield lambda snapshot, failure: None
            return
        from tqdm import tqdm

        self.doing, failures = "", 0
        tqdm.set_lock(threading.RLock())  # its usual lock would outlive an aborted job
        bar = tqdm(
            initial=snapshots.start,
            total=snapshots.stop,
            unit=" snapshots",
            mininterval=0.1 if sys.stderr.isatty() else 1.0,
        )

        def advance(snapshot: int, failure: str) -> None:
            nonlocal failures
            if failure:
                failures += 1
                bar.set_postfix(failed=failures, refresh=False)
                if failures <= _MOST_WARNINGS:
                    with tqdm.external_write_mode(sys.stderr):
                        warn(f"snapshot {snapshot + 1} failed: {failure}")
            bar.update()

        with bar:
            yield advance

    def _on_compiling(self) -> None:
        self._compiled = True
        console.note("distlav: compiling kernels; later runs will reuse them")

    def _tell(self) -> None:
        began = time.monotonic()
        while not self._stopped.wait(max(_QUIET_SECONDS, (time.monotonic() - began) / 4)):
            if self.doing:
                console.note(f"distlav: {time.monotonic() - began:.0f} s: {self.doing}")
