"""The areas that one rank opens, set up with those of all others."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from time import perf_counter
from typing import Any

import numpy as np

from distlav.areas.territory import side_by_side
from distlav.core.arrays import Ints
from distlav.core.errors import DistlavError
from distlav.dispatch.given import start_voltages
from distlav.fit.log import Iteration, SolveLog
from distlav.joint import JointSettings, JointSolver, name_exact_rows
from distlav.meters.readings import Measurements
from distlav.meters.settings import Settings
from distlav.operators.folder import Folder, in_area
from distlav.operators.forecasts import AreaForecast, wants_forecasts
from distlav.operators.meeting import common_base, common_times, share_out
from distlav.operators.switching import areas_in_force
from distlav.parallel.together import on_each
from distlav.parallel.world import World
from distlav.result import Result
from distlav.results.data import Summary
from distlav.solvers import METHODS


class JoinedAreas:
    """Its dictionaries go by the names of this rank's areas. All calls are collective."""

    def __init__(
        self,
        world: World,
        folders: Sequence[str | PathLike[str]],
        settings: JointSettings,
        reading: Mapping[str, Any],
        pseudo: str | PathLike[str] | None = None,
    ) -> None:
        """`pseudo` may be the name of a forecast in each folder."""
        self.world, self.settings = world, settings
        self.names, paths = share_out(world, folders)
        if len(self.names) > 1 and not METHODS[settings.method].distributed:
            raise DistlavError(
                f"method {settings.method} needs the whole grid on one rank. "
                "Choose another, or use `distlav estimate`."
            )
        read = self.in_each(lambda name: Folder.read(name, paths[name], reading), paths)
        self.times = common_times(world, list(read.values()))
        base_mva = common_base(world, list(read.values()))
        cut = self.in_each(lambda name: read[name].area(self.names, base_mva), read)
        self.areas = {name: area for name, (area, _) in cut.items()}
        self.own_settings = {name: rows for name, (_, rows) in cut.items()}  # among its file's
        self.files = {name: folder.files for name, folder in read.items()}
        self.series = {name: folder.series for name, folder in read.items()}
        self._has_forecasts = wants_forecasts(world, pseudo, list(paths.values()))
        self.forecasts: dict[str, AreaForecast] = self.in_each(
            lambda name: AreaForecast(
                read[name], paths[name] / str(pseudo), self.names, base_mva, self.times, reading
            ),
            read if self._has_forecasts else {},
        )
        read.clear()  # the files' own grids are large
        self._solver: JointSolver | None = JointSolver(world, list(self.areas.values()), settings)
        holding = self.solver.holding
        self._filed_ties = holding.territory.ties
        self._in_force: dict[str, bytes] = dict.fromkeys(self.areas, b"")
        in_order = (area.name for area in holding.territory.areas)
        self.held_at_zero = dict(zip(in_order, holding.held_at_zero, strict=True))

    @property
    def solver(self) -> JointSolver:
        assert self._solver is not None
        return self._solver

    def release(self) -> None:
        """Free the solver's memory, after the last solve."""
        self._solver = None

    def in_each(
        self, work: Callable[[str], Any], names: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Do some work for each area here. Bad input in any area ends the job, and names it."""

        def named(name: str) -> Any:
            with in_area(name):
                return work(name)

        mine = self.areas if names is None else names
        return on_each(self.world, lambda: {name: named(name) for name in mine})

    def solve(
        self,
        readings: Mapping[str, Measurements],
        starts: Mapping[str, Any],
        callback: Callable[[Iteration], object] | None = None,
        time: str | None = None,
    ) -> tuple[dict[str, Result], Summary]:
        """Each area's result, and the summary of the whole job. A start of None is a cold one."""
        began = perf_counter()
        self._follow({name: part.settings for name, part in readings.items()})
        areas = self.solver.holding.territory.areas
        meters, voltage = [readings[area.name] for area in areas], None
        value = side_by_side((part.value for part in meters), float)
        sigma = side_by_side((part.sigma for part in meters), float)
        if any(self.world.all_gather(any(start is not None for start in starts.values()))):
            given = (start_voltages(starts.get(area.name), area.grid.buses) for area in areas)
            voltage = side_by_side(given, complex)
        forecasts = None
        if self._has_forecasts:
            by_name = self.in_each(lambda name: self.forecasts[name].at(time))
            forecasts = {area.number: by_name[area.name] for area in areas}
        solution = self.solver.solve(
            value,
            sigma,
            voltage,
            SolveLog(callback),
            interchange=True,
            name_rows=self._name_rows,
            diagnoses=[row for s in starts.values() for row in getattr(s, "diagnoses", ())],
            forecasts=forecasts,
        )
        seconds = self.world.largest(perf_counter() - began)
        solution = replace(solution, summary=replace(solution.summary, seconds=seconds))
        found = zip(areas, self.solver.of_areas(solution, meters), strict=True)
        results = {area.name: Result(e.summary, e.history, e.buses, e.case) for area, e in found}
        return {name: results[name] for name in self.areas}, solution.summary

    def _follow(self, settings: Mapping[str, Settings | None]) -> None:
        states = {name: b"" if s is None else s.value.tobytes() for name, s in settings.items()}
        if any(self.world.all_gather(states != self._in_force)):
            filed = {area.number: area for area in self.areas.values()}
            ranks = self.solver.holding.territory.rank_of_area
            by_number = {number: settings[area.name] for number, area in filed.items()}
            self.solver.follow(
                areas_in_force(self.world, ranks, self._filed_ties, filed, by_number)
            )
            self._in_force = states

    def _name_rows(self, meters: Ints, buses: Ints) -> str:
        """By their ids in this rank's areas; of the others, only the names."""
        territory, mine = self.solver.holding.territory, {}
        for area, of_meters, of_buses in zip(
            territory.areas, territory.meters, territory.buses, strict=True
        ):
            ids = (
                area.readings.ids(_within(meters, of_meters)),
                area.grid.buses.id[_within(buses, of_buses)],
            )
            if any(map(len, ids)):
                mine[area.name] = name_exact_rows(*(part.tolist() for part in ids))
        troubled = sorted(name for part in self.world.all_gather(list(mine)) for name in part)
        return "; ".join(f"{mine.get(name, 'some')} in area {name}" for name in troubled)


def _within(positions: Ints, rows: slice) -> Ints:
    return np.asarray(positions[(positions >= rows.start) & (positions < rows.stop)] - rows.start)
