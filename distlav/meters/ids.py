"""Find ids as they are written, or as saving a file has left them."""

from __future__ import annotations

from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import DTypeLike

from distlav.core.arrays import Ints
from distlav.core.lookup import NOT_FOUND, index_of, look_up

_AT_ONCE = 2**18


class IdIndex:
    """Finds the first position of an id: as it is written, or else as a spreadsheet left it."""

    def __init__(self, ids: pl.Series) -> None:
        self._exact = _HashTable(ids)
        self.following = self._exact.following

    def find(self, names: pl.Series) -> Ints:
        position = self._exact.find(names)
        missed = np.flatnonzero((position == NOT_FOUND) & names.is_not_null().to_numpy())
        if len(missed):
            position[missed] = self._loose.find(plain_id(names.gather(missed)))
        return position

    @cached_property
    def _loose(self) -> _HashTable:
        ids = pl.DataFrame({"id": self._exact.keys, "plain": plain_id(self._exact.keys)})
        unambiguous = pl.col("id").min().over("plain") == pl.col("id").max().over("plain")
        return _HashTable(ids.select(pl.when(unambiguous).then("plain")).to_series())


class _HashTable:
    """An index of texts that is built once. A join would build its own for every chunk."""

    def __init__(self, keys: pl.Series) -> None:
        self.keys = keys
        for seed in count():  # another seed only if two different keys share a hash
            self._seed, self._hashes = seed, keys.hash(seed).to_numpy(writable=True)
            # For each key, the position of the next equal one.
            self._table, self.following = index_of(self._hashes)
            earlier = np.flatnonzero(self.following != NOT_FOUND)
            if keys.gather(earlier).equals(keys.gather(self.following[earlier])):
                break

    def find(self, names: pl.Series) -> Ints:
        hashes = names.hash(self._seed).to_numpy(writable=True)
        position = look_up(self._table, self._hashes, hashes)
        if len(self.keys):
            same = (self.keys.gather(position.clip(0)) == names).fill_null(False).to_numpy()
            position[~same] = NOT_FOUND
        return position


def packed_ids(ids: pl.Series) -> Any:
    """For `Measurements.id`: 4 bytes each if they are numbers and mostly 16 if not, for 72."""
    numbers = ids.cast(pl.Int32, strict=False)
    # A number's plain spelling is shorter than any other.
    if (
        not numbers.has_nulls()
        and _digits(plain := numbers.to_numpy()) == ids.str.len_bytes().sum()
    ):
        return plain.copy()
    return ids_as(np.dtypes.StringDType(), ids)


def ids_as(dtype: DTypeLike, ids: pl.Series) -> np.ndarray:
    converted = np.empty(len(ids), dtype)
    for start in range(0, len(ids), _AT_ONCE):
        converted[start : start + _AT_ONCE] = ids.slice(start, _AT_ONCE).to_numpy()
    return converted


def _digits(numbers: Ints) -> int:
    """How many they have in all, with no signs."""
    return len(numbers) + sum(int(np.count_nonzero(numbers >= 10**k)) for k in range(1, 10))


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
