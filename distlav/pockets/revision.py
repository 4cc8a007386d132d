"""A step after a few changes of verdict, with the factor that the ball already has.

Let a meter with the row j and the residual r gain the weight Δw. With x = G⁻¹ jᵀ, c = J x and
k = Δw / (1 + Δw j x), the step grows by k r x, the residuals fall by k r c, and the variances by
k c². That takes one solve, where a new factor with its variances costs as much as ten or more.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.linalg.products import set_along
from distlav.pockets import tuning
from distlav.pockets.ball import Ball, Story, assign, move, subtract
from distlav.pockets.region import ACCEPTED
from distlav.pockets.small import substitute


class Bench(NamedTuple):
    """What `revise` works in."""

    slots: Ints
    k: Floats
    x: Floats  # for each of those
    change: Floats
    moved: Floats
    before: Complexes  # room for the voltages, if the caller may want to undo the step


@kernel
def bench_for(ball: Ball) -> Bench:
    most, nodes = tuning.MOST_REVISIONS, len(ball.change)
    x, moved = np.empty((most + 1, nodes, 2)), np.empty(ball.value.shape)
    before = np.empty(nodes, np.complex128)
    return Bench(np.empty(most, np.int64), np.empty(most), x[:most], x[most], moved, before)


@lean_kernel
def revise(ball: Ball, story: Story, bench: Bench) -> float:
    """As `step`, but from where the ball's last step began. Infinite if that cannot serve."""
    last, (slots, k, x, change, moved, _) = ball.last, bench
    count = _differences(ball, story, slots) if last.stands[0] else -1
    if count < 0:
        return np.inf
    assign(ball.residual, last.residual)
    assign(ball.variance, last.variance)
    assign(change, ball.change)
    for n in range(count):
        s, c = divmod(slots[n], 2)
        _place_row(ball, s, c, x[n])
        substitute(ball.gain, x[n])
        for earlier in range(n):  # Sherman and Morrison's G⁻¹ − k x xᵀ
            subtract(x[n], k[earlier] * _along_row(ball, s, c, x[earlier]), x[earlier])
        set_along(ball.rows.start, ball.rows.node, last.jacobian, x[n], moved)
        gained = ball.sigma[s, c] ** -2 - ball.held[s, c]
        gained *= 1 if story.verdict[s, c] == ACCEPTED else -1
        if not 1 / tuning.MOST_REVISED < 1 + gained * moved[s, c] < tuning.MOST_REVISED:
            return np.inf
        k[n] = gained / (1 + gained * moved[s, c])
        subtract(change, -k[n] * ball.residual[s, c], x[n])
        _update(ball, moved, k[n], ball.residual[s, c])
    for s in range(len(ball.weight)):
        for c in range(2):
            ball.weight[s, c] = (story.verdict[s, c] == ACCEPTED) / ball.sigma[s, c] ** 2
    assign(story.voltage, last.voltage)
    return move(ball, story, change)


@lean_kernel
def _differences(ball: Ball, story: Story, slots: Ints) -> int:
    """List the slots that have come in since the last step, then those that have gone out.

    Return their number, or −1 if they are too many, or the grid is another.
    """
    last, count = ball.last, 0
    for k, size in enumerate(story.size):
        if size != last.size[k] and not (np.isnan(size) and np.isnan(last.size[k])):
            return -1
    for coming in (True, False):
        for s in range(len(story.verdict)):
            for c in range(2):
                if (story.verdict[s, c] == ACCEPTED) == coming != last.accepted[s, c]:
                    if count == len(slots):
                        return -1
                    slots[count], count = 2 * s + c, count + 1
    return count


@inlined
def _place_row(ball: Ball, s: int, c: int, x: Floats) -> None:
    x.fill(0)
    for k in range(ball.rows.start[s], ball.rows.start[s + 1]):
        x[ball.rows.node[k], 0] += ball.last.jacobian[k, 2 * c]
        x[ball.rows.node[k], 1] += ball.last.jacobian[k, 2 * c + 1]


@inlined
def _along_row(ball: Ball, s: int, c: int, x: Floats) -> float:
    total, jacobian = 0.0, ball.last.jacobian
    for k in range(ball.rows.start[s], ball.rows.start[s + 1]):
        node = ball.rows.node[k]
        total += jacobian[k, 2 * c] * x[node, 0] + jacobian[k, 2 * c + 1] * x[node, 1]
    return total


@lean_kernel
def _update(ball: Ball, moved: Floats, k: float, r: float) -> None:
    for s in range(len(moved)):
        for c in range(2):
            ball.residual[s, c] -= k * r * moved[s, c]
            ball.variance[s, c] = max(ball.variance[s, c] - k * moved[s, c] ** 2, 0.0)
