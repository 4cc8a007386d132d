"""What each meter read and how it fitted, snapshot by snapshot, in a file of plain records."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask

METER_LOG = "meters.bin"
_NUMBERS = ("value", "estimate", "sigma", "normalised", "spread")
READING = np.dtype([*((name, "<f4") for name in _NUMBERS), ("fate", "u1")])
_READINGS_AT_ONCE = 2**19


class Fate(IntEnum):
    """What became of a reading."""

    ABSENT = 0  # the meter did not report, or the solve failed, which is no evidence against it
    KEPT = 1
    REJECTED = 2
    DIAGNOSED = 3  # rejected for a cause of several meters, which is listed in their place


def log_entry(
    value: Floats, sigma: Floats, residual: Floats, normalised: Floats, bad: Mask, diagnosed: Ints
) -> np.ndarray:
    """One record a meter, from the columns of a snapshot that converged."""
    records = np.empty(len(value), READING)
    with np.errstate(all="ignore"):
        records["value"], records["sigma"], records["normalised"] = value, sigma, normalised
        # Taken from the residual, the estimate of an angle lies within half a turn of the reading.
        records["estimate"] = value - residual
        records["spread"] = residual / normalised  # the residual's standard deviation
    fate = np.where(bad, Fate.REJECTED, np.where(np.isnan(value), Fate.ABSENT, Fate.KEPT))
    fate[diagnosed[bad[diagnosed]]] = Fate.DIAGNOSED
    records["fate"] = fate
    return records


def failed_entry(meters: int) -> np.ndarray:
    """The records of a snapshot that did not converge."""
    return np.full(meters, np.array((*[np.nan] * len(_NUMBERS), Fate.ABSENT), READING))


class MeterLog:
    """Reads the file in pieces, so that memory does not grow with the snapshots."""

    def __init__(self, path: Path, snapshots: int, meters: int) -> None:
        self._path, self.snapshots, self.meters = path, snapshots, meters

    def histories(self, meters: Ints) -> Iterator[tuple[Ints, np.ndarray]]:
        """Some of the `meters`, which rise, at a time, with their records: one row a meter."""
        width = max(_READINGS_AT_ONCE // self.snapshots, 1)
        parts = np.split(meters, np.flatnonzero(np.diff(meters // width)) + 1)
        with self._path.open("rb", buffering=0) as file:
            for part in filter(len, parts):
                span = np.empty((self.snapshots, part[-1] + 1 - part[0]), READING)
                for snapshot, row in enumerate(span.view(np.uint8)):
                    file.seek((snapshot * self.meters + int(part[0])) * READING.itemsize)
                    file.readinto(row)
                yield part, (span if len(part) == span.shape[1] else span[:, part - part[0]]).T
