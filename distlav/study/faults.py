"""Rank the meters that are rejected again and again, and name the likely fault of each."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distlav.core.arrays import Floats, Ints, texts
from distlav.core.verdicts import MeterStatus
from distlav.results.data import Case
from distlav.results.tables import meter_places
from distlav.results.trends import Table

REJECTION = np.dtype([("meter", "<i8"), ("value", "<f8"), ("estimate", "<f8"), ("sigma", "<f8")])

_MOST_RANKED = 1000
_MOST_SAMPLES = 200  # of one meter's rejections, evenly spread over them
_FEWEST_SAMPLES = 3
_RECORDS_AT_ONCE = 2**16


def rejections(case: Case) -> np.ndarray:
    """One record for each meter that this snapshot rejects."""
    bad = np.flatnonzero(case.meters.status == MeterStatus.BAD)
    records = np.empty(len(bad), REJECTION)
    records["meter"] = bad
    records["value"] = case.readings.value[bad]
    # Taken from the residual, the estimate of an angle lies within half a turn of the reading.
    records["estimate"] = case.readings.value[bad] - case.meters.residual[bad]
    records["sigma"] = case.readings.sigma[bad]
    return records


def rank_meters(log: Path, case: Case, reported: Ints) -> Table:
    """Rank meters by their rejections in `log`, reading it in pieces so that memory stays flat."""
    size = len(case.readings)
    counts, errors = np.zeros(size, np.int64), np.zeros(size)
    for records in _pieces(log):
        counts += np.bincount(records["meter"], minlength=size)
        error = np.nan_to_num(abs(records["value"] - records["estimate"]))
        with np.errstate(all="ignore"):
            errors += np.bincount(records["meter"], error / records["sigma"], minlength=size)
    often = np.flatnonzero(counts > 1)
    ranked = often[np.lexsort((-errors[often], -counts[often]))][:_MOST_RANKED]
    faults = [
        diagnose(sample["value"], sample["estimate"], sample["sigma"])
        for sample in _samples(log, ranked, counts)
    ]
    meters, partition = case.readings.select(ranked), case.partition
    return {
        "rank": np.arange(1, len(ranked) + 1),
        **meter_places(case.grid, meters),
        "area": partition.names[partition.area[meters.bus]],
        "bad_snapshots": counts[ranked],
        "reported_snapshots": reported[ranked],
        "fault": texts(fault for fault, _ in faults),
        "detail": texts(detail for _, detail in faults),
    }


def diagnose(value: Floats, estimate: Floats, sigma: Floats) -> tuple[str, str]:
    """Name the fault that best explains a meter's rejected readings, and say what it does.

        stuck: value = c      reversed: value = −estimate
        scaled: value = k · estimate      biased: value = estimate + b

    Each is fitted by a median and judged by its smaller misfits, so a few wild readings do no harm.
    """
    known = np.isfinite(value) & np.isfinite(estimate)
    if known.sum() < _FEWEST_SAMPLES:
        return "unclear", "rejected too seldom to tell"
    value, estimate, noise = value[known], estimate[known], float(np.median(sigma[known]))
    level, offset = np.median(value), np.median(value - estimate)
    factor = np.median(value[estimate != 0] / estimate[estimate != 0]) if estimate.any() else 1.0
    misfit = {
        "stuck": _spread(value - level),
        "reversed": _spread(value + estimate),
        "biased": _spread(value - estimate - offset),
        "scaled": _spread(value - factor * estimate),
    }
    details = {
        "stuck": f"stays at {level:.6g}",
        "reversed": "reads the estimate with the opposite sign",
        "biased": f"reads {abs(offset):.3g} too {'high' if offset > 0 else 'low'}",
        "scaled": f"reads {factor:.3g} times the estimate",
    }
    if misfit["stuck"] <= 0.01 * noise:  # a live meter shows at least its noise
        return "stuck", details["stuck"]
    # Reversal is the simplest account, so another has to do clearly better.
    if misfit["reversed"] <= max(2 * noise, min(1.5 * min(misfit.values()), _spread(value) / 5)):
        return "reversed", details["reversed"]
    tolerance = max(2 * noise, 0.1 * _spread(value - estimate))
    if misfit["stuck"] <= min(2 * noise, misfit["biased"] / 2, 1.25 * misfit["scaled"]):
        return "stuck", details["stuck"]  # a dead input, with noise of its own
    if abs(factor) > 10 and misfit["scaled"] <= tolerance:  # a wrong unit, however steady
        return "scaled", details["scaled"]
    best, other = sorted(("biased", "scaled"), key=misfit.__getitem__)
    if misfit[best] > tolerance:
        return "erratic", "its errors follow no pattern"
    if misfit[other] <= 1.25 * misfit[best]:
        return best, f"{details[best]}, or {details[other]}: the quantity varies too little to tell"
    return best, details[best]


def _spread(misfit: Floats) -> float:
    """The root mean square of all but the largest fifth."""
    kept = np.sort(abs(misfit))[: len(misfit) - len(misfit) // 5]
    return float(np.hypot.reduce(kept) / np.sqrt(len(kept)))


def _pieces(log: Path) -> Iterator[np.ndarray]:
    with log.open("rb") as file:
        while piece := file.read(_RECORDS_AT_ONCE * REJECTION.itemsize):
            yield np.frombuffer(piece, REJECTION)


def _samples(log: Path, meters: Ints, counts: Ints) -> list[np.ndarray]:
    """For each of `meters`, a bounded number of its records."""
    kept = {meter: np.empty(0, REJECTION) for meter in meters.tolist()}
    seen = dict.fromkeys(kept, 0)
    for records in _pieces(log):
        wanted = records[np.isin(records["meter"], meters)]
        for meter in np.unique(wanted["meter"]).tolist():
            own, stride = wanted[wanted["meter"] == meter], -(-counts[meter] // _MOST_SAMPLES)
            kept[meter] = np.concatenate([kept[meter], own[-seen[meter] % stride :: stride]])
            seen[meter] += len(own)
    return list(kept.values())
