"""The record of a series: each snapshot goes to disk at once, and the trends come back.

A recorder belongs to one process and one folder, and knows nothing of ranks.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from distlav.core.arrays import texts
from distlav.grid.model import Grid
from distlav.io.series import Series
from distlav.output.files import write_series
from distlav.output.folder import writing_to
from distlav.partition.model import Partition
from distlav.results.data import Estimate
from distlav.results.trends import Comparison, SeriesTrends
from distlav.study import format1
from distlav.study.entries import Carried, Entry
from distlav.study.hindsight import look_back
from distlav.study.identity import identity
from distlav.study.journal import UNFINISHED, Journal, State
from distlav.study.long_tables import long_tables
from distlav.study.meter_log import METER_LOG, MeterLog

_AREAS = "partition.json"
_LOOKED_BACK_ON = ("snapshots", "interchange", "diagnoses")


class Recorder:
    """Takes the entries of a series in order. It holds nothing that grows with their number."""

    def __init__(
        self,
        folder: Path,
        grid: Grid,
        series: Series,
        partition: Partition,
        options: Mapping[str, object],
        *,
        resume: bool,
        table_format: str = "csv",
    ) -> None:
        self._folder, self._times, self._format = folder, series.times, table_format
        self._tables = long_tables(table_format)
        options = {**options, "table_format": None if table_format == "csv" else table_format}
        settings = identity(grid, series, partition, options)
        earlier = format1.Format1(grid, series.times)
        with writing_to(folder):
            self._journal = Journal(folder, settings, earlier, resume=resume)
            if _AREAS not in self._journal:
                areas = {"names": partition.names.tolist(), "area": partition.area.tolist()}
                self._journal.append(_AREAS, json.dumps(areas).encode())

    @property
    def done(self) -> int:
        """How many snapshots are on disk."""
        return int(self._journal.state.get("done", 0))

    @property
    def shown(self) -> int:
        """The snapshot that the report shows: the last that converged, or else the last."""
        return int(self._journal.state["shown"])

    def carried(self, snapshot: int) -> Carried:
        """What the next snapshot starts from, or the one that is shown."""
        return _carried(self._journal.state, "next." if snapshot == self.done else "shown.")

    def add(self, entries: Iterable[Entry]) -> list[str]:
        """Append the next snapshots, all of them or none. Return the failure of each."""
        journal, state, failures = self._journal, self._journal.state, []
        with writing_to(self._folder):
            for entry in entries:
                for name, encoded in entry.tables.items():
                    self._tables.append(journal, name, encoded)
                journal.append(METER_LOG, entry.meters)
                state = _state_after(state, entry)
                failures.append(entry.failure)
            if failures:
                journal.commit(state)
        return failures

    def finish(
        self,
        shown: Estimate,
        *,
        comparison: Comparison | None = None,
        report: bool = True,
        sources: Sequence[str | PathLike[str]] = (),
    ) -> SeriesTrends:
        """Turn the whole series into results, given the result of the snapshot that is shown."""
        journal, tables = self._journal, self._tables
        log = MeterLog(journal.folder / METER_LOG, self.done, len(shown.whole_case().readings))
        scans = {n: tables.scan(journal, n) for n in _LOOKED_BACK_ON if n in self._names}
        trends = look_back(scans, log, texts(self._times), shown, self._times[self.shown])
        write_series(
            self._folder,
            [functools.partial(tables.publish, journal, name) for name in self._names],
            shown,
            trends,
            comparison=comparison,
            report=report,
            table_format=self._format,
            sources=sources,
        )
        journal.remove()
        return trends

    def close(self) -> None:
        self._journal.close()

    @property
    def _names(self) -> list[str]:
        """The long tables so far."""
        return [str(name) for name in self._journal.state.get("tables", ())]


def _carried(state: State, prefix: str) -> Carried:
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}


def _state_after(state: State, entry: Entry) -> State:
    done, earlier_good = int(state.get("done", 0)), bool(state.get("any_converged", False))
    shown, shown_start = done, entry.before
    if entry.failure and earlier_good:
        shown, shown_start = int(state["shown"]), _carried(state, "shown.")
    return {
        "done": np.array(done + 1),
        "shown": np.array(shown),
        "any_converged": np.array(earlier_good or not entry.failure),
        "tables": np.array(
            list(dict.fromkeys([*map(str, state.get("tables", ())), *entry.tables]))
        ),
        **{f"next.{name}": array for name, array in entry.after.items()},
        **{f"shown.{name}": array for name, array in shown_start.items()},
    }


def unfinished_partition(folder: Path, grid: Grid) -> Partition | None:
    """The areas of the series that was cut off in a folder, which METIS might not find again.

    None if there is no such series for this grid; a `Recorder` then says what is wrong.
    """
    kept = folder / UNFINISHED
    try:
        if not (kept / _AREAS).exists() or not (kept / _AREAS).stat().st_size:
            return format1.partition_in_tables(kept, grid)
        areas = json.loads((kept / _AREAS).read_bytes())
        partition = Partition(np.array(areas["area"], np.int32), texts(areas["names"]))
    except (OSError, ValueError, LookupError, pl.exceptions.PolarsError):
        return None
    return partition if len(partition.area) == len(grid.buses) else None
