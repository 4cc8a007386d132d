"""Time one case on the ranks of a job."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes
from distlav.estimator import Estimator
from distlav.grid.model import Grid
from distlav.meters.readings import Measurements
from distlav.parallel.world import Traffic, World
from distlav.results.data import Summary
from distlav.scaling.cores import refuse_oversubscription, this_seat
from distlav.toy import toy_case


@dataclass(frozen=True, eq=False)
class Trial:
    """A case to solve from cold, with one area a rank."""

    grid: Grid
    readings: Measurements
    threads: int = 1
    repeats: int = 5
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Timing:
    """The fastest of a trial's solves."""

    summary: Summary
    voltage: Complexes
    hosts: int
    set_up_seconds: float  # with what the first solve does once: colouring and observability
    seconds: list[float]  # this and the next have an entry a rank
    traffic: list[Traffic]

    @property
    def imbalance(self) -> float:
        """The longest time that a rank computed, over the mean."""
        busy = np.subtract(self.seconds, [rank.waiting_seconds for rank in self.traffic])
        return float(busy.max() / busy.mean())


def run_trial(world: World, trial: Trial | None) -> Timing:
    """Collective. Only rank 0's trial is read, and only its timing has every voltage."""
    threads, repeats, seed = world.broadcast(
        (trial.threads, trial.repeats, trial.seed) if trial else (1, 1, 0)
    )
    seats = world.all_gather(this_seat())
    refuse_oversubscription(seats, threads)
    _load_kernels(threads)

    began = _start_together(world)
    grid, readings = (trial.grid, trial.readings) if trial else (None, None)
    estimator = Estimator(grid, readings, comm=world, threads=threads, seed=seed)
    estimator.solve()
    to_first_result = time.perf_counter() - began

    def solve() -> Timing:
        began = _start_together(world)
        world.traffic = Traffic()
        result = estimator.solve()
        seconds, traffic, world.traffic = time.perf_counter() - began, world.traffic, Traffic()
        return Timing(
            result.summary,
            result.voltage,
            hosts=len({seat.host for seat in seats}),
            set_up_seconds=to_first_result - seconds,
            seconds=world.all_gather(seconds),
            traffic=world.all_gather(traffic),
        )

    return min((solve() for _ in range(repeats)), key=lambda timing: timing.summary.seconds)


def _load_kernels(threads: int) -> None:
    """Solve a small case, so that compiling and importing do not count as set-up."""
    Estimator(*toy_case(), areas=2, threads=threads).solve()


def _start_together(world: World) -> float:
    world.all_gather(None)
    return time.perf_counter()
