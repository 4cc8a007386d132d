"""Set up once, solve many times."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from distlav.areas.holding import Holding
from distlav.areas.keys import Keys
from distlav.areas.territory import Territory, side_by_side
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.errors import DistlavError, warn
from distlav.core.verdicts import BusStatus
from distlav.dispatch import Dispatcher
from distlav.fit.log import Iteration, SolveLog
from distlav.grid.columns import take
from distlav.grid.model import Grid
from distlav.joint import JointSettings, JointSolver, Solution, check_whole
from distlav.meters.readings import Measurements
from distlav.parallel.statistics import AreaStatistics, area_statistics
from distlav.parallel.world import World
from distlav.partition.model import Partition
from distlav.result import Result
from distlav.results.data import BusEstimates, Case, MeterEstimates
from distlav.solvers import METHODS

Estimates = TypeVar("Estimates", BusEstimates, MeterEstimates)


class Estimator:
    """A grid and its meters, partitioned, coloured and ordered for any number of snapshots.

    With `comm`, an mpi4py communicator, all calls are collective. Only rank 0's arguments are
    read, so the other ranks may pass None. Bad input raises `DistlavError` on every rank.

    `areas` is the number of areas to cut the grid into, by default one a rank; or give a
    `partition`. `options` go to the method.
    """

    def __init__(
        self,
        grid: Grid | None,
        readings: Measurements | None,
        *,
        comm: Any = None,
        method: str = "robust",
        areas: int | None = None,
        partition: Partition | None = None,
        seed: int = 0,
        zero_injections: bool = False,
        threads: int = 1,
        **options: Any,
    ) -> None:
        self._world = world = comm if isinstance(comm, World) else World(comm)

        def prepare() -> tuple[JointSettings, Dispatcher]:
            settings = JointSettings(method, options, seed, zero_injections, threads)
            _check_areas(areas, partition)
            if world.size > 1 and not METHODS[method].distributed:
                warn(f"method {method} runs on one rank only: the other ranks will wait")
            split = (areas or world.size) if partition is None else partition
            return settings, Dispatcher(grid, readings, split, seed)  # type: ignore[arg-type]

        prepared = world.on_root(prepare)
        self._dispatcher: Dispatcher | None = prepared[1] if prepared else None
        settings: JointSettings = world.broadcast(prepared and prepared[0])  # type: ignore[assignment]
        distributed = METHODS[settings.method].distributed
        shares = world.deal(lambda rank: self._root.shares(rank, world.size, distributed))
        territory = Territory(world, [share.area for share in shares])
        shares.sort(key=lambda share: territory.leaf_of_area[share.area.number])
        # Where the territory's buses and meters lie in the whole case; for every rank, on rank 0.
        self._buses = side_by_side((share.buses for share in shares), np.int32)
        self._meters = side_by_side((share.meters for share in shares), np.int32)
        self._own_buses = np.flatnonzero(territory.own)
        self._own_buses = self._own_buses[np.argsort(self._buses[self._own_buses])]
        self._buses_of_ranks = self._gather_places(self._buses[self._own_buses])
        self._meters_of_ranks = self._gather_places(self._meters)
        places = self._gather_places(self._buses)
        numbering = world.deal(lambda rank: self._root.numbering.select(places[rank]))
        holding = Holding(territory, numbering, settings.zero_injections)
        self._solver = JointSolver(holding, settings)
        self._keys = self._gather_keys(
            holding.keys, side_by_side((s.branches for s in shares), int)
        )
        self._held_at_zero = sum(world.all_gather(sum(holding.zero_injection_buses)))

    @property
    def partition(self) -> Partition:
        """The areas in use. Rank 0 only."""
        return self._root.partition

    @property
    def zero_injection_buses(self) -> int:
        """How many buses `zero_injections` holds at zero."""
        return self._held_at_zero

    def area_statistics(self) -> list[AreaStatistics]:
        """Sizes of the areas, in the partition's order, on rank 0; an empty list elsewhere."""
        workspace, territory = self._solver.workspace, self._solver.holding.territory
        mine = area_statistics(workspace.shard, workspace.batches.colours)
        numbered = list(zip((area.number for area in territory.areas), mine, strict=True))
        of_all = dict(pair for part in self._world.all_gather(numbered) for pair in part)
        return [of_all[number] for number in sorted(of_all)] if self._world.is_root else []

    def solve(
        self,
        values: ArrayLike | None = None,
        *,
        sigmas: ArrayLike | None = None,
        start: Result | ArrayLike | None = None,
        interchange: bool = False,
        callback: Callable[[Iteration], object] | None = None,
    ) -> Result:
        """Estimate one snapshot, and judge its buses and meters.

        `values` and `sigmas` replace the readings' own, in their order and units; NaN means that
        a meter did not report. `start` is an earlier result, or complex voltages in the grid's
        order; without it the solve is cold. `interchange` adds the standard deviations of the
        areas' exchanges. `callback` gets each iteration as it ends.
        """
        began, log = time.perf_counter(), SolveLog(callback)
        with log.stage("load"):
            readings, value, sigma, voltage = self._deal(values, sigmas, start)
        solution = self._solver.solve(
            value, sigma, voltage, log, interchange=interchange, name_rows=self._name_rows
        )
        with log.stage("verdicts"):
            buses, case = self._collect(readings, solution)
        summary = solution.summary
        if case is not None:
            seconds = time.perf_counter() - began
            summary = dataclasses.replace(summary, seconds=seconds, areas=len(case.partition))
            if not summary.converged:
                warn(f"the estimate did not converge: {summary.failure}")
        return Result(self._world.broadcast(summary), solution.history, buses, case)

    @property
    def _root(self) -> Dispatcher:
        if self._dispatcher is None:
            raise DistlavError("only rank 0 knows the whole grid. Ask for it there.")
        return self._dispatcher

    def _gather_places(self, mine: Ints) -> list[Ints]:
        return self._world.gather(mine, self._world.all_gather(len(mine)))

    def _gather_keys(self, mine: Keys, branches: Ints) -> Keys | None:
        """The whole case's, on rank 0."""
        columns = [
            (mine.bus[self._own_buses], self._buses_of_ranks),
            (mine.branch, self._gather_places(branches)),
        ]
        if mine.device is not None:
            columns.append((mine.device, self._meters_of_ranks))
        bus, branch, *device = (self._gather_column(*column) for column in columns)
        return Keys(bus, branch, *device) if self._world.is_root else None

    def _deal(
        self, values: ArrayLike | None, sigmas: ArrayLike | None, start: Result | ArrayLike | None
    ) -> tuple[Measurements | None, Floats, Floats, Complexes | None]:
        """The snapshot on rank 0, and the values, sigmas and start of each rank's territory."""
        world = self._world
        readings, given = world.on_root(
            lambda: (
                self._root.snapshot(values, sigmas),
                None if start is None else self._root.start_voltages(start),
            )
        ) or (None, None)

        def scatter(whole: np.ndarray | None, places: list[Ints], size: int, kind: type) -> Any:
            parts = None if whole is None else self._root.apart(np.asarray(whole, kind), places)
            return world.scatter(parts, (size,), kind)

        columns = (None, None) if readings is None else (readings.value, readings.sigma)
        value, sigma = (
            scatter(c, self._meters_of_ranks, len(self._meters), float) for c in columns
        )
        if world.broadcast(given is None):
            return readings, value, sigma, None
        voltage = np.zeros(len(self._buses), complex)
        own = self._own_buses
        voltage[own] = scatter(given, self._buses_of_ranks, len(own), complex)
        return readings, value, sigma, voltage

    def _name_rows(self, meters: Ints, buses: Ints) -> str:
        rows = self._world.all_gather((self._meters[meters], self._buses[buses]))
        return self._world.broadcast(self._root.name_rows(rows) if self._world.is_root else "")

    def _collect(
        self, readings: Measurements | None, solution: Solution
    ) -> tuple[BusEstimates, Case | None]:
        """On rank 0 the whole result, and elsewhere the rank's own buses."""
        own = take(dataclasses.replace(solution.buses, position=self._buses), self._own_buses)
        buses = self._gather(own, self._buses_of_ranks)
        meters = self._gather(solution.meters, self._meters_of_ranks)
        if readings is None:
            return take(own, own.status != BusStatus.ISOLATED), None
        root = self._root
        sigmas = solution.interchange_sigma
        return buses, Case(root.grid, readings, root.partition, meters, sigmas, self._keys)

    def _gather(self, mine: Estimates, places: list[Ints]) -> Estimates:
        """All ranks' rows on rank 0, in the case's order."""
        names = (field.name for field in dataclasses.fields(mine))
        columns = {name: self._gather_column(getattr(mine, name), places) for name in names}
        return dataclasses.replace(mine, **columns)

    def _gather_column(self, mine: np.ndarray, places: list[Ints]) -> np.ndarray:
        parts = self._world.gather(mine, [len(place) for place in places])
        return self._root.together(parts, places) if parts else mine


def estimate(
    grid: Grid | None,
    readings: Measurements | None,
    *,
    start: Result | ArrayLike | None = None,
    callback: Callable[[Iteration], object] | None = None,
    **settings: Any,
) -> Result:
    """Estimate one snapshot. `settings` are those of `Estimator`."""
    estimator = Estimator(grid, readings, **settings)
    return estimator.solve(start=start, interchange=True, callback=callback)


def _check_areas(areas: int | None, partition: Partition | None) -> None:
    if partition is not None and (areas is not None or not isinstance(partition, Partition)):
        raise DistlavError(
            "give either a number of `areas`, or a `partition` from `read_partition`."
        )
    check_whole("areas", 1 if areas is None else areas, 1)
