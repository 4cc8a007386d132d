"""Which faults of branches might explain a story's misfits, to first order."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.core.kernels import inlined, kernel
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
from distlav.pockets.faults import CLOSED, REACTANCE, SHIFT, TAP
from distlav.pockets.region import ACCEPTED, REJECTED

Slopes = tuple[Floats, Floats, Floats]  # at every term: by its tap, shift and reactance


@kernel
def forecast(ball: Ball, rules: Rules, story: Story, allowed: Mask) -> tuple[Floats, Floats]:
    """Fit the story once, and return its loss with each candidate that the misfits pull hard at.

    Return also the share of the misfits' χ² that each would leave.
    """
    evaluate(ball, story)
    step(ball, story)  # a reactance acts through the flow, which must be the believed one
    linearise(ball, story)
    slope = (
        slopes(ball, story, ball.terms, TAP, 0.0),
        slopes(ball, story, ball.terms, SHIFT, 0.0),
        slopes(ball, story, ball.terms, REACTANCE, 0.0),
    )
    pull, loss = _pulls(ball, slope, allowed), np.full(len(allowed), np.inf)
    least = max(pull.max() * tuning.FAINT_PULL, 1.0) if len(pull) else 0.0
    left, misfit = np.ones(len(allowed)), weighted_dot(ball.weight, ball.residual, ball.residual)
    for _ in range(tuning.FORECASTS if len(pull) else 0):
        k = int(np.argmax(pull))
        if pull[k] > least:
            residual = _residuals_with(ball, slope, k)
            pull[k], loss[k] = 0.0, _truncated(ball, rules, story, residual)
            left[k] = (weighted_dot(ball.weight, residual, residual) - len(residual)) / misfit
    return loss, left


@kernel
def _pulls(ball: Ball, slope: Slopes, allowed: Mask) -> Floats:
    """About what a usual size of each candidate would gain."""
    pull, terms, weight, residual = np.zeros(len(allowed)), ball.terms, ball.weight, ball.residual
    for k, one in enumerate(ball.candidates):
        for fault in _columns(one["fault"]) if allowed[k] else range(0):
            column, gradient = slope[fault - TAP], 0.0
            for n in range(one["first"], one["end"]):
                s = terms[n]["site"]
                gradient += column[n, 0] * weight[s, 0] * residual[s, 0]
                gradient += column[n, 1] * weight[s, 1] * residual[s, 1]
            pull[k] += abs(gradient) * one["usual"]
    return pull


@inlined
def _columns(fault: int) -> range:
    """A branch that opens or closes carries another P and Q, as with a free ratio and shift."""
    return range(TAP, SHIFT + 1) if fault <= CLOSED else range(fault, fault + 1)


@kernel
def _residuals_with(ball: Ball, slope: Slopes, candidate: int) -> Floats:
    one, weight, residual = ball.candidates[candidate], ball.weight, ball.residual.copy()
    first, end, last, precision = one["first"], one["end"], residual, 0.0
    for fault in _columns(one["fault"]):
        u, _ = unmimicked(ball, ball.terms[first:end], slope[fault - TAP][first:end])
        if precision:
            subtract(u, weighted_dot(weight, last, u) / precision, last)
        last, precision = u, weighted_dot(weight, u, u) + 1
        subtract(residual, weighted_dot(weight, u, residual) / precision, u)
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
