"""From one story to a better one nearby, a verdict at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import inlined, lean_kernel, tuple_kernel
from distlav.fit.scores import spread_of_residual
from distlav.pockets import tuning
from distlav.pockets.ball import Ball, Story, assign, evaluate, step
from distlav.pockets.region import ACCEPTED, NOISY, REJECTED, ZERO_INJECTION
from distlav.pockets.revision import Bench, bench_for, revise

HEMMED_IN = -1.0  # in place of a loss: the meter that must give lies at the ball's edge


class Rules(NamedTuple):
    """What a verdict costs. The arrays are (sites, 2)."""

    limit: float  # the price of a lone bad meter
    bad_share: float  # of this snapshot's meters, by chance
    by_chance: float  # the price that goes with that share
    typical_power: float
    rarity: Floats  # of each site, as in `Region`
    nature: Ints
    open: Mask  # the ball knows about as much of this meter as the whole grid does
    is_power: Mask


@inlined
def price(rules: Rules, verdict: Ints, s: int, c: int) -> float:
    if rules.nature[s, c] == NOISY:
        return rules.limit
    second = verdict[s, 1 - c] == REJECTED and (c == 1 or verdict[s, c] == ACCEPTED)
    return rules.limit * (tuning.SECOND_OF_INJECTION if second else tuning.INJECTION)


@inlined
def transducer_discount(
    value: Floats, estimate: Floats, sigma: Floats, s: int, limit: float
) -> float:
    """What a site's two rejections cost less, if both read the same multiple of their estimates."""
    p, q = estimate[s, 0], estimate[s, 1]
    factor = np.hypot(value[s, 0], value[s, 1]) / np.hypot(p, q)
    spread = (1 + factor**2) * ((sigma[s, 0] * q) ** 2 + (sigma[s, 1] * p) ** 2)
    misfit = (value[s, 0] * q - value[s, 1] * p) ** 2 / spread
    plausible = 1 / tuning.LARGEST_FACTOR < factor < tuning.LARGEST_FACTOR
    return max((2 - tuning.TRANSDUCER) * limit - misfit, 0.0) if plausible else 0.0


@inlined
def _reversal_discount(value: float, estimate: float, sigma: float) -> float:
    """A wrong sign is a common fault. Another error r hits just that value once in |r| / σ."""
    misfit = ((value + estimate) / sigma) ** 2 / 2
    return max(2 * np.log(abs(value - estimate) / sigma) - misfit, 0.0)


@inlined
def prices_of_faults(ball: Ball, rules: Rules, story: Story) -> float:
    total = 0.0
    for k, size in enumerate(story.size):
        total += 0.0 if np.isnan(size) else ball.candidates[k]["price"]
    return rules.limit * total


@lean_kernel
def losses(ball: Ball, rules: Rules, story: Story) -> tuple[float, float]:
    """χ² plus the prices of faults and lone rejections, at an evaluated story; and its tie-break.

    Their sum is −2 log of a posterior in which reversed signs are likelier than other faults,
    and powers have a heavy-tailed prior, so that of two lone readings the smaller is believed.
    """
    loss, tie_break, odds = prices_of_faults(ball, rules, story), 0.0, 1.0
    for s in range(len(ball.value)):
        for c in range(2):
            value, estimate, sigma = ball.value[s, c], ball.predicted[s, c], ball.sigma[s, c]
            verdict = story.verdict[s, c]
            if verdict == ACCEPTED:
                # An exact row is so stiff that the last step's bend would drown all the rest.
                r = value - estimate if rules.nature[s, c] == NOISY else ball.residual[s, c]
                loss += (r / sigma) ** 2
            elif verdict == REJECTED:
                loss += price(rules, story.verdict, s, c)
                tie_break += rules.rarity[s] * (rules.nature[s, c] == NOISY)
            if rules.is_power[s, c] and rules.open[s, c]:
                odds *= 1 + (estimate / rules.typical_power) ** 2
                if odds > 1e100:  # a logarithm for each would cost as much as a step
                    tie_break, odds = tie_break + np.log(odds) / 2, 1.0
                if verdict == REJECTED:
                    tie_break -= _reversal_discount(value, estimate, sigma)
        if story.verdict[s, 0] == story.verdict[s, 1] == REJECTED and rules.is_power[s, 0]:
            loss -= transducer_discount(ball.value, ball.predicted, ball.sigma, s, rules.limit)
    return loss, tie_break + np.log(odds) / 2


