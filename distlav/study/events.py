"""What happened in a series, and when: diagnoses and bad meters, each as a stretch of time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from distlav.core.arrays import Mask, Texts, texts
from distlav.results.trends import Table

_LONGEST_GAP = 2  # snapshots in which a diagnosis may be missed without ending its event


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
        for run in np.split(np.arange(len(rows)), breaks):
            first, last = int(snapshot[run[0]]), int(snapshot[run[-1]])
            likely = any(rows[k]["status"] == "likely" for k in run)
            if likely or last > first:
                status, count = "likely" if likely else "possible", len(set(snapshot[run]))
                yield Event(first, last, *what, count, status, _parameter([rows[k] for k in run]))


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


def _parameter(rows: list[dict]) -> str:
    """What a parameter was found to be, if the fault has one."""
    filed, estimate = (np.array([row[c] for row in rows], float) for c in ("filed", "estimate"))
    known = np.isfinite(filed + estimate)
    if not known.any():
        return ""
    return f"about {np.median(estimate[known]):.4g}, filed as {np.median(filed[known]):.4g}"
