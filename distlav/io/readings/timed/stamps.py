"""Number the ways in which rows spell their times, so that each is read once."""

from __future__ import annotations

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints
from distlav.io.readings.rows import Rows
from distlav.io.readings.sources import Sources
from distlav.io.tables.distinct import Distinct, runs_of
from distlav.io.tables.times import Moments, read_times

_SECONDS = r"^(.*?(?:^|[ T_\t])[0-9]{1,2}:[0-9]{2}:)([0-5][0-9](?:[.,][0-9]+)?)([^0-9:].*)?$"
_SINCE_1970 = r"^(1[0-9]{7})([0-9]{2})(?:((?:[0-9]{3}){1,3})|\.([0-9]+))?$"


class Stamps:
    """With `every`, times in one minute share a key, or there could be one for every row."""

    def __init__(self, sources: Sources) -> None:
        self._sources, self._keys = sources, Distinct()
        self._written: list[str] = []  # the first row of each key
        self._source: list[int] = []
        self._line: list[int] = []
        self._seconds: Floats = np.zeros(0)

    def __len__(self) -> int:
        return len(self._written)

    def number(self, source: int, rows: Rows) -> tuple[Ints, Ints]:
        """Each row's key, and how many microseconds later it is than the key's first row."""
        assert rows.time is not None
        starts = runs_of(rows.time)[1]
        rows_in_run = np.diff(starts, append=len(rows.time))
        spelling, firsts = Distinct().number(rows.time.gather(starts).to_frame())
        firsts = starts[firsts]
        written = rows.time.gather(firsts).alias("time")
        minute = written
        seconds: Floats = np.zeros(len(written))
        if self._sources.options.every is not None:
            minute, seconds = _split_seconds(written, self._sources.options.time_format is None)
        key, new = self._keys.number(minute.to_frame("time").with_columns(source=source))
        self._written += written.gather(new).to_list()
        self._source += [source] * len(new)
        self._line += rows.line[firsts[new]].tolist()
        self._seconds = np.append(self._seconds, seconds[new])
        late = np.rint((seconds - self._seconds[key]) * 1e6).astype(np.int32)
        return key[spelling].repeat(rows_in_run), late[spelling].repeat(rows_in_run)

    def read(self) -> Moments:
        options = self._sources.options
        return read_times(
            self._written, self.place, self._source, options.time_format, options.zone
        )

    def place(self, key: int) -> str:
        return self._sources.place(self._source[key], self._line[key])


def _split_seconds(times: pl.Series, may_count: bool) -> tuple[pl.Series, Floats]:
    """Each time without its seconds, and those. If it `may_count` from 1970, its last 100."""
    before, seconds, after = times.str.extract_groups(_SECONDS).struct.unnest()
    rest, seconds = before + "…" + after.fill_null(""), seconds.str.replace(",", ".", literal=True)
    if may_count and rest.has_nulls():
        start, whole, finer, decimals = times.str.extract_groups(_SINCE_1970).struct.unnest()
        rest = rest.fill_null(start + "…" + finer.str.len_bytes().cast(pl.String).fill_null(""))
        seconds = seconds.fill_null(whole + "." + finer.fill_null(decimals).fill_null("0"))
    return rest.fill_null(times), seconds.cast(pl.Float64).fill_null(0).to_numpy()
