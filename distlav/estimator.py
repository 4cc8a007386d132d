"""Set up once, solve many times."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from distlav.core.arrays import Complexes, Floats
from distlav.core.errors import DistlavError, warn
from distlav.core.threads import usable_threads
from distlav.core.verdicts import BUS_STATUS_NAMES, METER_STATUS_NAMES, BusStatus
from distlav.dispatch import Dispatcher, bus_estimates
from distlav.fit.log import SWEEP, Iteration, SolveLog
from distlav.fit.problem import Problem
from distlav.fit.workspace import Workspace
from distlav.grid.model import Grid
from distlav.linalg.functionals import functional_variances
from distlav.meters.readings import Measurements
from distlav.parallel.shard import Shard
from distlav.parallel.statistics import AreaStatistics, area_statistics
from distlav.parallel.world import World
from distlav.partition.model import Partition
from distlav.result import Result
from distlav.results.data import Case, ChiSquared, Summary
from distlav.results.uncertainty import interchange_functionals
from distlav.screening.assessment import Assessment, NodeVerdicts, SlotVerdicts, assess
from distlav.solvers import METHODS
from distlav.solvers.method import Fit

_SIGNIFICANCE = 0.01  # of the chi-squared test

Verdicts = TypeVar("Verdicts", NodeVerdicts, SlotVerdicts)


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

        def prepare() -> Dispatcher:
            _check_settings(method, options, areas, partition, seed, threads)
            distributed = METHODS[method].distributed
            if world.size > 1 and not distributed:
                warn(f"method {method} runs on one rank only: the other ranks will wait")
            split = (areas or world.size) if partition is None else partition
            return Dispatcher(
                grid, readings, split,  # type: ignore[arg-type]
                ranks=world.size, seed=seed, zero_injections=zero_injections,
                distributed=distributed,
            )  # fmt: skip

        self._dispatcher = world.on_root(prepare)
        settings = method, options, seed, threads
        self._name, options, self._seed, threads = world.broadcast(settings)
        self._method = METHODS[self._name]
        self._options = self._method.configure(self._name, options)
        fields, self._own_buses = world.deal(
            lambda rank: (self._root.shard_fields(rank), self._root.own_buses[rank])
        )
        shard, threads = Shard(world, **fields), usable_threads(threads)
        self._workspace = Workspace(shard, self._seed, threads, self._method.sweeps)
        self._sizes = world.all_gather((len(fields["nodes"].number), len(fields["sites"])))

    @property
    def partition(self) -> Partition:
        """The areas in use. Rank 0 only."""
        return self._root.partition

    @property
    def zero_injection_buses(self) -> int:
        """How many buses `zero_injections` holds at zero. Rank 0 only."""
        return self._root.zero_injection_buses

    def area_statistics(self) -> list[AreaStatistics]:
        """Sizes of the areas, in the partition's order, on rank 0; an empty list elsewhere."""
        mine = area_statistics(self._workspace.shard, self._workspace.batches.colours)
        by_leaf = [area for part in self._world.all_gather(mine) for area in part]
        return [by_leaf[k] for k in np.argsort(self._root.leaves)] if self._world.is_root else []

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
        began, log, workspace = time.perf_counter(), SolveLog(callback), self._workspace
        with np.errstate(all="ignore"):  # a diverging solve is reported, not warned of
            with log.stage("load"):
                readings, table, voltage = self._deal(values, sigmas, start)
                problem = Problem(workspace, workspace.snapshot(table[0], table[1]), log, voltage)
                del table, voltage  # large, at a million buses
            fit = self._check_fit(problem, self._method.solve(problem, self._options))
            with log.stage("verdicts"):
                assessment = assess(problem.stepper, fit)
                buses, case = self._collect(readings, assessment)
                if interchange:
                    self._add_interchange(case, buses.voltage)
        summary = None
        if case is not None:
            seconds = time.perf_counter() - began
            summary = self._summarise(fit, assessment, log, buses.status, case, seconds)
            if not summary.converged:
                warn(f"the estimate did not converge: {summary.failure}")
        return Result(self._world.broadcast(summary), tuple(log.history), buses, case)  # type: ignore[arg-type]

    @property
    def _root(self) -> Dispatcher:
        if self._dispatcher is None:
            raise DistlavError("only rank 0 knows the whole grid. Ask for it there.")
        return self._dispatcher

    def _deal(
        self, values: ArrayLike | None, sigmas: ArrayLike | None, start: Result | ArrayLike | None
    ) -> tuple[Measurements | None, Floats, Complexes | None]:
        world, shard = self._world, self._workspace.shard
        readings, voltages = world.on_root(
            lambda: (
                self._root.snapshot(values, sigmas),
                None if start is None else self._root.start_voltages(start),
            )
        ) or (None, None)
        tables = None if readings is None else self._root.per_unit(readings)
        table = world.scatter(tables, (2, len(shard.sites), 2), float)
        warm = world.broadcast(voltages is not None)
        return readings, table, world.scatter(voltages, (shard.size,), complex) if warm else None

    def _check_fit(self, problem: Problem, fit: Fit) -> Fit:
        """Whatever the method says, exact rows must hold and voltages must be finite."""
        if problem.shard.count(~np.isfinite(problem.voltage)):
            problem.restart()
            return Fit(np.nan, "the voltages ran off to infinity")
        if not problem.stepper.exact_rows_violated():
            return fit
        slots = self._world.all_gather(
            np.flatnonzero(problem.snapshot.exact.violated(problem.residual))
        )
        names = self._world.broadcast(self._world.is_root and self._root.name_slots(slots))
        failure = f"exact rows do not hold, and may contradict each other: {names}"
        return dataclasses.replace(fit, failure=failure)

    def _collect(
        self, readings: Measurements | None, assessment: Assessment
    ) -> tuple[Any, Case | None]:
        nodes = self._gather(assessment.nodes, [size for size, _ in self._sizes])
        slots = self._gather(assessment.slots, [size for _, size in self._sizes])
        if readings is None:
            return bus_estimates(*self._own_buses, assessment.nodes), None
        root = self._root
        meters = root.meter_estimates(readings, slots)
        return root.bus_estimates(nodes), Case(root.grid, readings, root.partition, meters)

    def _gather(self, mine: Verdicts, lengths: list[int]) -> list[Verdicts]:
        columns = [self._world.gather(array, lengths) for array in vars(mine).values()]
        return [type(mine)(*arrays) for arrays in zip(*columns, strict=True)]

    def _add_interchange(self, case: Case | None, voltage: Complexes) -> None:
        pairs, functionals = self._world.broadcast(
            case
            and interchange_functionals(
                case.grid,
                case.partition,
                voltage,
                self._root.topology.node,
                self._root.leaf_of_node,
            )
        )  # type: ignore[misc]
        sigma = np.sqrt(functional_variances(self._world, self._workspace.gain, functionals))
        if case is not None:
            case.interchange_sigma.update(zip(pairs, map(tuple, sigma.reshape(-1, 2)), strict=True))

    def _summarise(
        self,
        fit: Fit,
        assessment: Assessment,
        log: SolveLog,
        bus_status: np.ndarray,
        case: Case,
        seconds: float,
    ) -> Summary:
        statistic, freedom = assessment.chi_squared, assessment.degrees_of_freedom
        p_value = float(chdtrc(freedom, statistic)) if freedom else 1.0
        sweeps = sum(iteration.stage == SWEEP for iteration in log.history)
        estimated = (bus_status <= BusStatus.DOUBTFUL).any()
        failure = fit.failure if estimated else "no bus is observable from these readings"
        return Summary(
            converged=not failure,
            method=self._name,
            ranks=self._world.size,
            areas=len(case.partition),
            seed=self._seed,
            sweeps=sweeps,
            steps=len(log.history) - sweeps,
            seconds=seconds,
            stage_seconds=log.stage_seconds,
            objective=fit.objective,
            chi_squared=ChiSquared(statistic, freedom, p_value, p_value >= _SIGNIFICANCE),
            buses=_tally(bus_status[~case.grid.buses.internal], BUS_STATUS_NAMES),
            meters=_tally(case.meters.status, METER_STATUS_NAMES),
            failure=failure,
            warm_start=fit.warm_start,
        )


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


def _tally(codes: np.ndarray, names: np.ndarray) -> dict[str, int]:
    return {name: int(np.count_nonzero(codes == code)) for code, name in enumerate(names)}


def _check_settings(
    method: str,
    options: dict[str, Any],
    areas: int | None,
    partition: Partition | None,
    seed: int,
    threads: int,
) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise DistlavError(f"there is no method {method!r}. Use one of {', '.join(METHODS)}.")
    METHODS[method].configure(method, options)
    if partition is not None and (areas is not None or not isinstance(partition, Partition)):
        raise DistlavError(
            "give either a number of `areas`, or a `partition` from `read_partition`."
        )
    whole = ("areas", 1 if areas is None else areas, 1), ("seed", seed, 0), ("threads", threads, 1)
    for name, given, least in whole:
        if not isinstance(given, int | np.integer) or given < least:
            raise DistlavError(f"{name} cannot be {given!r}. Give a whole number from {least} up.")
