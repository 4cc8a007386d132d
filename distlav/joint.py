"""The solve itself, in which each rank knows only its own areas."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.areas.keys import Keys
from distlav.areas.territory import Territory, side_by_side
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.errors import DistlavError, name_some
from distlav.core.threads import usable_threads
from distlav.core.verdicts import BUS_STATUS_NAMES, METER_STATUS_NAMES, PLACED, MeterStatus
from distlav.fit.log import SWEEP, Iteration, SolveLog
from distlav.fit.outcome import Fit
from distlav.fit.problem import Problem
from distlav.fit.scores import threshold
from distlav.fit.workspace import Workspace
from distlav.grid.columns import take
from distlav.meters.readings import Measurements
from distlav.parallel.world import World
from distlav.pseudo.filling import Filling, GapFiller
from distlav.results.bridges import with_live_bridges
from distlav.results.carrying import carried_causes
from distlav.results.data import (
    BusEstimates,
    Case,
    ChiSquared,
    Estimate,
    MeterEstimates,
    MeterVerdicts,
    Summary,
)
from distlav.results.diagnoses import Diagnosis
from distlav.results.estimates import bus_estimates, meter_estimates
from distlav.results.naming import Account, account_for
from distlav.results.phase_sigmas import with_own_neutral_sigmas, without_vague_phases
from distlav.results.power_sigmas import Measure, power_sigmas
from distlav.results.unit_meters import UnitReadings, unit_meters
from distlav.solvers import METHODS
from distlav.trust.assessment import Assessment, assess

_SIGNIFICANCE = 0.01  # of the chi-squared test


@dataclass(frozen=True)
class JointSettings:
    """What all ranks must agree on. Each means what it does in `Estimator`."""

    method: str
    options: dict[str, Any]
    seed: int
    zero_injections: bool
    threads: int
    pseudo: bool = False  # fill the gaps, from forecasts or else from the grids' schedules

    @classmethod
    def from_names(cls, given: Mapping[str, Any]) -> JointSettings:
        """From the keywords of `Estimator`, of which all others go to the method."""
        options, own = (
            dict(given),
            {"method": "robust", "seed": 0, "zero_injections": False, "threads": 1},
        )
        chosen: dict[str, Any] = {name: options.pop(name, usual) for name, usual in own.items()}
        pseudo = options.pop("pseudo", None) is not None
        return cls(options=options, pseudo=pseudo, **chosen)

    def by_name(self) -> dict[str, Any]:
        """Those of the keywords that the results depend on."""
        own = {"method": self.method, "seed": self.seed, "zero_injections": self.zero_injections}
        return own | self.options | ({"pseudo": True} if self.pseudo else {})

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            known = ", ".join(METHODS)
            raise DistlavError(f"there is no method {self.method!r}. Use one of {known}.")
        METHODS[self.method].configure(self.method, self.options)
        check_whole("seed", self.seed, 0)
        check_whole("threads", self.threads, 1)


def check_whole(name: str, given: object, least: int) -> None:
    if not isinstance(given, int | np.integer) or given < least:
        raise DistlavError(f"{name} cannot be {given!r}. Give a whole number from {least} up.")


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solve found out about one rank's territory."""

    summary: Summary  # of the whole job
    history: tuple[Iteration, ...]
    buses: BusEstimates  # the far ones are left as if isolated
    meters: MeterVerdicts
    interchange_sigma: dict[tuple[int, int], tuple[float, float]]
    flow_sigma: Floats | None  # of the branches, as in `Case`
    account: Account


