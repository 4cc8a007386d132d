"""Project a solve's time on any number of ranks, from a rehearsal of the real solver."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats
from distlav.estimator import Estimator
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
    traffic: Traffic
    front_seconds: dict[Front, float]
    result: Result


class _Wrapped:
    """Stands in for an object, and hands each call of its methods to `call`."""

    def __init__(self, subject: object, call: Callable[..., Any]) -> None:
        self._subject, self._call = subject, call

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._subject, name)
        return (lambda *args: self._call(found, *args)) if callable(found) else found


class _WatchedEstimator(Estimator):
    """Tells its rank's clock what is rank 0's serial work, and what is a front's."""

    def watch(self, world: RehearsedWorld) -> None:
        self._clock, gain = world, self._solver.workspace.gain
        gain.tree = _Wrapped(gain.tree, self._walk)  # type: ignore[assignment]
        if world.is_root:
            self._dispatcher = _Wrapped(self._dispatcher, self._serially)  # type: ignore[assignment]

    def own_statistics(self) -> list[AreaStatistics]:
        workspace = self._solver.workspace
        return area_statistics(workspace.shard, workspace.batches.colours)

    def account(self) -> _Account:
        world = self._clock
        self._front_seconds: dict[Front, float] = defaultdict(float)
        world.all_gather(None)
        world.traffic = Traffic()
        world.reset_clock()
        result = self.solve()
        world.tick()
        clocks = world.path.copy(), world.own.copy()
        return _Account(*clocks, world.traffic, self._front_seconds, result)

    def _serially(self, method: Callable[..., Any], *args: Any) -> Any:
        with self._clock.doing(Activity.SERIAL):
            return method(*args)

    def _walk(self, walk: Callable[..., None], *visits: Callable[..., Any]) -> None:
        walk(*(lambda *args, visit=visit: self._visit(visit, *args) for visit in visits))

    def _visit(self, visit: Callable[..., Any], subject: object, *args: Any) -> Any:
        if not (isinstance(subject, Front) and subject.links):
            return visit(subject, *args)
        before = self._clock.own[Activity.FRONTS]
        with self._clock.doing(Activity.FRONTS):
            outcome = visit(subject, *args)
        self._front_seconds[subject] += self._clock.own[Activity.FRONTS] - before
        return outcome


def project(
    trial: Trial, size: int, network: Network, alone: Projection | None = None
) -> Projection:
    """Rehearse a trial on `size` ranks, and keep the solve with the shortest critical path.

    `alone` is the projection for one rank, from which speed-up and overhead are reckoned.
    """
    _unlock_cached_properties()
    statistics: dict[int, list[AreaStatistics]] = {}

    def program(world: RehearsedWorld) -> list[_Account]:
        estimator = _WatchedEstimator(trial.grid, trial.readings, comm=world, **trial.keywords)
        statistics[world.rank] = estimator.own_statistics()
        estimator.watch(world)
        estimator.account()  # the first solve finishes the set-up
        return [estimator.account() for _ in range(trial.repeats)]

    solves = zip(*Rehearsal(size, network).run(program), strict=True)
    ranks = min(solves, key=lambda solve: _critical_path(solve).sum())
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


def _critical_path(ranks: tuple[_Account, ...]) -> Floats:
    return max((account.path for account in ranks), key=np.sum)


def _overall(ranks: tuple[_Account, ...], alone: Projection | None) -> Row:
    path, summary = _critical_path(ranks), ranks[0].result.summary
    # What the path spends in areas beyond the mean area's work is spent waiting for a slower one.
    even = min(np.mean([account.own[Activity.AREA] for account in ranks]), path[Activity.AREA])
    divided = min(alone.overall["divided_work_seconds"] / len(ranks), even) if alone else even
    in_areas = divided, even - divided, path[Activity.AREA] - even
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
