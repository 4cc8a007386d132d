"""A tie's status and tap hold in both of its areas, whichever reports them."""

import numpy as np
import pandas as pd
import pytest
from circuits import ieee14, read, with_branches

from distlav import Partition, read_series, split
from distlav.core.arrays import texts
from distlav.io.grid_json import write_grid_json
from distlav.io.grids import read_grid
from distlav.io.readings import write_series

HALVES = Partition((np.arange(14) >= 5).astype(int), texts(["North", "South"]))


def turn_around(path):
    """File the transformer from bus 4 to bus 7 from its other end."""
    grid = read_grid(path)
    b = grid.branches
    z = b.impedance[0] * abs(b.tap[0]) ** 2
    ends = {"from_bus": b.to_bus[0], "to_bus": b.from_bus[0]}
    changed = with_branches(grid, 0, **ends, impedance=z, reverse_impedance=z, tap=1 / b.tap[0])
    write_grid_json(changed, path)


@pytest.mark.parametrize("turned", [False, True])
def test_one_operator_reports_a_tap_and_the_other_an_open_end(tmp_path, on_ranks, turned):
    grid, truth = ieee14()
    moved = with_branches(grid, 7, tap=1.05)
    states = grid, moved, with_branches(moved, 8, closed_to=False), moved
    write_series(tmp_path / "day.csv", grid, ((k, read(g, truth)) for k, g in enumerate(states)))
    north, south = split(
        grid, read_series(tmp_path / "day.csv", grid), tmp_path / "in", partition=HALVES
    )
    ratio = {"time": [1], "type": "ratio", "branch": 8, "value": [1.05]}
    status = {"time": [2, 3], "type": "status", "branch": 9, "bus": 9, "value": [0, 1]}
    pd.DataFrame(ratio).to_csv(north / "readings-taps.csv", index=False)
    pd.DataFrame(status).to_csv(south / "readings-breakers.csv", index=False)
    if turned:
        turn_around(south / "grid.json")

    for result in on_ranks(
        [[north], [south]], tmp_path / "out", method="wls", report=False
    ).values():
        tables = result.to_dataframes()
        expected = abs(truth)[tables["buses"].bus.astype(int) - 1]
        np.testing.assert_allclose(tables["buses"].vm_pu, expected, 0, 1e-8)
        assert tables["ties"].groupby("time").size().tolist() == [3, 3, 2, 3]
