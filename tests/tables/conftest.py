import dataclasses

import numpy as np
import pytest

from distlav.grid.injectors import Injectors
from distlav.grid.model import Branches, Buses, Grid
from distlav.grid.taps import TapSteps


@pytest.fixture(scope="session")
def grid():
    """Two parallel lines, a three-winding transformer, and a bus without a base voltage."""
    buses = Buses.build(
        ["1", "2", "12", "Süd", "12000", "star"],
        base_kv=[110, 110, 20, 10, np.nan, 110],
        internal=[0, 0, 0, 0, 0, 1],
    )
    branches = Branches.build(
        ["1", "2", "T", "T", "T", "4"], [0, 0, 1, 2, 3, 2], [1, 1, 5, 5, 5, 4], 0.1j
    )
    return Grid("small", 100.0, buses, branches)


@pytest.fixture
def save(tmp_path):
    def write(content, name="meters.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def station(grid):
    """The same with loads, generators, and a tap changer on the first winding."""
    return dataclasses.replace(
        grid,
        loads=Injectors.build(["12-1", "12-2", "load 7"], [2, 2, 1]),
        generators=Injectors.build(["1", "gen 0"], [0, 2]),
        tap_steps=TapSteps.build([2, 2, 2], [-1, 0, 1], [0.99, 1, 1.01], 0.1j),
    )
