"""Rejected meters second each other only across a branch that both see."""

import numpy as np
import pytest
from circuits import at, make_grid, read, some_state

from distlav import estimate
from distlav.screening import suspects


def first_answer(monkeypatch, function, names, errors):
    """What a function of the suspects' first says of some meters with those errors."""
    grid = make_grid(8, [(k, (k + step) % 8) for step in (1, 3) for k in range(8)])
    readings, answers, original = read(grid, some_state(8)), [], getattr(suspects, function)
    readings.value[np.concatenate([at(readings, name) for name in names.split()])] += errors

    def listening(*args):
        answer = original(*args)
        answers.append(answer.tolist())
        return answer

    monkeypatch.setattr(suspects, function, listening)
    estimate(grid, readings)
    return answers[0]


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
    assert first_answer(monkeypatch, "count_votes", names, errors) == votes


@pytest.mark.parametrize(
    ("names", "errors", "agree"),
    [
        ("vm:1 vm:2", [0.05, 0.06], True),
        ("vm:1 vm:2", [0.05, 0.2], False),
        ("vm:1 vm:3", [0.05, 0.05], False),
    ],
)
def test_voltmeters_agree_only_with_their_neighbours(monkeypatch, names, errors, agree):
    assert first_answer(monkeypatch, "level_with_a_neighbour", names, errors) == [agree, agree]
