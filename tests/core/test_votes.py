"""Rejected meters second each other only across a branch that both see."""

import numpy as np
import pytest
from circuits import at, make_grid, read, some_state

from distlav import estimate
from distlav.screening import suspects


@pytest.mark.parametrize(
    ("names", "errors", "votes"),
    [
        ("pf:2 pt:2", [900, -900], [1, 1]),
        ("pf:2 p:2", [900, 900], [1, 1]),
        ("pf:2 pt:2", [900, -500], [0, 0]),
        ("pf:2 qt:2", [900, -900], [0, 0]),
        ("pf:2 pt:1", [900, -900], [0, 0]),
        ("p:1 p:3", [900, -900], [0, 0]),
    ],
)
def test_votes(monkeypatch, names, errors, votes):
    grid = make_grid(8, [(k, (k + step) % 8) for step in (1, 3) for k in range(8)])
    readings, counted, count = read(grid, some_state(8)), [], suspects.count_votes
    readings.value[np.concatenate([at(readings, name) for name in names.split()])] += errors

    def counting(*args):
        counted.append(count(*args))
        return counted[-1]

    monkeypatch.setattr(suspects, "count_votes", counting)
    estimate(grid, readings)
    assert counted[0].tolist() == votes
