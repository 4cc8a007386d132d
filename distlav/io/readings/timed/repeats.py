"""Deal with rows that give one channel twice at one time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Mask
from distlav.core.errors import DistlavError, warn
from distlav.io.readings.sources import Sources
from distlav.io.readings.timed.channels import Channels, Instants, equal_pairs, is_meter
from distlav.io.readings.timed.records import DROPPED
from distlav.io.tables.spool import Spool
from distlav.io.tables.table import SCREENFUL


class Repeats:
    """Without an id a repeat is a further meter. With one it is an overlap, or an error."""

    def __init__(
        self, channels: Channels, sources: Sources, time_of: Callable[[np.void], str]
    ) -> None:
        self._channels, self._sources, self._time_of = channels, sources, time_of
        self._meter = channels.mask(is_meter())
        self._unnamed = self._meter & channels.mask(pl.col("id").is_null())
        self._tagged = channels.mask(pl.col("tagged"))
        self._errors: list[str] = []
        self._dropped, self._first_dropped = 0, ""

    def settle(self, spool: Spool, instants: Instants) -> Ints:
        """Rewrite the spool, and return three counts for each group.

        They are its rows of meters, those without an id, and of those the ones whose source has
        already given the quantity at that time.
        """
        counts = np.zeros((3, len(spool)), np.int64)
        slot = np.zeros(len(self._channels), np.int64)
        for k in range(len(spool)):
            records = spool.group(k)
            channel, rows = records["channel"].astype(np.int64), np.arange(len(records))
            counts[:2, k] = self._meter[channel].sum(), self._unnamed[channel].sum()
            slot[channel] = rows
            if np.array_equal(slot[channel], rows):
                continue
            pairs = np.array(equal_pairs(channel, instants(records)))
            further, named = self._unnamed[channel[pairs[1]]], self._meter[channel[pairs[1]]]
            counts[2, k] = self._add_meters(records, *pairs[:, further])
            self._keep_one(records, *pairs[:, named & ~further])
            if named.any():
                spool.replace_group(k, records)
        if self._errors:
            raise DistlavError("\n".join(self._errors))
        if self._dropped:
            warn(f"{self._first_dropped}. Such repeats, {self._dropped:,} in all, count once.")
        return counts

    def _add_meters(self, records: np.ndarray, earlier: Ints, later: Ints) -> int:
        starts = _starts_run(earlier, later)
        occurrence = np.arange(len(later)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
        records["channel"][later] = self._channels.copy(records["channel"][later], -1 - occurrence)
        return int(np.sum(records["source"][earlier] == records["source"][later]))

    def _keep_one(self, records: np.ndarray, earlier: Ints, later: Ints) -> None:
        """An export may repeat a reading, and so may another file. The first with a value stays."""
        if not len(later):
            return
        starts = _starts_run(earlier, later)
        first = earlier[starts][np.cumsum(starts) - 1]
        better = np.isnan(records["value"][first]) & ~np.isnan(records["value"][later])
        records[first[better]] = records[later[better]]
        kept, again = records[first], records[later]
        twice = (kept["source"] == again["source"]) & ~self._tagged[again["channel"]]
        twice |= (kept["value"] != again["value"]) & ~np.isnan(again["value"])
        for row in np.flatnonzero(twice)[: SCREENFUL - len(self._errors)]:
            self._errors.append(
                f"{self._say(again[row], 'already has a reading')} ({self._place(kept[row])}). "
                "Remove one, give two meters two ids, or give --timezone or the UTC offset where "
                "the clocks went back."
            )
        self._first_dropped = self._first_dropped or self._say(again[0], "repeats its reading")
        self._dropped += len(later)
        records["channel"][later] = DROPPED

    def _place(self, record: np.void) -> str:
        return self._sources.place(int(record["source"]), int(record["line"]))

    def _say(self, record: np.void, what: str) -> str:
        channel = int(record["channel"])
        name = (
            f"{'tag' if self._tagged[channel] else 'meter'} {self._channels.table['id'][channel]}"
        )
        return f"{self._place(record)}: {name} {what} at {self._time_of(record)}"


def _starts_run(earlier: Ints, later: Ints) -> Mask:
    """Which pairs are the first of their channel and time."""
    return earlier != np.append(-1, later[:-1])[: len(later)]