class JointSolver:
    """All calls are collective. Arrays over buses and meters are the territory's."""

    def __init__(self, world: World, areas: Sequence[Area], settings: JointSettings) -> None:
        self._world, self._settings, self._method = world, settings, METHODS[settings.method]
        self._options = self._method.configure(settings.method, settings.options)
        if not self._method.phases and any(world.all_gather(any(a.grid.multiphase for a in areas))):
            raise DistlavError(f"method {settings.method} cannot do phases. Use robust, or lp.")
        self.holding, self.workspace = self._set_up(Territory(world, areas))
        self._take_stock()

    def follow(self, areas: Sequence[Area]) -> None:
        """Go on with the same areas after their grids have changed, keeping what still serves."""
        territory = Territory(self._world, areas, self.holding.territory)
        if self.holding.set_coefficients(territory):
            self.workspace.set_shard(self.holding.shard)
        else:
            self.holding, self.workspace = self._set_up(territory)
        self._take_stock()

    def _take_stock(self) -> None:
        self._units = unit_meters(self.holding.territory)
        self._filler = GapFiller(self.holding, self._settings.zero_injections)

    def _set_up(self, territory: Territory) -> tuple[Holding, Workspace]:
        settings, holding = self._settings, Holding(territory, self._settings.zero_injections)
        threads = usable_threads(settings.threads)
        return holding, Workspace(holding.shard, settings.seed, threads, self._method.sweeps)

    def solve(
        self,
        value: Floats,
        sigma: Floats,
        start: Complexes | None,
        log: SolveLog,
        *,
        interchange: bool,
        name_rows: Callable[[Ints, Ints], str],
        diagnoses: Sequence[Diagnosis] = (),
        forecasts: Mapping[int, Measurements] | None = None,
    ) -> Solution:
        """`name_rows` names some meters and buses of each rank, and may be collective.

        `diagnoses` are those of the snapshot that `start` comes from. `forecasts` are the pseudo-
        measurements of this rank's areas, by their numbers.
        """
        holding, workspace = self.holding, self.workspace
        with np.errstate(all="ignore"):  # a diverging solve is reported, not warned of
            with log.stage("load"):
                voltage = (
                    None if start is None else holding.at_nodes(holding.territory.levelled(start))
                )
                units = UnitReadings(self._units, value, sigma)
                snapshot = workspace.snapshot(*holding.in_slots(units.value, units.sigma))
                carried = () if start is None else carried_causes(holding, diagnoses)
                problem = Problem(workspace, snapshot, log, voltage, carried)
            fit = self._checked(problem, self._method.solve(problem, self._options), name_rows)
            with log.stage("verdicts"):
                assessment = assess(problem.stepper, fit)
                account = account_for(holding, problem, fit, assessment)
                to_fill = problem if self._settings.pseudo and not fit.failure else None
                limit = threshold(snapshot)
                del problem, snapshot  # with the state, whose memory the estimates need
                workspace.after_verdicts()
                buses = bus_estimates(holding, assessment.nodes)
                buses = with_own_neutral_sigmas(holding, workspace.gain, buses)
                ground = np.append(assessment.nodes.ground, -1).take(holding.node_of_bus)
                buses = replace(buses, ground=ground.astype(np.int32))
                if not fit.failure:
                    buses = without_vague_phases(holding.territory, buses)
                meters = account.mark(
                    holding, meter_estimates(holding, assessment.slots, units.value, units.sigma)
                )
                units.judge(holding, workspace.gain, fit.scores, meters)
                test, fit = self._chi_squared(assessment), replace(fit, scores=None)
                del assessment  # the flows' sigmas need its memory, and that of the scores
                read = units.value, units.sigma
                found = with_live_bridges(account.diagnoses, holding, read, meters.status, limit)
                account, filling = replace(account, diagnoses=found), None
                if to_fill is not None:
                    filling = self._filler.fill(to_fill, (value, sigma), forecasts, buses, meters)
                if filling is not None:
                    buses, meters = filling.buses, filling.meters
                sigmas: dict[tuple[int, int], tuple[float, float]] = {}
                of_flows = None
                if interchange:
                    sigmas, of_flows = power_sigmas(
                        self._corrected(account), buses, partial(self._measured, filling)
                    )
        summary = self._summarise(fit, test, log, buses, meters)
        summary = replace(summary, diagnoses=account.diagnoses)
        return Solution(summary, tuple(log.history), buses, meters, sigmas, of_flows, account)

    def _measured(self, filling: Filling | None, measure: Measure) -> Floats:
        """Pseudo-measurements do not narrow what the meters alone determine."""
        by_meters = measure(self.holding, self.workspace.gain)
        return by_meters if filling is None else np.fmax(by_meters, filling.sigmas(measure))

    def _corrected(self, account: Account) -> list[Area]:
        territory, keys = self.holding.territory, self.holding.keys
        if not account.applied:
            return territory.areas
        return [
            replace(
                area, grid=account.correct(area.grid, Keys(keys.bus[b], keys.branch[k]), area.name)
            )
            for area, b, k in zip(territory.areas, territory.buses, territory.branches, strict=True)
        ]

    def of_areas(self, solution: Solution, readings: Sequence[Measurements]) -> list[Estimate]:
        """An ordinary estimate over each area's own grid, given the readings that it had."""
        territory, keys, buses = self.holding.territory, self.holding.keys, solution.buses
        for column in (buses.voltage, buses.voltage_in_piece, buses.piece, buses.status):
            territory.refresh(column)  # for the flows on the ties
        estimates = []
        for k, area in enumerate(self._corrected(solution.account)):
            bus, branch, meter = territory.buses[k], territory.branches[k], territory.meters[k]
            devices = None if keys.device is None else keys.device[meter]
            case = Case(
                area.grid,
                readings[k],
                area.partition,
                MeterEstimates.of(take(solution.meters, meter), readings[k]),
                {ends: s for ends, s in solution.interchange_sigma.items() if area.number in ends},
                Keys(keys.bus[bus], keys.branch[branch], devices),
                flow_sigma=None if solution.flow_sigma is None else solution.flow_sigma[branch],
                area=area.number,
                causes=solution.account.labels,
                reasons=solution.account.reasons,
            )
            own = replace(take(buses, bus), position=np.arange(len(area.own)))
            summary = replace(
                solution.summary,
                buses=_tally(own.status[case.listed], BUS_STATUS_NAMES),
                meters=_tally(case.meters.status, METER_STATUS_NAMES),
                diagnoses=tuple(row for row in solution.summary.diagnoses if row.area == area.name),
            )
            estimates.append(Estimate(summary, solution.history, own, case))
        return estimates

    def _checked(self, problem: Problem, fit: Fit, name_rows: Callable[[Ints, Ints], str]) -> Fit:
        """Whatever the method says, exact rows must hold and voltages must be finite."""
        if problem.shard.count(~np.isfinite(problem.voltage)):
            problem.restart()
            return Fit(np.nan, "the voltages ran off to infinity")
        if not problem.stepper.exact_rows_violated():
            return fit
        names = name_rows(*self.holding.behind(problem.snapshot.exact.violated(problem.residual)))
        failure = f"exact rows do not hold, and may contradict each other: {names}"
        return replace(fit, failure=failure)

    def _chi_squared(self, assessment: Assessment) -> ChiSquared:
        shard = self.holding.shard
        statistic, freedom = assessment.chi_squared, assessment.degrees_of_freedom
        # A joint that meters check is a row of the fit, but too loose to add to its misfit.
        idle_joints = shard.count(assessment.slots.status[self.holding.joints] == MeterStatus.OK)
        freedom = max(freedom - idle_joints, 0)
        p_value = float(chdtrc(freedom, statistic)) if freedom else 1.0
        return ChiSquared(statistic, freedom, p_value, p_value >= _SIGNIFICANCE)

    def _summarise(
        self,
        fit: Fit,
        test: ChiSquared,
        log: SolveLog,
        buses: BusEstimates,
        meters: MeterVerdicts,
    ) -> Summary:
        shard, areas = self.holding.shard, self.holding.territory.areas
        listed = side_by_side((area.own & ~area.grid.buses.internal for area in areas), bool)
        of_buses = _tally(buses.status[listed], BUS_STATUS_NAMES)
        of_meters = _tally(meters.status, METER_STATUS_NAMES)
        placed = sum(np.count_nonzero(buses.status == int(status)) for status in PLACED)
        *counts, placed = shard.world.total(
            np.array([*of_buses.values(), *of_meters.values(), placed])
        ).tolist()
        failure = fit.failure if placed else "no bus is observable from these readings"
        sweeps = sum(iteration.stage == SWEEP for iteration in log.history)
        return Summary(
            converged=not failure,
            method=self._settings.method,
            ranks=shard.world.size,
            areas=len(shard.rank_of_area),
            seed=self._settings.seed,
            sweeps=sweeps,
            steps=len(log.history) - sweeps,
            seconds=sum(log.stage_seconds.values()),
            stage_seconds=log.stage_seconds,
            objective=fit.objective,
            chi_squared=test,
            buses=dict(zip(BUS_STATUS_NAMES, counts[: len(of_buses)], strict=True)),
            meters=dict(zip(METER_STATUS_NAMES, counts[len(of_buses) :], strict=True)),
            failure=failure,
            warm_start=fit.warm_start,
        )


def name_exact_rows(meters: Sequence[str], buses: Sequence[str]) -> str:
    """Name some meters, and the zero injections at some buses."""
    return name_some([*meters, *(f"the zero injection at bus {bus}" for bus in buses)])


def _tally(codes: Ints, names: np.ndarray) -> dict[str, int]:
    return {name: int(np.count_nonzero(codes == code)) for code, name in enumerate(names)}
