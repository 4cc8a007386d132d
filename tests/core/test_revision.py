"""A pocket's steps with an old factor, against dense least squares."""

import numpy as np
import pytest
from circuits import at, ieee14, read

import distlav
from distlav.pockets import contest
from distlav.pockets.ball import evaluate, step
from distlav.pockets.region import ABSENT, ACCEPTED, REJECTED
from distlav.pockets.revision import bench_for, revise
from distlav.pockets.tuning import DAMPING, MOST_REVISIONS


@pytest.fixture
def pocket(monkeypatch):
    grid, truth = ieee14()
    readings, found, begin = read(grid, truth, noise=1), [], contest.Contest.__init__
    readings.value[at(readings, "pf:7 pt:7")] += 20, -20
    monkeypatch.setattr(
        contest.Contest, "__init__", lambda *given: (found.append(given[1]), begin(*given))[1]
    )
    distlav.estimate(grid, readings)
    return found[0]


def dense_fit(ball, verdict):
    """The residuals and variances of the linear fit where the ball was last evaluated."""
    rows, slots = ball.rows, verdict.ravel()
    jacobian = np.zeros((len(verdict), 2, len(ball.springs), 2))
    site = np.repeat(np.arange(len(verdict)), np.diff(rows.start))
    jacobian[site, :, rows.node, :] = ball.jacobian.reshape(-1, 2, 2)
    jacobian, pull = jacobian.reshape(len(slots), -1), (slots == ACCEPTED) / ball.sigma.ravel() ** 2
    weight = np.where(slots == ACCEPTED, pull, ball.held.ravel())
    gain = jacobian.T * weight @ jacobian + np.diag(DAMPING + ball.springs.ravel())
    hat, residual = jacobian @ np.linalg.solve(gain, jacobian.T), ball.value - ball.predicted
    return residual.ravel() - hat @ (pull * residual.ravel()), hat.diagonal()


@pytest.mark.parametrize("count", [0, 1, 5])
def test_changed_verdicts_give_the_fit_of_a_new_factor(pocket, count):
    ball, story, other = pocket.ball, pocket.start.copy(), pocket.start.copy()
    verdict, present = other.verdict.ravel(), story.verdict.ravel() != ABSENT
    leaving = np.flatnonzero(verdict == ACCEPTED)[::13][:count]
    verdict[np.flatnonzero(verdict == REJECTED)[:count]], verdict[leaving] = ACCEPTED, REJECTED
    evaluate(ball, story)
    residual, variance = (a[present] for a in dense_fit(ball, other.verdict))
    step(ball, story)
    assert np.isfinite(revise(ball, other, bench_for(ball)))
    np.testing.assert_allclose(ball.residual.ravel()[present], residual, atol=1e-6)
    np.testing.assert_allclose(ball.variance.ravel()[present], variance, rtol=1e-4)


def test_the_old_factor_serves_neither_another_grid_nor_many_changes(pocket):
    ball, (story, faulty, changed) = pocket.ball, (pocket.start.copy() for _ in range(3))
    evaluate(ball, story)
    step(ball, story)
    faulty.size[0] = 0.0
    changed.verdict.put(np.flatnonzero(story.verdict == ACCEPTED)[: MOST_REVISIONS + 1], REJECTED)
    assert revise(ball, faulty, bench_for(ball)) == revise(ball, changed, bench_for(ball)) == np.inf
