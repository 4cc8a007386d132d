"""A series of joined areas, each of which keeps its own record."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from distlav.core.arrays import Floats
from distlav.io.series import Scan, Series
from distlav.meters.readings import Measurements
from distlav.operators.job import JoinedAreas
from distlav.result import Result
from distlav.results.trends import Comparison
from distlav.study.entries import Carried, Scribe, start_from
from distlav.study.identity import identity
from distlav.study.outcome import SeriesResult
from distlav.study.plan import SeriesOptions
from distlav.study.recorder import Recorder


class _Unmetered(Series):
    """What an area without meters reads at the others' times."""

    def __init__(self, times: list[str], meters: Measurements) -> None:
        self.times, self.meters = times, meters

    def snapshot(self, k: int) -> Scan:
        return Scan(self.times[k], self.meters.value, self.meters.sigma)


class JoinedSeries(contextlib.ExitStack):
    """Its dictionaries go by the names of this rank's areas. All calls are collective."""

    def __init__(
        self, job: JoinedAreas, out: Path, options: SeriesOptions, factors: Mapping[str, Floats]
    ) -> None:
        """`factors` multiply the sigmas of an area's meters."""
        super().__init__()
        self._job, self._out, self._options, self._factors = job, out, options, factors
        self._times = job.times or []
        self._series = {
            name: job.series[name] or _Unmetered(self._times, area.readings)
            for name, area in job.areas.items()
        }
        self._last: tuple[int, dict[str, Result]] | None = None
        marks = job.settings.by_name() | {"neighbours": self._fingerprint()}
        with contextlib.ExitStack() as opened:
            self._recorders: dict[str, Recorder] = job.in_each(
                lambda name: opened.enter_context(contextlib.closing(self._open(name, marks)))
            )
            self.push(opened.pop_all())
        # A job that is cut off may leave some areas one snapshot ahead, and those still know its
        # start. Any further ahead, all solve from the top again, and record what they lack.
        done = self._of_all([recorder.done for recorder in self._recorders.values()])
        self.left = range(min(done) if max(done) - min(done) <= 1 else 0, len(self._times))

    def solve(self, after_each: Callable[[int, str], object]) -> None:
        """Solve and record the snapshots that are left."""
        recorders, first = self._recorders, self.left.start
        carried = {name: _start_of(recorder, first) for name, recorder in recorders.items()}
        scribes = {name: Scribe(self._options.format) for name in recorders}
        for number in self.left:
            results, failure = self._solve(number, carried)

            def record(name: str, number: int = number, found: Any = results) -> Carried:
                is_due = recorders[name].done == number
                scribe = scribes[name] if is_due else Scribe(self._options.format)
                entry = scribe.entry(self._series[name].times[number], found[name], carried[name])
                if is_due:
                    recorders[name].add([entry])
                return entry.after

            carried.update(self._job.in_each(record))
            after_each(number, failure)

    def finish(
        self, compare: Callable[[Result], Comparison | None]
    ) -> tuple[dict[str, SeriesResult], bool]:
        """Write each area's results. Return also whether every snapshot converged."""
        recorders = self._recorders
        number = min(self._of_all([recorder.shown for recorder in recorders.values()]))
        if self._last is None or self._last[0] != number:
            self._solve(number, {name: each.carried(number) for name, each in recorders.items()})
        assert self._last is not None
        shown = self._last[1]

        def write(name: str) -> SeriesResult:
            comparison = compare(shown[name])
            trends = recorders[name].finish(
                shown[name],
                comparison=comparison,
                report=self._options.report,
                sources=self._job.files[name],
            )
            converged = bool(trends.snapshots["converged"].all())
            return SeriesResult(converged, self._out / name, shown[name], trends, comparison)

        results = self._job.in_each(write)
        return results, all(self._of_all([result.converged for result in results.values()]))

    def _solve(self, number: int, carried: Mapping[str, Carried]) -> tuple[dict[str, Result], str]:
        def load(name: str) -> Measurements:
            snapshot = self._series[name].snapshot(number)
            sigma = snapshot.sigma * self._factors.get(name, 1)
            meters = self._job.areas[name].readings
            settings = meters.settings
            if settings is not None and snapshot.settings is not None:
                settings = settings.with_values(
                    snapshot.settings.value[self._job.own_settings[name]]
                )
            return replace(meters, value=snapshot.value, sigma=sigma, settings=settings)

        starts = {name: start_from(state) for name, state in carried.items()}
        results, summary = self._job.solve(
            self._job.in_each(load), starts, time=self._times[number]
        )
        self._last = number, results
        return results, summary.failure

    def _open(self, name: str, marks: Mapping[str, object]) -> Recorder:
        area, options = self._job.areas[name], self._options
        return Recorder(
            self._out / name,
            area.grid,
            self._series[name],
            area.partition,
            marks,
            resume=options.resume,
            table_format=options.format,
        )

    def _fingerprint(self) -> str:
        """Of all areas' inputs, since each one's results depend on them all."""
        mine = []
        for name, area in self._job.areas.items():
            inputs = identity(area.grid, self._series[name], area.partition, {})
            digest = hashlib.sha256(repr(inputs).encode())
            digest.update(self._factors[name].tobytes() if name in self._factors else b"")
            digest.update(repr(self._job.forecasts[name]).encode() if self._job.forecasts else b"")
            mine.append((name, digest.hexdigest()))
        return hashlib.sha256(repr(sorted(self._of_all(mine))).encode()).hexdigest()

    def _of_all(self, mine: list[Any]) -> list[Any]:
        return [item for part in self._job.world.all_gather(mine) for item in part]


def _start_of(recorder: Recorder, number: int) -> Carried:
    """For the next snapshot or the last one. If the last one failed, both have the same."""
    if number == 0:
        return {}
    return recorder.carried(number if recorder.shown == number else recorder.done)
