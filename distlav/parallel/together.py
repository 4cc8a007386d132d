"""Work that each rank does on its own data, and that must fail on all of them or on none."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from distlav.core.errors import DistlavError
from distlav.parallel.world import World

T = TypeVar("T")

_MOST_FAILURES = 4


def on_each(world: World, work: Callable[[], T]) -> T:
    """Do some work on every rank. If any meets bad input, all raise. Collective."""
    try:
        outcome = work()
    except DistlavError as error:
        raise DistlavError(_report(world, str(error))) from None
    if failures := _report(world, ""):
        raise DistlavError(failures)
    return outcome


def _report(world: World, failure: str) -> str:
    failures = list(dict.fromkeys(filter(None, world.all_gather(failure))))
    if len(failures) > _MOST_FAILURES:
        failures[_MOST_FAILURES:] = [f"{len(failures) - _MOST_FAILURES:,} more ranks failed."]
    return "\n".join(failures)
