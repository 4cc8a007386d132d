"""Project a solve's time on any number of ranks, from a rehearsal of the real solver."""

from __future__ import annotations

import dataclasses
from contextlib import nullcontext
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from distlav.core.arrays import Complexes, Floats
from distlav.estimator import Estimator
from distlav.joint import JointSolver
from distlav.linalg.tree import Front
from distlav.parallel.shard import Shard
from distlav.parallel.statistics import AreaStatistics, area_statistics
from distlav.parallel.world import Traffic
from distlav.result import Result
from distlav.scaling.cores import processor_name
from distlav.scaling.experiment import Row
from distlav.scaling.rehearsal import Activity, Network, Rehearsal, RehearsedWorld
from distlav.scaling.trial import Trial

PARTS = ("divided_work", "overhead", "imbalance", "fronts", "serial", "messages", "collectives")


class Projection(NamedTuple):
    overall: Row
    areas: list[Row]
    fronts: list[Row]
    voltage: Complexes


class _Account(NamedTuple):
    """One rank's record of one solve."""

    path: Floats
    own: Floats
    joint_seconds: float
    traffic: Traffic
    front_seconds: dict[Front, float]
    result: Result


class _TimedSolver:
    """Stands in for the areas' own solver, which is all that `distlav join` runs of a solve."""

    def __init__(self, solver: JointSolver, world: RehearsedWorld) -> None:
        self._solver, self._world, self.seconds = solver, world, 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._solver, name)

    def solve(self, *args: Any, **keywords: Any) -> Any:
        before = self._world.wait_for_all()
        with self._world.doing(Activity.AREA):
            solution = self._solver.solve(*args, **keywords)
        self.seconds = (self._world.wait_for_all() - before).sum()
        return solution


class _WatchedEstimator(Estimator):
    """All that rank 0 does outside the areas' solver is serial."""

    def __init__(self, trial: Trial, world: RehearsedWorld) -> None:
        super().__init__(trial.grid, trial.readings, comm=world, **trial.keywords)
        self._clock, self._timed = world, _TimedSolver(self._solver, world)
        self._solver = cast(JointSolver, self._timed)

    def own_statistics(self) -> list[AreaStatistics]:
        workspace = self._solver.workspace
        return area_statistics(workspace.shard, workspace.batches.colours)

    def account(self, again: bool = False) -> _Account:
        world = self._clock
        world.wait_for_all()
        world.traffic = Traffic()
        world.reset_clock(again)
        with world.doing(Activity.SERIAL if world.is_root else Activity.AREA):
            result = self.solve()
        clocks = world.path.copy(), world.own.copy()
        return _Account(*clocks, self._timed.seconds, world.traffic, world.by_front, result)


def project(
    trial: Trial, size: int, network: Network, alone: Projection | None = None
) -> Projection:
    """Rehearse a trial on `size` ranks, several times over, for the least time of each stretch.

    `alone` is the projection for one rank, from which speed-up and overhead are reckoned.
    """
    _unlock_cached_properties()
    statistics: dict[int, list[AreaStatistics]] = {}

    def program(world: RehearsedWorld) -> _Account:
        estimator = _WatchedEstimator(trial, world)
        statistics[world.rank] = estimator.own_statistics()
        estimator.account()  # the first solve finishes the set-up
        for repeat in range(trial.repeats - 1):
            estimator.account(again=repeat > 0)
        return estimator.account(again=trial.repeats > 1)

    ranks = Rehearsal(size, network).run(program)
    areas = ranks[0].result.summary.areas
    area_rows = [
        {"areas": areas, "rank": rank}
        | dataclasses.asdict(area)
        | {"work_seconds": account.own[Activity.AREA]}
        | {"messages": account.traffic.messages, "bytes": account.traffic.bytes, "ranks": size}
        for rank, account in enumerate(ranks)
        for area in statistics[rank]
    ]
    front_rows = [
        {"areas": areas, "rank": rank} | _describe(front) | {"work_seconds": seconds, "ranks": size}
        for rank, account in enumerate(ranks)
        for front, seconds in account.front_seconds.items()
    ]
    return Projection(_overall(ranks, alone), area_rows, front_rows, ranks[0].result.voltage)


def _unlock_cached_properties() -> None:
    """Python 3.11 lets one thread at a time into such a property, but some are collective."""
    for member in vars(Shard).values():
        if isinstance(member, cached_property) and hasattr(member, "lock"):
            member.lock = nullcontext()


def _critical_path(ranks: list[_Account]) -> Floats:
    return max((account.path for account in ranks), key=np.sum)


def _overall(ranks: list[_Account], alone: Projection | None) -> Row:
    path, summary = _critical_path(ranks), ranks[0].result.summary
    # What the path spends in areas beyond the mean area's work is spent waiting for a slower one.
    even = min(np.mean([account.own[Activity.AREA] for account in ranks]), path[Activity.AREA])
    divided = min(alone.overall["divided_work_seconds"] / len(ranks), even) if alone else even
    in_areas = divided, even - divided, path[Activity.AREA] - even
    joined = ranks[0].joint_seconds
    parts = dict(zip(PARTS, [*in_areas, *path[1:]], strict=True))
    return {
        "areas": summary.areas,
        "converged": summary.converged,
        "steps": summary.steps,
        "projected_seconds": path.sum(),
        "projected_speedup": alone.overall["projected_seconds"] / path.sum() if alone else 1.0,
        **{f"{name}_seconds": seconds for name, seconds in parts.items()},
        "largest_part": max(parts, key=parts.__getitem__),
        "messages": sum(account.traffic.messages for account in ranks),
        "bytes": sum(account.traffic.bytes for account in ranks),
        "ranks": len(ranks),
        "joined_seconds": joined,
        "joined_speedup": alone.overall["joined_seconds"] / joined if alone else 1.0,
        "method": summary.method,
        "processor": processor_name(),
    }


def _describe(front: Front) -> Row:
    return {
        "joins_areas": front.run[1] - front.run[0],
        "eliminated_buses": front.pattern.eliminated,
        "boundary_buses": len(front.number) - front.pattern.eliminated,
        "blocks": len(front.pattern.row),
    }
