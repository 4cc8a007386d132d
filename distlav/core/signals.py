"""Keep files in order when a run is interrupted, or a scheduler asks it to end."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence


class _Terminated(BaseException):
    pass


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Put off an interrupt, or a request to end, until the block is done."""
    # None: a library in C has its own handler.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) is not None]
    with _diverted(numbers, lambda: None):
        yield


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let a request to end run the block's clean-up, as an interrupt does, before it takes hold."""

    def unwind() -> None:
        raise _Terminated

    is_fatal = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    with _diverted([signal.SIGTERM] * is_fatal, unwind):
        yield


@contextlib.contextmanager
def _diverted(numbers: Sequence[int], at_first: Callable[[], None]) -> Iterator[None]:
    """Call `at_first` in place of these signals' handlers, and raise the signal afterwards."""
    caught: list[int] = []

    def catch(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) == 1:
            at_first()

    in_main_thread = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.signal(number, catch) for number in numbers if in_main_thread}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
