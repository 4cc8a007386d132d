"""A solved snapshot, made ready for the record of its series by the rank that solved it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass

import numpy as np

from distlav.core.verdicts import MeterStatus
from distlav.results.data import Estimate, Start
from distlav.results.diagnoses import Diagnosis
from distlav.results.phases import live_magnitudes
from distlav.results.tables import meter_places, result_tables
from distlav.results.trends import Table
from distlav.study.long_tables import long_tables
from distlav.study.meter_log import failed_entry, log_entry

# What one solve hands to the next, as arrays that a checkpoint can hold. Empty: a cold start.
Carried = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Entry:
    tables: dict[str, bytes]  # encoded
    meters: bytes  # for the log of meters
    failure: str  # empty if it converged
    before: Carried  # what it started from
    after: Carried  # what the next starts from


class Scribe:
    """Makes the entries of one set of meters, with their tables in one format."""

    def __init__(self, table_format: str) -> None:
        self._tables = long_tables(table_format)
        self._places: Table = {}

    def entry(self, time: str, result: Estimate, before: Carried) -> Entry:
        case = result.whole_case()
        self._places = self._places or meter_places(case.grid, case.readings)
        for column in self._places.values():
            column.flags.writeable = False  # which spares the encoder a comparison
        tables = result_tables(result, self._places)
        tables["snapshots"] = _snapshot_row(result, tables)
        return Entry(
            tables={name: self._tables.encode(name, time, table) for name, table in tables.items()},
            meters=_meter_records(result).tobytes(),
            failure=result.summary.failure,
            before=before,
            after=_carried(result) if result.converged else before,
        )


def start_from(carried: Carried) -> Start | None:
    """The `start` of a solve."""
    if not len(carried.get("voltage", ())):
        return None
    rows = json.loads(carried["diagnoses"].item()) if "diagnoses" in carried else []
    return Start(carried["voltage"], tuple(Diagnosis(**row) for row in rows))


def _carried(result: Estimate) -> Carried:
    rows = json.dumps([asdict(row) for row in result.diagnoses])
    return {"voltage": result.voltage, "diagnoses": np.array(rows)}


def _meter_records(result: Estimate) -> np.ndarray:
    case = result.whole_case()
    readings, meters = case.readings, case.meters
    if not result.converged:
        return failed_entry(len(readings))
    bad, diagnosed = meters.status == MeterStatus.BAD, np.zeros(0, int)
    if meters.cause is not None:  # a transducer's meters are still ranked, each with its fault
        in_groups = [not cause.startswith("transducer") for cause in case.causes]
        diagnosed = np.flatnonzero(np.array([*in_groups, False])[meters.cause])
    return log_entry(
        readings.value, readings.sigma, meters.residual, meters.normalised_residual, bad, diagnosed
    )


def _snapshot_row(result: Estimate, tables: dict[str, Table]) -> Table:
    summary, branches = result.summary, tables["branches"]
    magnitude = live_magnitudes(tables["buses"])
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
        "pseudo_buses": summary.buses.get("pseudo", 0),
    }
    return {name: np.array([v], object if isinstance(v, str) else None) for name, v in row.items()}
