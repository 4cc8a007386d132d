"""Go through a series' log of meters: rank the faulty ones, and say when and how each failed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Ints, texts
from distlav.results.tables import select_rows
from distlav.results.trends import MeterHistory, Table
from distlav.study.chance import chance_rates, could_have_spell, have_spell, spells, too_often
from distlav.study.events import Event
from distlav.study.faults import diagnose
from distlav.study.meter_log import READING, Fate, MeterLog
from distlav.study.meter_stats import meter_statistics, summarise

_MOST_RANKED = 1000
_MOST_SAMPLES = 200  # of one meter's rejections, evenly spread over them
_MOST_HISTORIES = 24
_MOST_POINTS = 500


@dataclass(frozen=True, eq=False)
class MeterReview:
    ranking: Table
    statistics: Table
    events: list[Event]
    histories: dict[str, MeterHistory]


@dataclass(frozen=True)
class _Suspect:
    meter: int
    rejections: int
    error: float  # their sum, in sigmas
    stretches: list[tuple[int, int]]  # first and last snapshot


def review_meters(log: MeterLog, places: Table) -> MeterReview:
    """Judge all meters. `places` has the columns that say which each is, and where."""
    batches = (rows for _, rows in log.histories(np.arange(log.meters)))
    none = [np.empty((0, log.snapshots), READING)]  # an area may have no meters
    parts = [summarise(rows) | _counts(rows) for rows in (batches if log.meters else none)]
    summary = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    kind = np.unique(places["type"], return_inverse=True)[1]
    suspects = _suspects(log, summary, kind) if log.meters else []
    ranked = np.array([suspect.meter for suspect in suspects], int)
    rank_of = {suspect.meter: rank for rank, suspect in enumerate(suspects)}

    faults, events, histories = {}, [], {}
    for meters, rows in log.histories(np.sort(ranked)):
        for meter, records in zip(meters.tolist(), rows, strict=True):
            name, bad = places["id"][meter], np.flatnonzero(records["fate"] == Fate.REJECTED)
            during = [bad[(bad >= a) & (bad <= b)] for a, b in suspects[rank_of[meter]].stretches]
            faults[meter] = _name_fault(records[np.concatenate(during)])
            for at in during:
                fault, detail = _name_fault(records[at])
                events.append(Event(at[0], at[-1], "meter", name, fault, len(at), "bad", detail))
            if rank_of[meter] < _MOST_HISTORIES:
                histories[meter] = _history(records)
    ranking = {
        "rank": np.arange(1, len(ranked) + 1),
        **select_rows(places, ranked),
        "bad_snapshots": summary["rejected"][ranked],
        "reported_snapshots": summary["reported"][ranked],
        "fault": texts(faults[meter][0] for meter in rank_of),
        "detail": texts(faults[meter][1] for meter in rank_of),
    }
    shown = {places["id"][meter]: histories[meter] for meter in ranked[:_MOST_HISTORIES].tolist()}
    return MeterReview(ranking, meter_statistics(places, summary), events, shown)


def _counts(rows: np.ndarray) -> Table:
    fate = np.ascontiguousarray(rows["fate"])
    rejected = fate == Fate.REJECTED
    return {"rejected": rejected.sum(axis=1), "reported": (fate != Fate.ABSENT).sum(axis=1)}


def _suspects(log: MeterLog, summary: Table, kind: Ints) -> list[_Suspect]:
    """The meters whose rejections neither chance nor a diagnosis explains, the worst first."""
    rate = chance_rates(summary["rejected"], summary["reported"], kind)
    often = too_often(summary["rejected"], summary["reported"], rate)
    readings, found = summary["reported"].sum(), []
    candidates = often | could_have_spell(summary["rejected"], rate, readings)
    for meters, rows in log.histories(np.flatnonzero(candidates)):
        fate = np.ascontiguousarray(rows["fate"])
        spelled = have_spell(fate >= Fate.REJECTED, fate == Fate.KEPT, rate[meters], readings)
        chosen = often[meters] | spelled
        for meter, records in zip(meters[chosen].tolist(), rows[chosen], strict=True):
            if stretches := _stretches(records["fate"], rate[meter], readings, often[meter]):
                bad = records[records["fate"] == Fate.REJECTED]
                with np.errstate(all="ignore"):
                    error = np.nansum(abs(bad["value"] - bad["estimate"]) / bad["sigma"])
                found.append(_Suspect(meter, len(bad), error, stretches))
    return sorted(found, key=lambda suspect: (-suspect.rejections, -suspect.error))[:_MOST_RANKED]


def _stretches(fate: Ints, rate: float, readings: int, often: bool) -> list[tuple[int, int]]:
    """When a meter was at fault: in spells, or else now and then throughout."""
    reported = np.flatnonzero(fate != Fate.ABSENT)
    among_reported = np.flatnonzero(fate[reported] >= Fate.REJECTED)
    bad = reported[among_reported]
    found = [bad[spell] for spell in spells(among_reported, rate, readings)]
    if often and 2 * sum(map(len, found)) < len(bad):
        found = [bad]
    # A station's meters are rejected one by one in the snapshots that miss its diagnosis.
    return [(at[0], at[-1]) for at in found if np.mean(fate[at] == Fate.REJECTED) > 0.5]


def _name_fault(rejected: np.ndarray) -> tuple[str, str]:
    sample = rejected[:: -(-len(rejected) // _MOST_SAMPLES)]
    return diagnose(*(sample[name].astype(float) for name in ("value", "estimate", "sigma")))


def _history(records: np.ndarray) -> MeterHistory:
    """Of each stretch of a long series, the first rejected reading or else the first."""
    bad, stride = records["fate"] >= Fate.REJECTED, -(-len(records) // _MOST_POINTS)
    starts = range(0, len(records), stride)
    shown = np.array([start + np.argmax(bad[start : start + stride]) for start in starts])
    numbers = (records[name][shown].astype(float) for name in ("value", "estimate", "sigma"))
    return MeterHistory(shown, *numbers, bad=bad[shown])  # type: ignore[misc]
