"""Estimate a series of snapshots on one set-up, each starting from the last good one."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.estimator import Estimator, estimate
from distlav.grid.model import Grid
from distlav.io.series import Scan, Series
from distlav.parallel.world import World
from distlav.result import Result
from distlav.study.alone import compare_alone
from distlav.study.blocks import Groups, Record, receive_entries, rounds, send_entries
from distlav.study.entries import Carried, Entry, Scribe, start_from
from distlav.study.outcome import SeriesResult
from distlav.study.plan import SeriesOptions, SeriesPlan
from distlav.study.recorder import Recorder

AfterEach = Callable[[int, str], object]  # given a snapshot's number, and its failure or ""


class SeriesRun:
    """A series that is set up. Its public methods are collective; rank 0 reads and records."""

    def __init__(
        self,
        grid: Grid | None,
        series: Series | None,
        out: str | PathLike[str] | None,
        world: World,
        options: SeriesOptions,
        settings: Mapping[str, Any],
    ) -> None:
        self._world = world
        self._plan = world.on_root(lambda: SeriesPlan(grid, series, out, options, settings))
        self._options = options = world.broadcast(dataclasses.replace(options, sigmas=None))
        self._groups = groups = Groups(world, 1 if options.groups is None else options.groups)

        areas = world.size // len(groups.leaders)
        given = self._to_leaders(lambda group: self._root.set_up(areas))
        grid, meters, settings = given or (None, None, {})
        self.estimator = Estimator(grid, meters, comm=groups.team, **settings)
        self._recorder = world.on_root(lambda: self._root.open_recorder(self.estimator))
        self.left = world.broadcast(
            range(self.done, len(self._root.series)) if world.is_root else range(0)
        )
        self._scribe = Scribe(options.format)
        self._last: tuple[int, Result] | None = None

    def __enter__(self) -> SeriesRun:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._recorder is not None:
            self._recorder.close()

    @property
    def done(self) -> int:
        """How many snapshots are on disk. Rank 0 only."""
        return self._record.done

    def solve(self, after_each: AfterEach) -> None:
        """Solve and record the snapshots that are left."""

        def record(entries: Iterable[Entry]) -> None:
            first = self.done
            for number, failure in enumerate(self._record.add(entries), first):
                after_each(number, failure)

        whole = self._world.broadcast(self._root.blocks if self._world.is_root else [])
        for blocks in rounds(whole, self.left.start, len(self._groups.leaders)):
            problem = self._world.broadcast(self._solve_round(blocks, record))
            if problem:
                raise DistlavError(problem)

    def finish(self) -> SeriesResult:
        """Write the results."""
        number = self._world.broadcast(self._record.shown if self._world.is_root else 0)
        if self._groups.mine == 0 and (self._last is None or self._last[0] != number):
            # A solve depends only on its readings and its start, so it can be had again.
            readings = self._root.snapshot(number) if self._world.is_root else None
            carried = self._record.carried(number) if self._world.is_root else {}
            self._last = number, self._solve(readings, carried)
        result = self._world.on_root(self._write)
        converged = self._world.broadcast(result is not None and result.converged)
        return result or SeriesResult(converged)

    @property
    def _root(self) -> SeriesPlan:
        assert self._plan is not None
        return self._plan

    @property
    def _record(self) -> Recorder:
        assert self._recorder is not None
        return self._recorder

    def _to_leaders(self, make: Callable[[int], Any]) -> Any:
        """Rank 0 makes an item for each group, and each group's leader gets its own."""
        if not self._world.is_root:
            return self._world.receive_item(0) if self._groups.team.is_root else None
        for group, leader in list(enumerate(self._groups.leaders))[1:]:
            self._world.send_item(make(group), leader)
        return make(0)

    def _solve_round(self, blocks: list[range], record: Record) -> str:
        """Each group solves its block. Rank 0 returns the message of any bad input."""
        world, team, block = self._world, self._groups.team, blocks[self._groups.mine]

        def readings_of(group: int) -> Iterable[Scan]:
            snapshots = map(self._root.snapshot, blocks[group])
            return list(snapshots) if group else snapshots

        readings = self._to_leaders(readings_of) or [None] * len(block)
        goes_on = world.is_root and block not in self._root.blocks  # it was cut off
        carried = self._record.carried(block.start) if goes_on else {}
        entries = self._entries(block, readings, carried)
        if self._groups.mine > 0 and team.is_root:
            send_entries(world, entries)
            return ""
        problem = ""
        try:
            for entry in entries:
                if self._groups.mine == 0:
                    team.on_root(functools.partial(record, [entry]))
        except DistlavError as error:
            problem = str(error)
        for leader in self._groups.leaders[1:] if world.is_root else ():
            problem = receive_entries(world, leader, record, problem)
        return problem

    def _entries(
        self, block: range, readings: Iterable[Scan | None], carried: Carried
    ) -> Iterator[Any]:
        """Solve a block with this rank's group. Its leader gets an `Entry` for each snapshot."""
        for number, snapshot in zip(block, readings, strict=True):
            self._last = number, (result := self._solve(snapshot, carried))
            entry = snapshot and self._scribe.entry(snapshot.time, result, carried)
            carried = entry.after if entry else {}
            yield entry

    def _solve(self, readings: Scan | None, carried: Carried) -> Result:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DistlavWarning)  # the record marks what failed
            return self.estimator.solve(
                None if readings is None else readings.value,
                sigmas=None if readings is None else readings.sigma,
                settings=None if readings is None else readings.settings,
                time=None if readings is None else readings.time,
                start=start_from(carried),
                interchange=True,
            )

    def _write(self) -> SeriesResult:
        assert self._last is not None
        shown, plan, comparison = self._last[1], self._root, None
        if self._options.compare_alone:
            comparison = compare_alone(shown, functools.partial(estimate, **plan.method_settings))
        trends = self._record.finish(
            shown, comparison=comparison, report=self._options.report, sources=self._options.sources
        )
        converged = bool(trends.snapshots["converged"].all())
        return SeriesResult(converged, plan.folder, shown, trends, comparison)
