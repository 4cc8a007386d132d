"""A reading as it waits on disk, and the snapshots that are made of such."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.io.tables.spool import Spool
from distlav.meters.readings import Measurements

DROPPED = -1  # the channel of a record that repeats another
RECORD = np.dtype(
    [
        ("key", np.int32),  # how the row spells its time
        ("late", np.int32),  # microseconds after the time of that key
        ("channel", np.int32),
        ("source", np.int32),
        ("line", np.uint32),
        ("value", float),  # both in the unit of the channel's first row
        ("sigma", float),
    ]
)
SAMPLE = np.dtype([("channel", np.int32), ("value", float), ("sigma", float)])  # part of RECORD


class History:
    """The settings in force at each snapshot. Only a change takes room."""

    def __init__(self) -> None:
        self._states = Spool(np.dtype(float))
        self._state_of: list[int] = []
        self._last: Floats | None = None

    def append(self, value: Floats) -> None:
        if self._last is None or not np.array_equal(value, self._last, equal_nan=True):
            self._last = value.copy()
            self._states.append(self._last)
        self._state_of.append(len(self._states) - 1)

    def at(self, snapshot: int) -> Floats:
        return self._states.group(self._state_of[snapshot])

    def close(self) -> None:
        self._states.close()


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Readings by time."""

    times: list[str]
    unread: Measurements  # the meters, with only the readings that always hold
    position: Ints  # each channel's meter; past the last meter for any other record
    spool: Spool
    groups: list[int]  # the spool's group for each time
    history: History

    def readings(self, k: int) -> Measurements:
        records, meters = self.spool.group(self.groups[k]), self.unread
        place = self.position.take(records["channel"]).clip(max=len(meters))
        in_order = np.array_equal(place, np.arange(len(records)))  # as is usual, and quicker
        meter = slice(len(records)) if in_order else place
        value, sigma = np.append(meters.value, 0), np.append(meters.sigma, 0)
        value[meter], sigma[meter] = records["value"], records["sigma"]
        settings = meters.settings and meters.settings.with_values(self.history.at(k))
        return dataclasses.replace(meters, value=value[:-1], sigma=sigma[:-1], settings=settings)

    def close(self) -> None:
        self.spool.close()
        self.history.close()
