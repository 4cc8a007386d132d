"""What it costs to call a station's readings frozen.

Each then lies off its estimate by a drift w, a share of its size, with heavy tails. With s for the
spread that it has anyway, it costs log(1 + w² / s²) + 3 log(1 + r² / 2(w² + s²)), or T if less.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import inlined, kernel, lean_kernel, tuple_kernel
from distlav.pockets import tuning
from distlav.pockets.ball import Ball, Story, evaluate, linearise, move, weighted_dot
from distlav.pockets.descent import Rules
from distlav.pockets.region import ABSENT, ACCEPTED, NOISY, REJECTED
from distlav.pockets.small import log_determinant


@inlined
def _squared_drift(ball: Ball, rules: Rules, s: int, c: int) -> float:
    value, estimate = ball.value, ball.predicted
    size = min(np.hypot(value[s, 0], value[s, 1]), np.hypot(estimate[s, 0], estimate[s, 1]))
    return (tuning.DRIFT * size if rules.is_power[s, c] else tuning.VOLTAGE_DRIFT) ** 2


@inlined
def _tail(misfit: float) -> float:
    return 3 * np.log1p(misfit / 2)


@lean_kernel
def price_one_by_one(
    ball: Ball, rules: Rules, story: Story, members: Mask, variance: Floats
) -> float:
    """A guess from a fit that still has them, as if their estimates were independent.

    Those that it rejects will stay about as far off, and for the others r is taken as 0.
    """
    total = 0.0
    for slot in range(members.size):
        s, c = divmod(slot, 2)
        if members[s, c]:
            drift = _squared_drift(ball, rules, s, c)
            anyway = ball.sigma[s, c] ** 2 + variance[s, c]
            r = (ball.value[s, c] - ball.predicted[s, c]) * (story.verdict[s, c] == REJECTED)
            total += min(np.log1p(drift / anyway) + _tail(r**2 / (drift + anyway)), rules.limit)
    return total


@tuple_kernel
def price_together(
    ball: Ball, rules: Rules, story: Story, members: Mask, inside: Mask, start: Complexes
) -> float:
    """From a fit in which they take part, with σ² + w² for σ². `story` is fitted without them.

    Each estimate may be loose while their sum is tight, as on a feeder. One by one, a station would
    then escape its neighbours' check for nothing. What they say of each other holds anyway.
    """
    evaluate(ball, story)
    linearise(ball, story)
    without = weighted_dot(ball.weight, ball.residual, ball.residual)
    slots, sigma = np.flatnonzero(members), ball.sigma.reshape(-1)
    among = Story(start.copy(), story.verdict.copy(), story.size.copy())
    own, wide = np.empty(len(slots)), np.empty(len(slots))
    evaluate(ball, among)
    for k, m in enumerate(slots):
        own[k], among.verdict[m // 2, m % 2] = sigma[m], ACCEPTED
        wide[k] = np.sqrt(sigma[m] ** 2 + _squared_drift(ball, rules, m // 2, m % 2))
    price = _widening(ball, among, slots, own, wide) - without
    price -= _widening(ball, _alone(rules, story, members, inside, start), slots, own, wide)
    for _ in range(tuning.DRIFT_STEPS):
        for k, m in enumerate(slots):
            r = ball.value[m // 2, m % 2] - ball.predicted[m // 2, m % 2]
            sigma[m] = np.sqrt((2 * wide[k] ** 2 + r**2) / 3)
        linearise(ball, among)
        move(ball, among, ball.change)
    for k, m in enumerate(slots):
        sigma[m], ball.weight[m // 2, m % 2] = own[k], 0.0
        price += min(_tail((ball.residual[m // 2, m % 2] / wide[k]) ** 2), rules.limit)
    return price + weighted_dot(ball.weight, ball.residual, ball.residual)


@kernel
def _widening(ball: Ball, story: Story, slots: Ints, own: Floats, wide: Floats) -> float:
    """By how much log det G grows with the `wide` sigmas. With Σ log(1 + w² / σ²), which cancels
    in a difference, that is the joint form of Σ log(1 + w² / s²)."""
    growth = 0.0
    for sigma, sign in ((wide, 1), (own, -1)):
        for k, m in enumerate(slots):
            ball.sigma[m // 2, m % 2] = sigma[k]
        linearise(ball, story)
        growth += sign * log_determinant(ball.gain)
    return growth


@kernel
def _alone(rules: Rules, story: Story, members: Mask, inside: Mask, start: Complexes) -> Story:
    """With only a station's meters, and the exact rows that lie `inside` it."""
    alone = Story(start.copy(), story.verdict.copy(), story.size.copy())
    for slot in range(members.size):
        s, c = divmod(slot, 2)
        exact = rules.nature[s, c] != NOISY and story.verdict[s, c] == ACCEPTED
        if members[s, c] or (exact and inside[s, c]):
            alone.verdict[s, c] = ACCEPTED
        elif story.verdict[s, c] != ABSENT:
            alone.verdict[s, c] = REJECTED
    return alone


@tuple_kernel
def own_misfit(
    ball: Ball, rules: Rules, story: Story, members: Mask, inside: Mask, start: Complexes
) -> float:
    """Frozen readings were true once, so they agree with each other. Return their χ² alone."""
    alone = _alone(rules, story, members, inside, start)
    evaluate(ball, alone)
    for _ in range(tuning.MOST_IDLE_STEPS):
        linearise(ball, alone)
        if move(ball, alone, ball.change) < tuning.STRAIGHT:
            break
    misfit = 0.0
    for slot in range(members.size):
        s, c = divmod(slot, 2)
        misfit += (ball.residual[s, c] / ball.sigma[s, c]) ** 2 if members[s, c] else 0.0
    return misfit
