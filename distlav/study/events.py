"""What happened in a series, and when: diagnoses and bad meters, each as a stretch of time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints, Mask, Texts, texts
from distlav.results.trends import Table

_LONGEST_GAP = 2  # snapshots in which a diagnosis may be missed without ending its event
_STEPPING = ("tap", "shift", "shunt")  # parameters that hold one value, and then another
_SURE_STEP = 36.0  # in chi-squared


class Event(NamedTuple):
    first: int  # snapshot
    last: int
    element: str
    id: str
    fault: str
    snapshots: int  # in which it was found
    status: str
    detail: str


def diagnosed_events(diagnoses: pl.DataFrame, converged: Mask) -> Iterator[Event]:
    """Join the rows of `diagnoses`, which have a column `snapshot`, into events.

    A story that only tied with another, and only once, is no event.
    """
    among_converged = np.cumsum(converged)
    found = defaultdict(list)
    for row in diagnoses.iter_rows(named=True):
        if converged[row["snapshot"]]:
            found[row["element"], row["id"], row["fault"]].append(row)
    for what, rows in found.items():
        snapshot = np.array([row["snapshot"] for row in rows])
        breaks = np.flatnonzero(np.diff(among_converged[snapshot]) > _LONGEST_GAP + 1) + 1
        runs: list[Ints] = list(np.split(np.arange(len(rows)), breaks))
        if what[2] in _STEPPING:
            estimate, sigma = (np.array([r[c] for r in rows], float) for c in ("estimate", "sigma"))
            runs = [level for run in runs for level in _levels(run, estimate, sigma)]
        for run in runs:
            first, last = int(snapshot[run[0]]), int(snapshot[run[-1]])
            likely = any(rows[k]["status"] == "likely" for k in run)
            if likely or last > first:
                status, count = "likely" if likely else "possible", len(set(snapshot[run]))
                yield Event(first, last, *what, count, status, _parameter([rows[k] for k in run]))


def without_transducers_meters(events: list[Event], places: Table) -> list[Event]:
    """Leave out a meter's event where a transducer's, at its place, covers most of it."""
    named = {event.id for event in events}
    rows = zip(*(places[column] for column in ("id", "type", "bus", "branch")), strict=True)
    place = {name: tuple(at) for name, kind, *at in rows if name in named and kind in ("p", "q")}
    covering = defaultdict(list)
    for event in events:
        if event.element == "transducer" and event.id in place:
            covering[place[event.id]].append(event)

    def is_covered(event: Event) -> bool:
        others = covering[place[event.id]] if event.element == "meter" and event.id in place else []
        shared = (min(event.last, o.last) + 1 - max(event.first, o.first) for o in others)
        return 2 * sum(max(length, 0) for length in shared) > event.last + 1 - event.first

    return [event for event in events if not is_covered(event)]


def event_table(events: Iterable[Event], times: Texts) -> Table:
    """The table `events`, the earliest first."""
    rows = sorted(events, key=lambda event: (event.first, -event.last))
    return {
        **{name: texts(getattr(row, name) for row in rows) for name in ("element", "id", "fault")},
        "first_time": times[[row.first for row in rows]],
        "last_time": times[[row.last for row in rows]],
        "snapshots": np.array([row.snapshots for row in rows], int),
        **{name: texts(getattr(row, name) for row in rows) for name in ("status", "detail")},
    }


def _levels(run: Ints, estimate: Floats, sigma: Floats) -> Iterator[Ints]:
    """Cut a run in two where its parameter most surely steps, again and again.

    Between stretches of means m and weights W = Σ 1/σ², χ² falls by (m₁ − m₂)² W₁ W₂ / (W₁ + W₂).
    """
    waiting = [run]
    while waiting:
        run = waiting.pop()
        with np.errstate(all="ignore"):
            weight = np.nan_to_num(sigma[run] ** -2.0, posinf=0)
            first, moment = np.cumsum(weight), np.nancumsum(weight * estimate[run])
            second = first[-1] - first
            step = moment / first - (moment[-1] - moment) / second
            fall = np.nan_to_num(step**2 * first * second / first[-1])[1:-2]  # two snapshots a side
        if fall.max(initial=0) > _SURE_STEP:
            waiting += reversed(np.split(run, [np.argmax(fall) + 2]))
        else:
            yield run


def _parameter(rows: list[dict]) -> str:
    """What a parameter was found to be, if the fault has one."""
    filed, estimate = (np.array([row[c] for row in rows], float) for c in ("filed", "estimate"))
    known = np.isfinite(filed + estimate)
    if not known.any():
        return ""
    return f"about {np.median(estimate[known]):.4g}, filed as {np.median(filed[known]):.4g}"
