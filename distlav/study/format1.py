"""Take up an unfinished series of format 1, which has no checksums, areas or log of meters."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from distlav.core.arrays import Floats
from distlav.core.errors import warn
from distlav.grid.admittance import closed_switches
from distlav.grid.flows import power_flows
from distlav.grid.model import Grid
from distlav.io.tables.formulas import guard, unguard
from distlav.partition.model import Partition
from distlav.study.journal import Checkpoint, State, changed_error
from distlav.study.meter_log import METER_LOG, failed_entry, log_entry

_TABLES = ("buses", "branches", "measurements", "areas", "ties", "interchange", "snapshots")
_ROUNDING = 1e-8  # per unit
Row = dict[str, str]


class Format1:
    """Takes up a series of this grid, with snapshots at these times."""

    def __init__(self, grid: Grid, times: Sequence[str]) -> None:
        self._grid, self._times = grid, times

    def agrees(self, folder: Path, setting: str) -> bool:
        """Readers of grid files have been corrected since, so one file may give another grid."""
        try:
            return setting == "grid" and _gives_the_stored_powers(folder, self._grid)
        except (OSError, ValueError, LookupError, pl.exceptions.PolarsError):
            return False

    def check(self, folder: Path, stored: Checkpoint) -> None:
        """That the tables are as they were written."""
        for table in _TABLES:
            sum(1 for _ in self._read(folder, stored, table))

    def upgrade(self, folder: Path, stored: Checkpoint) -> tuple[dict[str, int], State]:
        """Make a log of meters from the tables."""
        done, snapshots = int(stored.state["done"]), partial(self._read, folder, stored)
        lengths = {f"{table}.csv": stored.lengths[f"{table}.csv"] for table in _TABLES}
        converged = [rows[0]["converged"] == "true" for rows in snapshots("snapshots")]
        with (folder / METER_LOG).open("wb") as log:
            for rows, good in zip(snapshots("measurements"), converged, strict=True):
                log.write((_log_entry(rows) if good else failed_entry(len(rows))).data)
            lengths[METER_LOG] = log.tell()
        warn(
            f"an earlier version of distlav solved the first {done:,} snapshots. They are kept, "
            "and tables and columns that it lacked are empty for them"
        )
        state = {name: stored.state[name] for name in ("done", "shown")}
        state["next.voltage"], state["shown.voltage"] = (
            stored.state[name] for name in ("voltage", "shown_start")
        )
        return lengths, state | {
            "any_converged": np.array(any(converged)),
            "tables": np.array(_TABLES),
        }

    def _read(self, folder: Path, stored: Checkpoint, table: str) -> Iterator[list[Row]]:
        times = pl.Series(self._times[: int(stored.state["done"])], dtype=pl.String)
        written = pl.select(guard(pl.lit(times))).to_series().to_list()
        return _snapshots(folder / f"{table}.csv", stored.lengths[f"{table}.csv"], written)


def _gives_the_stored_powers(folder: Path, grid: Grid) -> bool:
    """Whether this is the network of the first snapshot, apart from what hangs on dead buses."""
    buses, branches = (_first_snapshot(folder / f"{name}.csv") for name in ("buses", "branches"))
    listed, f, t = ~grid.buses.internal, grid.branches.from_bus, grid.branches.to_bus
    ids = grid.buses.id[listed].tolist(), grid.branches.id.tolist()
    if (buses["bus"].to_list(), branches["branch"].to_list()) != ids:
        return False

    def numbers(rows: pl.DataFrame, name: str) -> Floats:
        return rows[name].cast(pl.Float64).to_numpy()

    voltage = np.full(len(listed), np.nan, complex)
    voltage[listed] = numbers(buses, "vm_pu") * np.exp(1j * np.radians(numbers(buses, "va_deg")))
    flows = power_flows(grid, voltage)
    dead_end = ~(grid.buses.in_service[f] & grid.buses.in_service[t])
    plain = ~dead_end & ~closed_switches(grid)  # a switch's flow comes from the meters
    near_others = np.isin(np.arange(len(listed)), np.r_[f[~plain], t[~plain]])
    at_from = numbers(branches, "p_from_mw") + 1j * numbers(branches, "q_from_mvar")
    injection = numbers(buses, "p_mw") + 1j * numbers(buses, "q_mvar")
    gaps = np.r_[
        (at_from / grid.base_mva - flows.at_from)[plain],
        (injection / grid.base_mva - flows.injection[listed])[~near_others[listed]],
    ]
    known = abs(gaps[np.isfinite(gaps)])
    same_status = (branches["in_service"] == "true").to_numpy() == grid.conducting
    return bool(same_status.all() and len(known) and (known < _ROUNDING).all())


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
