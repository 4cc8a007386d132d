"""A private copy of a caller's grid, and whether the caller has edited theirs since."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
_SHORT = 8000  # items, which it is quicker to copy than to compare in place


def copy_of(item: T) -> T:
    """Of a dataclass of arrays, or of such dataclasses. Cached properties stay behind."""
    if isinstance(item, np.ndarray):
        return item.copy()  # type: ignore[return-value]
    if not dataclasses.is_dataclass(item) or isinstance(item, type):
        return item
    fields = {field.name: copy_of(getattr(item, field.name)) for field in dataclasses.fields(item)}
    return dataclasses.replace(item, **fields)


def is_unchanged(item: Any, copy: Any) -> bool:
    """Bit for bit, which is quick and holds for NaN."""
    if type(item) is not type(copy):
        return False
    if isinstance(item, np.ndarray):
        if (
            item.dtype == object
            or item.itemsize % 8
            or item.size < _SHORT
            or not item.flags.c_contiguous
        ):
            return item.tobytes() == copy.tobytes()
        return np.array_equal(item.view(np.uint64), copy.view(np.uint64))
    if (names := getattr(item, "__dataclass_fields__", None)) is None:
        return item is copy
    return all(is_unchanged(getattr(item, name), getattr(copy, name)) for name in names)
