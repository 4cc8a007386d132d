"""Which faults of branches might explain a story's misfits, to first order."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.core.kernels import inlined, kernel, lean_kernel, tuple_kernel
from distlav.linalg.products import along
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
from distlav.pockets.descent import Rules, price, prices_of_faults
from distlav.pockets.faults import CLOSED, REACTANCE, SHIFT, TAP
from distlav.pockets.region import ACCEPTED, REJECTED
from distlav.pockets.small import solve_small

Slopes = tuple[Floats, Floats, Floats]  # at every term: by its tap, shift and reactance


@tuple_kernel
def forecast(ball: Ball, rules: Rules, story: Story, plausible: Mask, but: int) -> Floats:
    """Fit the story once, and try to add each candidate that the misfits pull hard at.

    Return the best as rows of the candidate, the loss, and the share of the misfits' χ² left.
    """
    allowed = _allowed(ball, story, plausible, but)
    if not allowed.any():  # as on most of a feeder
        return np.empty((0, 3))
    evaluate(ball, story)
    gross = _gross_misfits(ball, story, rules.limit)
    step(ball, story)  # a reactance acts through the flow, which must be the believed one
    linearise(ball, story)
    slope = (
        slopes(ball, story, ball.terms, TAP, 0.0),
        slopes(ball, story, ball.terms, SHIFT, 0.0),
        slopes(ball, story, ball.terms, REACTANCE, 0.0),
    )
    pull, prices = _pulls(ball, slope, gross, allowed), prices_of_faults(ball, rules, story)
    misfit = weighted_dot(ball.weight, ball.residual, ball.residual)
    best, count = np.empty((len(pull) * tuning.FORECASTS, 3)), 0
    for of_kind in pull:
        least = 1.0
        for _ in range(tuning.FORECASTS):
            k = int(np.argmax(of_kind))
            if not of_kind[k] > least:
                break
            least, of_kind[k] = max(least, of_kind[k] * tuning.FAINT_PULL), 0.0
            residual = _residuals_with(ball, slope, k)
            loss = _truncated(ball, rules, story, residual) + prices
            loss += rules.limit * ball.candidates[k]["price"]
            row, count = count, count + 1
            while row and best[row - 1, 1] > loss:
                for c in range(3):
                    best[row, c] = best[row - 1, c]
                row -= 1
            best[row, 0], best[row, 1] = k, loss
            best[row, 2] = (weighted_dot(ball.weight, residual, residual) - len(residual)) / misfit
    return best[: min(count, tuning.TRIALS)]


@kernel
def _allowed(ball: Ball, story: Story, plausible: Mask, but: int) -> Mask:
    """A branch has one fault at most."""
    allowed, key = plausible.copy(), ball.candidates["key"]
    for k, size in enumerate(story.size):
        allowed[k] &= k != but
        for other in range(0 if np.isnan(size) else len(allowed)):
            allowed[other] &= key[other] != key[k]
    return allowed


@kernel
def _gross_misfits(ball: Ball, story: Story, limit: float) -> Floats:
    """The accepted meters' residuals that noise does not explain, and else 0."""
    gross = np.empty(ball.value.shape)
    for s in range(len(gross)):
        for c in range(2):
            r, taken = ball.value[s, c] - ball.predicted[s, c], story.verdict[s, c] == ACCEPTED
            gross[s, c] = r if taken and r * r > limit / 2 * ball.sigma[s, c] ** 2 else 0.0
    return gross


@kernel
def _pulls(ball: Ball, slope: Slopes, gross: Floats, allowed: Mask) -> Floats:
    """About what a usual size of each candidate would gain.

    Those that open, those that close and those with a size have a row each, or the stout couplers
    that stand open in a station would crowd out all else.
    The gradient is eᵀW (r − J G⁻¹ JᵀW r). Noise is left out of r, for it pulls at every stout line.
    """
    pull, terms, weight = np.zeros((3, len(allowed))), ball.terms, ball.weight
    change = solve_small(ball.gain, ball.jacobian, weight * gross)
    subtract(gross, 1.0, along(ball.rows.start, ball.rows.node, ball.jacobian, change))
    for k, one in enumerate(ball.candidates):
        for fault in _columns(one["fault"]) if allowed[k] else range(0):
            column, gradient = slope[fault - TAP], 0.0
            for n in range(one["first"], one["end"]):
                s = terms[n]["site"]
                gradient += column[n, 0] * weight[s, 0] * gross[s, 0]
                gradient += column[n, 1] * weight[s, 1] * gross[s, 1]
            pull[min(one["fault"], TAP), k] += abs(gradient) * one["usual"]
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


@lean_kernel
def _truncated(ball: Ball, rules: Rules, story: Story, residual: Floats) -> float:
    """The loss if each meter that may change were judged by its plain residual."""
    loss = 0.0
    for s in range(len(residual)):
        for c in range(2):
            if story.verdict[s, c] == ACCEPTED:
                misfit = ball.weight[s, c] * residual[s, c] ** 2
                loss += misfit if misfit < rules.limit else min(misfit, rules.limit + misfit**0.5)
            elif story.verdict[s, c] == REJECTED:
                own = price(rules, story.verdict, s, c)
                loose = residual[s, c] ** 2 / (ball.sigma[s, c] ** 2 + ball.variance[s, c])
                loss += min(loose / tuning.LENIENCE, own) if rules.open[s, c] else own
    return loss
