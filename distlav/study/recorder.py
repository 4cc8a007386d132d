"""Rank 0's record of a series: each snapshot goes to disk at once, and the trends come back."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from distlav.core.arrays import Complexes, Floats, Mask, texts
from distlav.core.version import __version__
from distlav.grid.model import Grid
from distlav.io.series import Series, Snapshot
from distlav.io.tables.write import write_csv
from distlav.output.files import write_series
from distlav.output.folder import writing_to
from distlav.partition.model import Partition
from distlav.results.data import Estimate
from distlav.results.tables import result_tables
from distlav.results.trends import Comparison, SeriesTrends, Table
from distlav.study.faults import rank_meters, rejections
from distlav.study.journal import Journal

_TABLES = ("buses", "branches", "measurements", "areas", "ties", "interchange", "snapshots")
_REJECTIONS = "rejections.bin"
_EXCHANGES = "exchanges.bin"  # the MW of every pair of areas, for each snapshot that converged
_MOST_PAIRS = 6
_SNAPSHOT_TYPES = {
    **dict.fromkeys(("time", "failure"), pl.String),
    **dict.fromkeys(("converged", "warm_start", "chi_squared_passed"), pl.Boolean),
    **dict.fromkeys(("vm_min_pu", "vm_max_pu", "losses_mw", "seconds"), pl.Float64),
}


class Recorder:
    """Takes the results of a series in order. It holds nothing that grows with their number."""

    def __init__(
        self,
        folder: Path,
        grid: Grid,
        series: Series,
        partition: Partition,
        options: Mapping[str, object],
        *,
        resume: bool,
    ) -> None:
        self._folder, self._series = folder, series
        settings = {
            "version of distlav": __version__,
            "grid": _digest(grid.buses, grid.branches) + repr(grid.base_mva),
            "readings": series.fingerprint,
            "areas": _digest(partition),
            "options": repr(sorted(options.items())),
        }
        names = (*(f"{table}.csv" for table in _TABLES), _REJECTIONS, _EXCHANGES)
        with writing_to(folder):
            self._journal = Journal(folder, names, settings, resume=resume)
        self._state = self._journal.state or {
            "done": np.array(0),
            "reported": np.zeros(len(series.meters), np.int32),
            "voltage": np.empty(0, complex),  # of the last snapshot that converged
            "shown": np.array(0),  # that snapshot, or failing that the last one
            "shown_start": np.empty(0, complex),
        }

    @property
    def done(self) -> int:
        """How many snapshots are on disk."""
        return int(self._state["done"])

    @property
    def shown(self) -> int:
        """The snapshot that the report shows in full."""
        return int(self._state["shown"])

    def problem(self, snapshot: int) -> tuple[Snapshot, Complexes | None]:
        """The readings and the start of the next snapshot, or of the one that is shown."""
        start = self._state["voltage" if snapshot == self.done else "shown_start"]
        return self._series.snapshot(snapshot), start if len(start) else None

    def add(self, result: Estimate) -> None:
        """Append the next snapshot."""
        case, state, files = result.whole_case(), dict(self._state), self._journal.files
        tables = result_tables(result)
        tables["snapshots"] = _snapshot_row(result, tables)
        if result.converged or not len(state["voltage"]):
            state["shown"], state["shown_start"] = state["done"], state["voltage"]
        with writing_to(self._folder):
            for name, table in tables.items():
                time = np.full(
                    len(next(iter(table.values()))), self._series.times[self.done], object
                )
                write_csv({"time": time} | table, files[f"{name}.csv"], header=self.done == 0)
            if result.converged:  # a failed solve is no evidence against a meter
                rejections(case).tofile(files[_REJECTIONS])
                tables["interchange"]["p_mw"].tofile(files[_EXCHANGES])
                state["reported"] = state["reported"] + ~np.isnan(case.readings.value)
                state["voltage"] = result.voltage
            state["done"] = state["done"] + 1
            self._journal.commit(state)
        self._state = state

    def finish(self, shown: Estimate, comparison: Comparison | None, report: bool) -> SeriesTrends:
        """Turn the whole series into results, given the result of the snapshot that is shown."""
        kept = self._journal.folder
        snapshots = self._read_snapshots()
        trends = SeriesTrends(
            snapshots=snapshots,
            ranking=rank_meters(kept / _REJECTIONS, shown.whole_case(), self._state["reported"]),
            interchange=self._read_exchanges(shown, snapshots["converged"]),
            shown_time=self._series.times[self.shown],
        )
        tables = [kept / f"{name}.csv" for name in _TABLES]
        write_series(self._folder, tables, shown, trends, comparison=comparison, report=report)
        self._journal.remove()
        return trends

    def close(self) -> None:
        self._journal.close()

    def _read_snapshots(self) -> Table:
        content = (self._journal.folder / "snapshots.csv").read_bytes()
        frame = pl.read_csv(content, schema_overrides=_SNAPSHOT_TYPES)
        frame = frame.with_columns(pl.col("failure").fill_null(""))
        columns = {name: frame[name].to_numpy() for name in frame.columns}
        return columns | {"time": texts(self._series.times)}

    def _read_exchanges(self, shown: Estimate, converged: Mask) -> dict[tuple[str, str], Floats]:
        """The trends of the pairs that exchange the most in the shown snapshot, exporter first."""
        table = result_tables(shown)["interchange"]
        pairs = list(zip(table["from_area"], table["to_area"], strict=True))
        chosen: dict[tuple[str, str], int] = {}
        for row in np.argsort(-table["p_mw"]):
            if pairs[row][::-1] not in chosen and len(chosen) < _MOST_PAIRS:
                chosen[pairs[row]] = row
        power = np.full((len(converged), len(chosen)), np.nan)
        with (self._journal.folder / _EXCHANGES).open("rb") as file:
            for snapshot in np.flatnonzero(converged):
                power[snapshot] = np.frombuffer(file.read(8 * len(pairs)))[list(chosen.values())]
        return dict(zip(chosen, power.T, strict=True))


def _snapshot_row(result: Estimate, tables: dict[str, Table]) -> Table:
    summary, magnitude, branches = result.summary, tables["buses"]["vm_pu"], tables["branches"]
    row = {
        "converged": summary.converged,
        "warm_start": summary.warm_start,
        "failure": summary.failure,
        "bad_meters": tables["areas"]["bad_meters"].sum(),
        "doubtful_buses": tables["areas"]["doubtful_buses"].sum(),
        "unobservable_buses": tables["areas"]["unobservable_buses"].sum(),
        "vm_min_pu": np.fmin.reduce(magnitude),
        "vm_max_pu": np.fmax.reduce(magnitude),
        "losses_mw": np.nansum(branches["p_from_mw"] + branches["p_to_mw"]),
        "chi_squared_passed": summary.chi_squared.passed,
        "sweeps": summary.sweeps,
        "steps": summary.steps,
        "seconds": summary.seconds,
    }
    return {name: np.array([value]) for name, value in row.items()}


def _digest(*tables: object) -> str:
    """A fingerprint of dataclasses whose fields are arrays."""
    digest = hashlib.sha256()
    for table in tables:
        for field in dataclasses.fields(table):  # type: ignore[arg-type]
            column = getattr(table, field.name)
            is_text = column.dtype == object
            digest.update("\0".join(column).encode() if is_text else column.tobytes())
    return digest.hexdigest()
