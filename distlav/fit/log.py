"""The record of one solve: its iterations, and the time of each stage."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

SWEEP = "sweep"


@dataclass(frozen=True)
class Iteration:
    """One sweep or step of a solve."""

    stage: str
    change: float  # root mean square of the change in voltage, per unit
    objective: float  # the stage's own loss; NaN where it is not evaluated


class SolveLog:
    def __init__(self, callback: Callable[[Iteration], object] | None = None) -> None:
        self.history: list[Iteration] = []
        self.stage_seconds: dict[str, float] = {}
        self._callback = callback
        self._stage = ""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a stage, and file the iterations inside under its name. Stages do not nest."""
        self._stage, start = name, time.perf_counter()
        yield
        self.stage_seconds[name] = self.stage_seconds.get(name, 0) + time.perf_counter() - start

    def record(self, change: float, objective: float = float("nan")) -> None:
        self.history.append(Iteration(self._stage, change, objective))
        if self._callback is not None:
            self._callback(self.history[-1])
