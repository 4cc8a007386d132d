"""Estimate areas together from their own folders, and give each its own results."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from distlav.core.arrays import Floats
from distlav.core.errors import DistlavError, warn
from distlav.estimator import estimate
from distlav.fit.log import Iteration
from distlav.io.sigmas import sigma_factors, typical_meters
from distlav.joint import JointSettings
from distlav.operators.job import JoinedAreas
from distlav.operators.series import JoinedSeries
from distlav.output.files import write_result
from distlav.output.folder import TABLE_FORMATS, check_folder
from distlav.parallel.together import on_each
from distlav.parallel.world import World
from distlav.result import Result
from distlav.results.trends import Comparison
from distlav.study.alone import compare_alone
from distlav.study.outcome import SeriesResult
from distlav.study.plan import SeriesOptions

_OF_RESULTS = ("resume", "format", "report", "compare_alone", "sigmas")
_OF_READING = ("points", "every", "max_age", "timezone", "time_format", "quality")


def join(
    folders: Iterable[str | PathLike[str]],
    out: str | PathLike[str] | None = None,
    *,
    comm: Any = None,
    callback: Callable[..., object] | None = None,
    **settings: Any,
) -> dict[str, Result] | dict[str, SeriesResult]:
    """Estimate the areas in all folders that any rank names, as `distlav join` does.

    With `comm` this is collective. Each rank gets the results of the areas that it opened, by
    name, and writes them to `out`/NAME; a series needs `out`. `settings` are those of
    `estimate_series` and `read_series`, but for the areas and `groups`. `callback` is that of
    `estimate` for one snapshot, and that of `estimate_series` for a series.
    """
    run = JoinRun(comm if isinstance(comm, World) else World(comm), folders, out, settings)
    if run.job.times is None:
        results, failure = run.snapshot(callback)
        run.write(results)
        if failure:
            warn(f"the estimate did not converge: {failure}")
        return results
    with run.series() as series:
        series.solve(callback or (lambda snapshot, failure: None))
        outcomes, converged = series.finish(run.compare)
    if not converged:
        warn("some snapshots did not converge: see the table snapshots")
    return outcomes


class JoinRun:
    """A join that is set up. The constructor and all methods but `compare` are collective."""

    def __init__(
        self,
        world: World,
        folders: Iterable[str | PathLike[str]],
        out: str | PathLike[str] | None,
        settings: Mapping[str, Any],
    ) -> None:
        folders = [folders] if isinstance(folders, str | PathLike) else list(folders)
        self._out = None if out is None else Path(out)
        self._options, reading, joint = on_each(world, lambda: _sort_out(settings))
        if any(other != joint.by_name() for other in world.all_gather(joint.by_name())):
            raise DistlavError("the ranks were given different methods or options. Give the same.")
        self.job = job = JoinedAreas(world, folders, joint, reading, settings.get("pseudo"))
        if self._options.compare_alone and len(job.names) < 2:
            raise DistlavError("--compare-alone needs two or more areas. Name their folders.")
        job.in_each(self._check_out)
        factors = job.in_each(self._sigma_factors)
        self._factors = {name: each for name, each in factors.items() if each is not None}
        self.comparisons: dict[str, Comparison | None] = {}

    def snapshot(
        self, callback: Callable[[Iteration], object] | None
    ) -> tuple[dict[str, Result], str]:
        """Solve the only snapshot. Return also why it failed, if it did."""
        job = self.job
        readings = {name: area.readings for name, area in job.areas.items()}
        for name, factor in self._factors.items():
            readings[name] = dataclasses.replace(
                readings[name], sigma=readings[name].sigma * factor
            )
        job.solver.workspace.before_last_solve()
        results, summary = job.solve(readings, {}, callback)
        job.release()  # the tables need the memory
        return results, summary.failure

    def write(self, results: Mapping[str, Result]) -> None:
        """The results of `snapshot`, if they have a folder."""
        job, out = self.job, self._out
        self.comparisons = job.in_each(lambda name: self.compare(results[name]))

        def write(name: str) -> None:
            if out is not None:
                write_result(
                    out / name,
                    results[name],
                    comparison=self.comparisons[name],
                    report=self._options.report,
                    table_format=self._options.format,
                    sources=job.files[name],
                )

        job.in_each(write)

    def series(self) -> JoinedSeries:
        return JoinedSeries(self.job, self._out or Path(), self._options, self._factors)

    def compare(self, result: Result) -> Comparison | None:
        if not self._options.compare_alone:
            return None
        settings = self.job.settings.by_name() | {"pseudo": None}
        return compare_alone(result, functools.partial(estimate, **settings))

    def _check_out(self, name: str) -> None:
        if self._out is not None:
            check_folder(self._out / name, self.job.files[name])
        elif self.job.times is not None:
            raise DistlavError("its readings are a series. Give a folder `out` for the results.")

    def _sigma_factors(self, name: str) -> Floats | None:
        """From a table, or from the area's own among the results of an earlier join."""
        source, series = self._options.sigmas, self.job.series[name]
        meters = self.job.areas[name].readings
        if source is None or not len(meters):
            return None
        if isinstance(source, str | PathLike) and (folder := Path(source, name)).is_dir():
            source = next(folder.glob("meter_stats.*"), folder / "meter_stats.csv")
        return sigma_factors(source, meters if series is None else typical_meters(series))


def _sort_out(settings: Mapping[str, Any]) -> tuple[SeriesOptions, dict[str, Any], JointSettings]:
    """What concerns the results, the reading of the files, and the solve."""
    rest = dict(settings)
    if unfit := sorted({"areas", "partition", "groups"} & set(rest)):
        raise DistlavError(f"join takes no `{unfit[0]}`: its areas are its folders. Leave it out.")
    options = SeriesOptions(**{name: rest.pop(name) for name in _OF_RESULTS if name in rest})
    if options.format not in TABLE_FORMATS:
        raise DistlavError(f"there is no format {options.format!r}. Use csv or parquet.")
    reading = {name: rest.pop(name) for name in _OF_READING if name in rest}
    return options, reading, JointSettings.from_names(rest)
