"""Take up an unfinished series of format 1, which has no checksums, areas or log of meters."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from distlav.core.errors import warn
from distlav.grid.model import Grid
from distlav.io.tables.formulas import guard, unguard
from distlav.partition.model import Partition
from distlav.study.journal import Checkpoint, State, changed_error
from distlav.study.meter_log import METER_LOG, failed_entry, log_entry

_TABLES = ("buses", "branches", "measurements", "areas", "ties", "interchange", "snapshots")
Row = dict[str, str]


def upgrade(folder: Path, stored: Checkpoint, times: Sequence[str]) -> tuple[dict[str, int], State]:
    """Check that the tables are as they were written, and make the log of meters from them."""
    done = int(stored.state["done"])
    written = pl.select(guard(pl.lit(pl.Series(times[:done], dtype=pl.String)))).to_series()
    lengths = {f"{table}.csv": stored.lengths[f"{table}.csv"] for table in _TABLES}

    def snapshots(table: str) -> Iterator[list[Row]]:
        return _snapshots(folder / f"{table}.csv", lengths[f"{table}.csv"], written.to_list())

    converged = [rows[0]["converged"] == "true" for rows in snapshots("snapshots")]
    for table in set(_TABLES) - {"snapshots", "measurements"}:
        sum(1 for _ in snapshots(table))
    with (folder / METER_LOG).open("wb") as log:
        for rows, good in zip(snapshots("measurements"), converged, strict=True):
            log.write((_log_entry(rows) if good else failed_entry(len(rows))).data)
        lengths[METER_LOG] = log.tell()
    warn(
        f"an earlier version of distlav solved the first {done:,} snapshots. They are kept, and "
        "tables and columns that it lacked are empty for them"
    )
    state = {name: stored.state[name] for name in ("done", "shown")}
    state["next.voltage"], state["shown.voltage"] = (
        stored.state[name] for name in ("voltage", "shown_start")
    )
    return lengths, state | {"any_converged": np.array(any(converged)), "tables": np.array(_TABLES)}


def partition_in_tables(folder: Path, grid: Grid) -> Partition:
    """The areas as the first snapshot's rows show them."""
    names = _first_snapshot(folder / "areas.csv")["area"].to_list()
    area = np.zeros(len(grid.buses), np.int32)
    internal, branches = grid.buses.internal, grid.branches
    area[~internal] = [names.index(name) for name in _first_snapshot(folder / "buses.csv")["area"]]
    # A star point has no row. It lies with the other end of a winding, unless that is a tie.
    for near, far in ((branches.to_bus, branches.from_bus), (branches.from_bus, branches.to_bus)):
        hidden = internal[near] & grid.conducting
        area[near[hidden]] = area[far[hidden]]
    for tie in _first_snapshot(folder / "ties.csv").iter_rows(named=True):
        for end, buses in (("from", branches.from_bus), ("to", branches.to_bus)):
            if tie[f"{end}_bus"] is None:
                at = buses[branches.id == tie["branch"]]
                area[at[internal[at]]] = names.index(tie[f"{end}_area"])
    return Partition(area, np.array(names, object))


def _first_snapshot(path: Path) -> pl.DataFrame:
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file)
        columns = list(reader.fieldnames or ())
        _, rows = next(itertools.groupby(reader, lambda row: row["time"]), ("", iter(())))
        cells = [[row[column] or None for column in columns] for row in rows]
    frame = pl.DataFrame(cells, dict.fromkeys(columns, pl.String), orient="row")
    return frame.select(unguard(pl.col(column)).alias(column) for column in columns)


def _snapshots(path: Path, length: int, times: list[str]) -> Iterator[list[Row]]:
    """The rows of each snapshot. All have as many, and the last ends where the checkpoint says."""
    try:
        reader = csv.DictReader(_lines(path, length), strict=True)
        if (reader.fieldnames or [""])[0] != "time":
            raise ValueError
        sizes: list[int] = []
        for time, group in itertools.groupby(reader, lambda row: row["time"]):
            rows = list(group)
            if time != times[len(sizes)] or any(None in (*row, *row.values()) for row in rows):
                raise ValueError
            sizes.append(len(rows))
            yield rows
        may_be_empty = path.stem in ("ties", "interchange")
        if (sizes or not may_be_empty) and (len(sizes) != len(times) or len(set(sizes)) > 1):
            raise ValueError
    except (ValueError, IndexError, csv.Error):
        raise changed_error(path) from None


def _lines(path: Path, length: int) -> Iterator[str]:
    with path.open("rb") as file:
        if file.readline().endswith(b"\r\n"):
            raise ValueError
        file.seek(0)
        while file.tell() < length:
            yield file.readline().decode()
        file.seek(length - 1)
        if file.read(1) != b"\n":
            raise ValueError


def _log_entry(rows: list[Row]) -> np.ndarray:
    value, sigma, residual, normalised = (
        np.array([row[name] or "nan" for row in rows], float)
        for name in ("value", "sigma", "residual", "normalised_residual")
    )
    bad = np.array([row["status"] == "bad" for row in rows])
    return log_entry(value, sigma, residual, normalised, bad, np.zeros(0, int))
