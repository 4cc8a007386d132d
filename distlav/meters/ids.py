"""Find ids as they are written, or as saving a file has left them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Ints
from distlav.meters.readings import Measurements

NOT_FOUND = -2  # not -1, which is AT_BUS


class IdIndex:
    """Finds the first position of an id: as it is written, or else as a spreadsheet left it."""

    def __init__(self, ids: pl.Series) -> None:
        self._exact = _SortedHashes(ids)
        self.following = self._exact.following()

    def find(self, names: pl.Series) -> Ints:
        position = self._exact.find(names)
        missed = np.flatnonzero((position == NOT_FOUND) & names.is_not_null().to_numpy())
        if len(missed):
            position[missed] = self._loose.find(plain_id(names.gather(missed)))
        return position

    @cached_property
    def _loose(self) -> _SortedHashes:
        ids = pl.DataFrame({"id": self._exact.keys, "plain": plain_id(self._exact.keys)})
        unambiguous = pl.col("id").min().over("plain") == pl.col("id").max().over("plain")
        return _SortedHashes(ids.select(pl.when(unambiguous).then("plain")).to_series())


class _SortedHashes:
    """An index of texts that is built once. A join would build its own for every chunk."""

    def __init__(self, keys: pl.Series) -> None:
        self.keys = keys
        for seed in count():  # another seed only if two different keys share a hash
            self._seed, hashes = seed, keys.hash(seed)
            order = hashes.to_frame("hash").with_row_index().sort("hash", maintain_order=True)
            self._order = order["index"].to_numpy().astype(np.int32)
            self._hashes = order["hash"].to_numpy()
            earlier, later = self._repeats()
            if keys.gather(earlier).equals(keys.gather(later)):
                break

    def find(self, names: pl.Series) -> Ints:
        position = np.full(len(names), NOT_FOUND, np.int32)
        if len(self.keys):
            hashes = names.hash(self._seed).to_numpy()
            ascending = np.argsort(hashes)  # so that the search stays in the cache
            slot = np.searchsorted(self._hashes, hashes[ascending])
            position[ascending] = self._order.take(slot, mode="clip")
            same = (self.keys.gather(position) == names).fill_null(False).to_numpy()
            position[~same] = NOT_FOUND
        return position

    def following(self) -> Ints:
        """For each key, the position of the next equal one."""
        earlier, later = self._repeats()
        following = np.full(len(self.keys), NOT_FOUND, np.int32)
        following[earlier] = later
        return following

    def _repeats(self) -> tuple[Ints, Ints]:
        same = np.flatnonzero(self._hashes[1:] == self._hashes[:-1])
        return self._order[same], self._order[same + 1]


def with_packed_ids(readings: Measurements) -> Measurements:
    """The same `ids()`, in 4 bytes each if they are numbers and mostly in 16 if not, for 72."""
    if readings.id is None or readings.id.dtype != object:
        return readings
    ids = pl.Series(readings.id, dtype=pl.String)
    numbers = ids.cast(pl.Int32, strict=False)
    are_numbers = numbers.cast(pl.String).equals(ids)
    packed: Any = numbers.to_numpy().copy() if are_numbers else readings.id.astype("T")
    return replace(readings, id=packed)


def plain_text(names: pl.Series) -> pl.Series:
    """Drop what cannot be seen or is easily changed in a name: case, and the kinds of blank."""
    visible = names.str.normalize("NFKC").str.replace_all("[\u00ad\u200b-\u200f\u2060\ufeff]", "")
    spaced = visible.str.replace_all(r"\s+", " ").str.replace_all("[\u2010-\u2015\u2212]", "-")
    return spaced.str.strip_chars().str.to_lowercase()


def plain_id(names: pl.Series) -> pl.Series:
    """Drop what saving a file may change in an id: as `plain_text`, and the `.0` of `12.0`."""
    text = pl.col("id")
    number = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    maybe_thousands = text.str.contains(r"^\d{1,3}[.,]000$")  # 12.000 is 12 or 12000
    whole = (number == number.floor()) & (number.abs() < 1e15) & ~maybe_thousands
    plain = pl.when(whole).then(number.cast(pl.Int64, strict=False).cast(pl.String)).otherwise(text)
    return plain_text(names).to_frame("id").select(plain).to_series()
