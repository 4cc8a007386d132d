"""A private copy of a caller's grid, and whether the caller has edited theirs since."""

from __future__ import annotations

import dataclasses
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Copy(Generic[T]):
    """Of a frozen dataclass of arrays, or of such dataclasses. Cached properties stay behind."""

    def __init__(self, original: T) -> None:
        self._watched: list[tuple[np.ndarray, bytearray]] = []
        self.item: T = self._copy(original)

    def is_current(self) -> bool:
        """Bit for bit, which is quick and holds for NaN."""
        return all(
            kept == (array.data if array.flags.c_contiguous else array.tobytes())
            for array, kept in self._watched
        )

    def _copy(self, item: Any) -> Any:
        if isinstance(item, np.ndarray):
            self._watched.append((item, kept := bytearray(item.tobytes())))
            if item.dtype == object or not item.size:
                return item.copy()
            return np.frombuffer(kept, item.dtype).reshape(item.shape)
        if not dataclasses.is_dataclass(item) or isinstance(item, type):
            return item
        fields = {f.name: self._copy(getattr(item, f.name)) for f in dataclasses.fields(item)}
        return dataclasses.replace(item, **fields)


def are_equal(item: Any, other: Any) -> bool:
    """Two such dataclasses, bit for bit."""
    if type(item) is not type(other):
        return False
    if isinstance(item, np.ndarray):
        return item.tobytes() == other.tobytes()
    if (names := getattr(item, "__dataclass_fields__", None)) is None:
        return item is other
    return all(are_equal(getattr(item, name), getattr(other, name)) for name in names)
