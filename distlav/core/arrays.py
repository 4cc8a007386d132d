"""Names for the kinds of array that the package passes around."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]  # of str
Columns = tuple[np.ndarray, ...]  # as a kernel takes a table


def texts(items: Iterable[object]) -> Texts:
    """Return ids or names as an array of text."""
    listed = items.tolist() if isinstance(items, np.ndarray) else items
    return np.array([str(item) for item in listed], dtype=object)


def named(names: Texts, codes: Ints) -> Texts:
    """Each code's name. If all are the same, as a view of that one, which cannot be written to."""
    if len(codes) and codes.min() == codes.max():
        return np.broadcast_to(names[codes[:1]], len(codes))
    return names.take(codes)


def flat(*arrays: np.ndarray) -> list[np.ndarray]:
    """Views of contiguous arrays in one dimension, in which a kernel's loop vectorises."""
    return [array.ravel() for array in arrays]


def distinct(numbers: Ints) -> Ints:
    """As `np.unique`, which takes several times as long."""
    numbers = np.sort(numbers)
    return np.concatenate([numbers[:1], numbers[1:][numbers[1:] != numbers[:-1]]])
