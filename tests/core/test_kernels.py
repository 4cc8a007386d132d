"""A kernel that knows its named tuples by their class still tells its arrays apart."""

from typing import NamedTuple

import numpy as np

from distlav.core.kernels import tuple_kernel


class Line(NamedTuple):
    slope: float
    offset: float


class Backwards(NamedTuple):
    offset: float
    slope: float


@tuple_kernel
def last_height(line, x):
    return line.slope * x[-1] + line.offset


def test_each_class_type_and_layout_gets_its_own_build():
    x = np.arange(6.0)
    for _ in range(2):
        assert last_height(Line(2.0, 1.0), x) == 11
        assert last_height(Backwards(2.0, 1.0), x) == 7
        assert last_height(Line(2.0, 1.0), np.arange(4)) == 7
        assert last_height(Line(2.0, 1.0), x[::2]) == 9
