"""Which faults of branches might explain a story's misfits, to first order."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.core.kernels import kernel
from distlav.pockets import tuning
from distlav.pockets.ball import (
    Ball,
    Story,
    evaluate,
    linearise,
    slopes,
    step,
    subtract,
    unmimicked,
    weighted_dot,
)
from distlav.pockets.descent import Rules, price
from distlav.pockets.faults import CLOSED, SHIFT, TAP
from distlav.pockets.region import ACCEPTED, REJECTED


@kernel
def forecast(ball: Ball, rules: Rules, story: Story, allowed: Mask) -> tuple[Floats, Floats]:
    """Fit the story once, and return its loss with each candidate that the misfits pull hard at.

    Return also the share of the misfits' χ² that each would leave.
    """
    evaluate(ball, story)
    step(ball, story)  # a reactance acts through the flow, which must be the believed one
    linearise(ball, story)
    pull, loss = np.zeros(len(allowed)), np.full(len(allowed), np.inf)
    for k in range(len(allowed)):
        one = ball.candidates[k]
        for fault in _columns(one["fault"]) if allowed[k] else range(0):
            terms = ball.terms[one["first"] : one["end"]]
            slope, gradient = slopes(ball, story, terms, fault, 0.0), 0.0
            for n in range(len(terms)):
                s = terms[n]["site"]
                gradient += slope[n, 0] * ball.weight[s, 0] * ball.residual[s, 0]
                gradient += slope[n, 1] * ball.weight[s, 1] * ball.residual[s, 1]
            pull[k] += abs(gradient) * one["usual"]  # about what a usual size would gain
    least = max(pull.max() * tuning.FAINT_PULL, 1.0) if len(pull) else 0.0
    left, misfit = np.ones(len(allowed)), weighted_dot(ball.weight, ball.residual, ball.residual)
    for _ in range(tuning.FORECASTS if len(pull) else 0):
        k = int(np.argmax(pull))
        if pull[k] > least:
            residual = _residuals_with(ball, story, k)
            pull[k], loss[k] = 0.0, _truncated(ball, rules, story, residual)
            left[k] = (weighted_dot(ball.weight, residual, residual) - len(residual)) / misfit
    return loss, left


@kernel
def _columns(fault: int) -> range:
    """A branch that opens or closes carries another P and Q, as with a free ratio and shift."""
    return range(TAP, SHIFT + 1) if fault <= CLOSED else range(fault, fault + 1)


@kernel
def _residuals_with(ball: Ball, story: Story, candidate: int) -> Floats:
    one, weight, residual = ball.candidates[candidate], ball.weight, ball.residual.copy()
    terms, last = ball.terms[one["first"] : one["end"]], np.zeros(residual.shape)
    for fault in _columns(one["fault"]):
        u, _ = unmimicked(ball, terms, slopes(ball, story, terms, fault, 0.0))
        subtract(u, weighted_dot(weight, last, u) / (weighted_dot(weight, last, last) + 1), last)
        subtract(residual, weighted_dot(weight, u, residual) / (weighted_dot(weight, u, u) + 1), u)
        last = u
    return residual


@kernel
def _truncated(ball: Ball, rules: Rules, story: Story, residual: Floats) -> float:
    """The loss if each meter that may change were judged by its plain residual."""
    loss = 0.0
    for s in range(len(residual)):
        for c in range(2):
            misfit = (residual[s, c] / ball.sigma[s, c]) ** 2
            if story.verdict[s, c] == ACCEPTED:
                loss += min(misfit, rules.limit + np.sqrt(misfit))
            elif story.verdict[s, c] == REJECTED:
                own = price(rules, story.verdict, s, c)
                loose = misfit / (1 + ball.variance[s, c] / ball.sigma[s, c] ** 2)
                loss += min(loose / tuning.LENIENCE, own) if rules.open[s, c] else own
    return loss
