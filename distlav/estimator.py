"""Set up once, solve many times."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from os import PathLike
from time import perf_counter
from typing import TYPE_CHECKING, Any

from distlav.core.errors import DistlavError, warn
from distlav.core.turns import Turns
from distlav.dispatch.case import Dispatcher, Share, check_areas
from distlav.dispatch.deal import Deal
from distlav.fit.log import Iteration, SolveLog
from distlav.grid.model import Grid
from distlav.joint import JointSettings, JointSolver
from distlav.meters.readings import Measurements
from distlav.parallel.statistics import AreaStatistics, area_statistics
from distlav.parallel.world import World
from distlav.partition.model import Partition
from distlav.result import Result
from distlav.solvers import METHODS

if TYPE_CHECKING:
    from distlav.io.forecast import Forecast


class Estimator:
    """A grid and its meters, partitioned, coloured and ordered for any number of snapshots.

    With `comm`, an mpi4py communicator, all calls are collective. Only rank 0's arguments are
    read, so the other ranks may pass None. Bad input raises `DistlavError` on every rank.

    `areas` is the number of areas to cut the grid into, by default one a rank; or give a
    `partition`. `options` go to the method. Each solve uses the grid's arrays as they then stand.
    `pseudo` fills what the meters leave unobservable: from the grid's schedule with "case", or else
    from a forecast, which is a table of readings or what `read_forecast` makes of one.
    Threads may share an estimator, and take turns.
    """

    def __init__(
        self,
        grid: Grid | str | PathLike[str] | None,
        readings: Measurements | None,
        *,
        comm: Any = None,
        method: str = "robust",
        areas: int | None = None,
        partition: Partition | None = None,
        seed: int = 0,
        zero_injections: bool = False,
        threads: int = 1,
        pseudo: Any = None,
        **options: Any,
    ) -> None:
        self._world = world = comm if isinstance(comm, World) else World(comm)

        def prepare() -> tuple[JointSettings, Dispatcher]:
            settings = JointSettings(
                method, options, seed, zero_injections, threads, pseudo is not None
            )
            check_areas(areas, partition)
            if world.size > 1 and not METHODS[method].distributed:
                warn(f"method {method} runs on one rank only: the other ranks will wait")
            split = (areas or world.size) if partition is None else partition
            whole = _read(grid)
            forecast = _forecast(pseudo, whole)
            return settings, Dispatcher(whole, readings, split, seed, forecast)  # type: ignore[arg-type]

        prepared = world.on_root(prepare)
        self._dispatcher: Dispatcher | None = prepared[1] if prepared else None
        settings: JointSettings = world.broadcast(prepared and prepared[0])  # type: ignore[assignment]
        self._distributed, self._turns = METHODS[settings.method].distributed, Turns()
        self._has_forecast = world.broadcast(world.is_root and self._root.forecast is not None)
        self._stale = False  # the ranks have an earlier grid than rank 0
        shares = self._shares()
        self._solver = JointSolver(world, [share.area for share in shares], settings)
        self._deal = Deal(self._dispatcher, shares, self._solver.holding)

    @property
    def partition(self) -> Partition:
        """The areas in use. Rank 0 only."""
        return self._root.partition

    @property
    def zero_injection_buses(self) -> int:
        """How many buses `zero_injections` holds at zero."""
        return self._solver.holding.zero_injection_buses

    def area_statistics(self) -> list[AreaStatistics]:
        """Sizes of the areas, in the partition's order, on rank 0; an empty list elsewhere."""
        workspace, territory = self._solver.workspace, self._solver.holding.territory
        mine = area_statistics(workspace.shard, workspace.batches.colours)
        numbered = list(zip((area.number for area in territory.areas), mine, strict=True))
        of_all = dict(pair for part in self._world.all_gather(numbered) for pair in part)
        if not self._world.is_root:
            return []
        numbers = self._root.listed_as.argsort().tolist() if self._distributed else [0]
        return [of_all[number] for number in numbers]

    def solve(
        self,
        values: Any = None,
        *,
        sigmas: Any = None,
        settings: Any = None,
        time: Any = None,
        start: Any = None,
        interchange: bool = False,
        callback: Callable[[Iteration], object] | None = None,
    ) -> Result:
        """Estimate one snapshot, and judge its buses and meters.

        `values` and `sigmas` replace the readings' own, in their units: in their order, or by id
        in a mapping or a pandas series. A value that is NaN, masked or left out did not report,
        and such a sigma stays as it is. `start` is an earlier result, or complex voltages given
        likewise; without it the solve is cold. A result's diagnoses carry over, and are tested
        again. `interchange` adds the standard deviations of the areas' exchanges. `callback` gets
        each iteration as it ends.

        `settings` are the statuses, taps and shunts of this snapshot: those of a series' snapshot,
        or changes to the readings' own, such as `{"status": {"7": 0}, "ratio": {"8": 1.02}}`.
        `time` says when a forecast is to be read.
        """
        world, log = self._world, SolveLog(callback)
        with self._turns:
            began = perf_counter()
            with log.stage("load"):
                readings, voltage, edited = world.on_root(
                    lambda: self._root.take(values, sigmas, settings, start)
                ) or (None, None, False)
                warm, self._stale, diagnoses = world.broadcast(
                    (voltage is not None, edited or self._stale, getattr(start, "diagnoses", ()))
                )
                if self._stale:
                    self._follow()
                value, sigma = self._deal.readings(readings)
                voltage = self._deal.voltages(voltage) if warm else None
                forecasts = self._forecasts(time) if self._has_forecast else None
            solution = self._solver.solve(
                value,
                sigma,
                voltage,
                log,
                interchange=interchange,
                name_rows=self._deal.name_rows,
                diagnoses=diagnoses,
                forecasts=forecasts,
            )
            with log.stage("verdicts"):
                buses, case = self._deal.collect(readings, solution)
        summary = solution.summary
        if case is not None:
            seconds = perf_counter() - began
            summary = dataclasses.replace(summary, seconds=seconds, areas=len(case.partition))
            if not summary.converged:
                warn(f"the estimate did not converge: {summary.failure}")
        return Result(self._world.broadcast(summary), solution.history, buses, case)

    @property
    def _root(self) -> Dispatcher:
        if self._dispatcher is None:
            raise DistlavError("only rank 0 knows the whole grid. Ask for it there.")
        return self._dispatcher

    def _shares(self) -> list[Share]:
        world = self._world
        return world.deal(lambda rank: self._root.shares(rank, world.size, self._distributed))

    def _forecasts(self, time: object) -> dict[int, Measurements]:
        """Those of this rank's areas, by their numbers."""
        of_all = self._world.on_root(lambda: self._root.forecasts(time, self._distributed)) or []
        rank_of_area = self._solver.holding.territory.rank_of_area
        return self._world.deal(
            lambda rank: {k: part for k, part in enumerate(of_all) if rank_of_area[k] == rank}
        )

    def _follow(self) -> None:
        """Deal out the grid that rank 0 now has."""
        world, solver = self._world, self._solver
        if world.broadcast(world.is_root and self._root.cut_holds):
            news = world.deal(lambda rank: self._root.switchings(rank, world.size))
            areas = sorted(solver.holding.territory.areas, key=lambda area: area.number)
            solver.follow([news[area.number].applied_to(area) for area in areas])
            self._deal.follow(solver.holding.keys)
        else:
            shares = self._shares()
            solver.follow([share.area for share in shares])
            self._deal = Deal(self._dispatcher, shares, solver.holding)
        self._stale = False


def estimate(
    grid: Grid | str | PathLike[str] | None,
    readings: Measurements | None,
    *,
    start: Any = None,
    callback: Callable[[Iteration], object] | None = None,
    **settings: Any,
) -> Result:
    """Estimate one snapshot. `settings` are those of `Estimator`."""
    estimator = Estimator(grid, readings, **settings)
    return estimator.solve(start=start, interchange=True, callback=callback)


def _forecast(pseudo: Any, grid: Grid) -> Forecast | None:
    if pseudo is None:
        return None
    from distlav.io.forecast import as_forecast

    return as_forecast(pseudo, grid)


def _read(grid: Any) -> Grid:
    """A file or a case's name stands for its grid."""
    if not isinstance(grid, str | PathLike):
        return grid
    from distlav.io.grids import read_grid

    return read_grid(grid)