@lean_kernel
def _review(
    ball: Ball, rules: Rules, story: Story, fixed: Mask, fitting: Ints
) -> tuple[int, float, float, int]:
    """The accepted slot that it pays most to reject, and what that saves; the most that any would
    save; and how many rejected slots are `fitting`: all tight ones, or the likeliest loose one."""
    worst, saving, at_edge, loose, smallest, count = -1, 0.0, 0.0, -1, np.inf, 0
    for s in range(len(ball.value)):
        for c in range(2):
            verdict, r, sigma = story.verdict[s, c], ball.residual[s, c], ball.sigma[s, c]
            taken = verdict == ACCEPTED
            if not (taken or verdict == REJECTED) or rules.nature[s, c] > ZERO_INJECTION:
                continue
            meter = r, ball.value[s, c], sigma, rules.is_power[s, c], ball.variance[s, c]
            misfit = r * r / spread_of_residual(*meter, taken, rules.typical_power)
            gain = misfit - price(rules, story.verdict, s, c)
            if fixed[s, c] or (gain > 0) != taken:
                continue
            if not rules.open[s, c]:
                at_edge = max(at_edge, gain)
            elif taken and gain > saving:
                worst, saving = 2 * s + c, gain
            elif not taken and ball.variance[s, c] < tuning.TIGHT * sigma**2:
                fitting[count], count = 2 * s + c, count + 1
            elif not taken and abs(ball.value[s, c]) < smallest:
                loose, smallest = 2 * s + c, abs(ball.value[s, c])
    if not count and loose >= 0:
        fitting[0], count = loose, 1
    return worst, saving, at_edge, count


@inlined
def _is_telling(bend: float, saving: float, at_edge: float) -> bool:
    """Whether a step's residuals can be trusted: its rows bent little, at least beside a misfit."""
    return bend < tuning.STRAIGHT or bend <= max(saving, at_edge) * tuning.BEND_SHARE


@lean_kernel
def _advance(
    ball: Ball, rules: Rules, story: Story, afresh: bool, fixed: Mask, fitting: Ints, bench: Bench
) -> tuple[float, tuple[int, float, float, int]]:
    """A step's bend and its review. The last factor is tried first, and undone if it bends."""
    if not afresh:
        assign(bench.before, story.voltage)
        bend = revise(ball, story, bench)
        if bend < np.inf:
            review = _review(ball, rules, story, fixed, fitting)
            if _is_telling(bend, review[1], review[2]):
                return bend, review
        assign(story.voltage, bench.before)
        evaluate(ball, story)
    bend = step(ball, story)
    return bend, _review(ball, rules, story, fixed, fitting)


@tuple_kernel
def descend(
    ball: Ball, rules: Rules, story: Story, believed: Ints, most_rejections: int
) -> tuple[float, float]:
    """Fit, reject the worst meter or re-admit those that fit, and again. Return `losses`.

    The slots `believed` stay in. The loss is infinite if too many others would have to go, unless
    the story believes some and its fit is sound as it stands.
    """
    fixed, returned = np.zeros(ball.value.shape, np.bool_), np.zeros(ball.value.shape, np.bool_)
    for slot in believed:
        story.verdict[slot // 2, slot % 2], fixed[slot // 2, slot % 2] = ACCEPTED, True
    idle, last_bend, fitting = 0, np.inf, np.empty(ball.value.size, np.int64)
    bend, bench = 0.0, bench_for(ball)
    while True:
        afresh = idle > 0 or not bend < tuning.STRAIGHT  # a bent step has left its factor behind
        bend, review = _advance(ball, rules, story, afresh, fixed, fitting, bench)
        worst, saving, at_edge, count = review
        if not (np.isfinite(bend) and _in_bounds(ball, story)):
            return np.inf, 0.0
        # A bus that has lost its P or its Q meters swings about, and waiting would not help.
        idle, last_bend = idle + 1 + (bend > last_bend / 2) * tuning.MOST_IDLE_STEPS // 2, bend
        straight = bend < tuning.STRAIGHT or idle >= tuning.MOST_IDLE_STEPS
        if not (straight or _is_telling(bend, saving, at_edge)):
            continue
        # A zero injection can stand in for any meter that the ball cannot judge.
        is_meter = worst >= 0 and rules.nature[worst // 2, worst % 2] == NOISY
        if len(believed) and at_edge > (2 * (saving + rules.limit) if is_meter else saving):
            return HEMMED_IN, 0.0
        if worst >= 0:
            if most_rejections == 0:  # as it stands it may still tie, and lead on to other ties
                return losses(ball, rules, story) if straight and len(believed) else (np.inf, 0.0)
            s, c = divmod(worst, 2)
            story.verdict[s, c], fixed[s, c] = REJECTED, returned[s, c]
            most_rejections, idle, last_bend = most_rejections - 1, 0, np.inf
        elif straight:
            if not count:
                return losses(ball, rules, story)
            for slot in fitting[:count]:
                story.verdict[slot // 2, slot % 2], returned[slot // 2, slot % 2] = ACCEPTED, True
            most_rejections, idle, last_bend = most_rejections + count - 1, 0, np.inf


@lean_kernel
def _in_bounds(ball: Ball, story: Story) -> bool:
    inside = True
    for k, size in enumerate(story.size):
        inside &= not abs(size) >= ball.candidates[k]["bound"]
    return inside
