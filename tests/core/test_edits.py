"""The estimator's copy of a caller's grid, and how it notices their edits."""

from dataclasses import dataclass

import numpy as np
import pytest

from distlav.dispatch.edits import Copy, are_equal


@dataclass(frozen=True)
class Part:
    column: np.ndarray


@dataclass(frozen=True)
class Whole:
    name: str
    part: Part


COLUMNS = {
    "with NaN": lambda: np.array([1.0, np.nan, 3.0]),
    "strided": lambda: np.arange(6.0)[::2],
    "transposed": lambda: np.arange(6.0).reshape(2, 3).T,
    "texts": lambda: np.array(["a", "b", "c"], object),
    "flags": lambda: np.array([False, True, False]),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_an_edit_is_noticed_and_leaves_the_copy_as_it_was(kind):
    original = Whole("grid", Part(COLUMNS[kind]()))
    copy = Copy(original)
    assert copy.is_current() and are_equal(copy.item, original)
    original.part.column[-1] = 7
    assert not copy.is_current() and not are_equal(copy.item, original)
    np.testing.assert_array_equal(copy.item.part.column, COLUMNS[kind]())
