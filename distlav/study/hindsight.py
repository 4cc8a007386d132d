"""Look back over a whole series, from its long tables and its log of meters."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Mask, Texts
from distlav.results.data import Estimate
from distlav.results.tables import meter_places, result_tables
from distlav.results.trends import Exchange, SeriesTrends, Table
from distlav.study.events import diagnosed_events, event_table, without_transducers_meters
from distlav.study.meter_log import MeterLog
from distlav.study.ranking import review_meters

_MOST_PAIRS = 6
_FLAGS = ("converged", "warm_start", "chi_squared_passed")
_COUNTS = ("bad_meters", "doubtful_buses", "unobservable_buses", "sweeps", "steps")


def look_back(
    tables: Mapping[str, pl.LazyFrame],
    log: MeterLog,
    times: Texts,
    shown: Estimate,
    shown_time: str,
) -> SeriesTrends:
    """`tables` has `snapshots`, `interchange` and perhaps `diagnoses`, with any column as text."""
    case, snapshots = shown.whole_case(), _snapshots(tables["snapshots"].collect())
    converged, partition = snapshots["converged"], case.partition
    area = partition.names[partition.area[case.readings.bus]]
    places = meter_places(case.grid, case.readings) | {"area": area}
    meters = review_meters(log, places)
    events = list(meters.events)
    if "diagnoses" in tables:
        events += diagnosed_events(_numbered(tables["diagnoses"], times), converged)
    exchanges = {
        pair: _exchange(tables["interchange"], pair, times, converged)
        for pair in _busiest_pairs(result_tables(shown)["interchange"])
    }
    return SeriesTrends(
        snapshots=snapshots | {"time": times},
        ranking=meters.ranking,
        shown_time=shown_time,
        events=event_table(without_transducers_meters(events, places), times),
        meter_stats=meters.statistics,
        histories=meters.histories,
        exchanges=exchanges,
    )


def _snapshots(frame: pl.DataFrame) -> Table:
    typed = frame.with_columns(
        pl.col(_FLAGS).cast(pl.String) == "true",
        pl.col(_COUNTS).cast(pl.Int64),
        pl.col("failure").fill_null(""),
        pl.exclude("time", "failure", *_FLAGS, *_COUNTS).cast(pl.Float64),
    )
    return {name: typed[name].to_numpy() for name in typed.columns}


def _numbered(rows: pl.LazyFrame, times: Texts) -> pl.DataFrame:
    """The rows, with the number of each one's `snapshot`."""
    number = {time: k for k, time in enumerate(times.tolist())}
    frame = rows.collect()
    return frame.with_columns(
        snapshot=pl.Series([number[t] for t in frame["time"]], dtype=pl.Int64)
    )


def _busiest_pairs(interchange: Table) -> list[tuple[str, str]]:
    """The few pairs of areas that exchange the most, the sender first."""
    chosen: list[tuple[str, str]] = []
    for row in np.argsort(-interchange["p_mw"]):
        pair = interchange["from_area"][row], interchange["to_area"][row]
        if pair[::-1] not in chosen and len(chosen) < _MOST_PAIRS:
            chosen.append(pair)
    return chosen


def _exchange(
    interchange: pl.LazyFrame, pair: tuple[str, str], times: Texts, converged: Mask
) -> Exchange:
    between = pl.col("from_area").is_in(pair) & pl.col("to_area").is_in(pair)
    both_ends = _numbered(interchange.filter(between), times)

    def over_time(area: str, column: str) -> Floats:
        rows, numbers = both_ends.filter(from_area=area), np.full(len(times), np.nan)
        numbers[rows["snapshot"].to_numpy()] = rows[column].cast(pl.Float64).to_numpy()
        return np.where(converged, numbers, np.nan)

    sender, receiver = pair
    return Exchange(
        sent=over_time(sender, "p_mw"),
        sent_sigma=over_time(sender, "p_sigma_mw"),
        received=-over_time(receiver, "p_mw"),
        received_sigma=over_time(receiver, "p_sigma_mw"),
    )
