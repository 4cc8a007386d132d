"""A grid's tables are frozen dataclasses of equally long arrays. These work on any of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from distlav.core.arrays import Ints, Mask, Texts, texts

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_Table = TypeVar("_Table", bound="DataclassInstance")


def column(values: ArrayLike, size: int, dtype: DTypeLike) -> np.ndarray:
    """A new array of the values; a single one stands for every row."""
    return np.broadcast_to(np.asarray(values, dtype), size).copy()


def text_column(values: str | ArrayLike, size: int) -> Texts:
    return column(values if isinstance(values, str) else texts(np.asarray(values)), size, object)


def take(table: _Table, rows: Mask | Ints | slice) -> _Table:
    """The chosen rows of a table."""
    names = [field.name for field in dataclasses.fields(table)]
    if isinstance(rows, np.ndarray) and rows.dtype == bool:
        rows = np.flatnonzero(rows)  # once, and not for each column
    return dataclasses.replace(table, **{name: getattr(table, name)[rows] for name in names})


def stack(parts: Sequence[_Table]) -> _Table:
    """Put tables of one kind one after another."""
    names = [field.name for field in dataclasses.fields(parts[0])]
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return dataclasses.replace(parts[0], **columns)


def grid_tables(grid: DataclassInstance) -> dict[str, Any]:
    """All of a grid's tables, by name."""
    parts = {field.name: getattr(grid, field.name) for field in dataclasses.fields(grid)}
    return {name: part for name, part in parts.items() if dataclasses.is_dataclass(part)}
