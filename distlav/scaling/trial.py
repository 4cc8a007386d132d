"""Time one case on the ranks of a job."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distlav.core.arrays import Complexes
from distlav.core.errors import DistlavWarning
from distlav.estimator import Estimator
from distlav.grid.model import Grid
from distlav.io.grids import read_grid
from distlav.meters.readings import Measurements
from distlav.parallel.world import Traffic, World
from distlav.results.data import Summary
from distlav.scaling.cores import (
    Seat,
    library_in_use,
    peak_memory_mib,
    processor_name,
    refuse_oversubscription,
    this_seat,
)
from distlav.simulation import simulate, tile


@dataclass(frozen=True, eq=False)
class Trial:
    """A case to solve from cold."""

    grid: Grid
    readings: Measurements
    threads: int = 1
    repeats: int = 5
    seed: int = 0
    method: dict[str, Any] = field(default_factory=dict)  # keywords of `Estimator`, as are those
    settings: dict[str, Any] = field(default_factory=dict)  # that depend on the grid, such as areas

    @property
    def keywords(self) -> dict[str, Any]:
        return {"threads": self.threads, "seed": self.seed} | self.method | self.settings


class Effort(NamedTuple):
    """What one solve took of one rank."""

    seconds: float
    processor_seconds: float  # a rank that waits polls, and so uses its processor too
    traffic: Traffic
    peak_memory_mib: float  # since the rank started


class Repeat(NamedTuple):
    summary: Summary
    efforts: list[Effort]  # by rank

    @property
    def imbalance(self) -> float:
        """The longest time that a rank computed, over the mean."""
        busy = np.array([rank.seconds - rank.traffic.waiting_seconds for rank in self.efforts])
        return float(busy.max() / busy.mean())


@dataclass(frozen=True, eq=False)
class Timing:
    repeats: list[Repeat]
    voltage: Complexes
    first_result_seconds: float  # set-up and a first solve, which finishes the set-up
    seats: list[Seat]  # this and the next have an entry a rank
    processors: list[str]
    library: str

    @property
    def fastest(self) -> Repeat:
        return min(self.repeats, key=lambda repeat: repeat.summary.seconds)

    @property
    def set_up_seconds(self) -> float:
        return self.first_result_seconds - self.fastest.efforts[0].seconds


def run_trial(world: World, trial: Trial | None) -> Timing:
    """Collective. Only rank 0's trial is read, and only its timing has every voltage."""
    threads, count, method = world.broadcast(
        (trial.threads, trial.repeats, trial.method) if trial else (1, 1, {})
    )
    seats = world.all_gather(this_seat())
    refuse_oversubscription(seats, threads)
    _load_kernels(threads, method)

    began = _start_together(world)
    grid, readings, keywords = (
        (trial.grid, trial.readings, trial.keywords) if trial else (None, None, {})
    )
    estimator = Estimator(grid, readings, comm=world, **keywords)
    voltage = estimator.solve().voltage
    first_result_seconds = time.perf_counter() - began

    def solve() -> Repeat:
        began, used = _start_together(world), time.process_time()
        world.traffic = Traffic()
        summary = estimator.solve().summary
        seconds, traffic, world.traffic = time.perf_counter() - began, world.traffic, Traffic()
        effort = Effort(seconds, time.process_time() - used, traffic, peak_memory_mib())
        return Repeat(summary, world.all_gather(effort))

    repeats = [solve() for _ in range(count)]
    library = library_in_use() if world.size > 1 else "none"
    processors = world.all_gather(processor_name())
    return Timing(repeats, voltage, first_result_seconds, seats, processors, library)


def _load_kernels(threads: int, method: dict[str, Any]) -> None:
    """Solve a small case, so that compiling and importing do not count as set-up.

    The default method takes a larger one, and three snapshots, to meet most of its search.
    """
    searches = method.get("method", "robust") == "robust"
    copies, shares = (20, (0.1, 0.2, 0.25)) if searches else (1, (0.2,))
    grid = tile(read_grid("case14"), copies)
    snapshots = [simulate(grid, bad=bad).readings for bad in shares]
    estimator = Estimator(grid, snapshots[0], areas=2, threads=threads, **method)
    with warnings.catch_warnings(action="ignore", category=DistlavWarning):
        for readings in snapshots:
            estimator.solve(readings.value)


def _start_together(world: World) -> float:
    world.all_gather(None)
    return time.perf_counter()
