"""Least squares on a ball of nodes, with some branches' parameters as further unknowns.

The ball floats free of the grid. A parameter has the column e = ∂h/∂θ, of which the voltages can
mimic all but u = e − J G⁻¹ JᵀW e. So θ steps by uᵀW r / uᵀW u, whose variance is 1 / uᵀW u.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.fit.state import turn_node
from distlav.linalg.products import along, set_along
from distlav.meters.rows import SiteRows, evaluate_range
from distlav.pockets import tuning
from distlav.pockets.faults import CLOSED, add_fault, derivative
from distlav.pockets.region import ABSENT, ACCEPTED
from distlav.pockets.small import SmallGain, factor_and_solve_small, small_variances, substitute

# A fault that a branch may have. Its terms run from `first` to `end`. It is `inside` if the ball
# has all the sites at both of the branch's ends, and `free` if the search may also change it.
CANDIDATE = np.dtype(
    [
        *((name, np.int64) for name in ("key", "fault", "first", "end", "inside", "free")),
        ("bound", float),
        ("usual", float),
        ("price", float),
    ]
)


class Linearised(NamedTuple):
    """The last step that had a factor of its own: where it began, and what it found."""

    stands: Mask  # one entry: the factor is still that step's, and no parameter moved in it
    voltage: Complexes
    accepted: Mask
    size: Floats
    jacobian: Floats
    residual: Floats
    variance: Floats


class Ball(NamedTuple):
    rows: SiteRows  # with the coefficients of the story that was last evaluated
    filed: Complexes
    terms: np.ndarray
    candidates: np.ndarray
    value: Floats
    sigma: Floats
    trace: Floats  # of weight, that a rejected meter keeps in the whole grid
    held: Floats  # the same here
    linear: Floats
    springs: Floats  # (nodes, 2): they stand for the meters of frame and level that lie outside
    is_conductor: Mask
    gain: SmallGain
    last: Linearised
    change: Floats  # of the voltages, by the last factor
    # As the last step left them:
    predicted: Floats
    jacobian: Floats
    weight: Floats
    residual: Floats  # if the rows were linear
    variance: Floats
    precision: Floats  # of each candidate's size


class Story(NamedTuple):
    """An explanation of a ball's readings, and the state that goes with it."""

    voltage: Complexes
    verdict: Ints
    size: Floats  # of each candidate; NaN where it is not part of the story

    def copy(self) -> Story:
        return Story(self.voltage.copy(), self.verdict.copy(), self.size.copy())


@lean_kernel
def evaluate(ball: Ball, story: Story) -> None:
    rows = ball.rows
    for k in range(len(ball.filed)):
        rows.coefficient[k] = ball.filed[k]
    for k, size in enumerate(story.size):
        if not np.isnan(size):
            one = ball.candidates[k]
            terms = ball.terms[one["first"] : one["end"]]
            add_fault(terms, one["fault"], size, rows.start, rows.coefficient)
    last, value, linear = len(rows.form), ball.value, ball.linear
    evaluate_range(rows, 0, last, story.voltage, value, linear, ball.predicted, ball.jacobian)


@kernel
def slopes(ball: Ball, story: Story, terms: np.ndarray, fault: int, size: float) -> Floats:
    """∂h/∂θ at each term's site."""
    return derivative(
        ball.rows, story.voltage, ball.value, ball.predicted, ball.linear, terms, fault, size
    )


@lean_kernel
def weighted_dot(weight: Floats, a: Floats, b: Floats) -> float:
    first = second = 0.0
    for s in range(len(a)):
        first += weight[s, 0] * a[s, 0] * b[s, 0]
        second += weight[s, 1] * a[s, 1] * b[s, 1]
    return first + second


@lean_kernel
def subtract(target: Floats, share: float, source: Floats) -> None:
    for s in range(len(target)):
        target[s, 0] -= share * source[s, 0]
        target[s, 1] -= share * source[s, 1]


@lean_kernel
def assign(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:] = source`, which in numba may make an array."""
    for k in range(np.uint64(target.size)):
        target.flat[k] = source.flat[k]


@kernel
def unmimicked(ball: Ball, terms: np.ndarray, slope: Floats) -> tuple[Floats, Floats]:
    """u, and the change of the voltages that undoes the rest of the column."""
    start, node, jacobian = ball.rows.start, ball.rows.node, ball.jacobian
    undoing = np.zeros(ball.springs.shape)  # −G⁻¹ JᵀW e
    for n in range(len(terms)):
        s = terms[n]["site"]
        p, q = slope[n, 0] * ball.weight[s, 0], slope[n, 1] * ball.weight[s, 1]
        for k in range(start[s], start[s + 1]):
            undoing[node[k], 0] -= jacobian[k, 0] * p + jacobian[k, 2] * q
            undoing[node[k], 1] -= jacobian[k, 1] * p + jacobian[k, 3] * q
    substitute(ball.gain, undoing)
    u = along(ball.rows.start, ball.rows.node, ball.jacobian, undoing)
    for n in range(len(terms)):
        u[terms[n]["site"], 0] += slope[n, 0]
        u[terms[n]["site"], 1] += slope[n, 1]
    return u, undoing


@inlined
def _has_parameter(ball: Ball, story: Story, k: int) -> bool:
    one = ball.candidates[k]
    return not np.isnan(story.size[k]) and one["free"] and one["fault"] > CLOSED


@kernel
def _step_parameters(ball: Ball, story: Story) -> None:
    """Add the free parameters to a step, each column made orthogonal to those before it."""
    free = np.array([k for k in range(len(story.size)) if _has_parameter(ball, story, k)])
    change, weight = ball.change, ball.weight
    columns, undoings = np.empty((len(free), *weight.shape)), np.empty((len(free), *change.shape))
    mix, steps = np.eye(len(free)), np.zeros(len(free))
    for j, k in enumerate(free):
        one = ball.candidates[k]
        terms = ball.terms[one["first"] : one["end"]]
        u, undoing = unmimicked(
            ball, terms, slopes(ball, story, terms, one["fault"], story.size[k])
        )
        for i in range(j):
            share = weighted_dot(weight, columns[i], u) / ball.precision[free[i]]
            subtract(u, share, columns[i])
            subtract(undoing, share, undoings[i])
            for n in range(j):
                mix[j, n] -= share * mix[i, n]
        ball.precision[k] = weighted_dot(weight, u, u) + 1 / one["bound"] ** 2
        amount = weighted_dot(weight, u, ball.residual) / ball.precision[k]
        amount = min(max(amount, -tuning.LARGEST_STEP), tuning.LARGEST_STEP)
        subtract(ball.residual, amount, u)
        subtract(change, -amount, undoing)
        for s in range(len(u)):
            for c in range(2):
                columns[j, s, c] = u[s, c]
                ball.variance[s, c] += u[s, c] ** 2 / ball.precision[k]
        for n in range(len(undoing)):
            undoings[j, n, 0], undoings[j, n, 1] = undoing[n, 0], undoing[n, 1]
        for n in range(j + 1):
            steps[n] += amount * mix[j, n]
    for j, k in enumerate(free):
        bound = ball.candidates[k]["bound"]
        story.size[k] = min(max(story.size[k] + steps[j], -bound), bound)


@lean_kernel
def linearise(ball: Ball, story: Story) -> None:
    """Factor at the evaluated story. Leave the step of the voltages, and its residuals."""
    ball.last.stands[0] = False
    force = moved = ball.last.residual  # which is then free, and serves for one after the other
    for s in range(len(force)):
        for c in range(2):
            taken, r = story.verdict[s, c] == ACCEPTED, ball.value[s, c] - ball.predicted[s, c]
            pull = taken / ball.sigma[s, c] ** 2
            ball.weight[s, c] = pull if taken else ball.held[s, c]
            ball.residual[s, c] = 0.0 if story.verdict[s, c] == ABSENT else r
            force[s, c] = pull * r
    factor_and_solve_small(ball.gain, ball.jacobian, ball.weight, force, ball.springs, ball.change)
    set_along(ball.rows.start, ball.rows.node, ball.jacobian, ball.change, moved)
    subtract(ball.residual, 1.0, moved)
    for s in range(len(force)):
        for c in range(2):
            ball.weight[s, c] *= story.verdict[s, c] == ACCEPTED


@lean_kernel
def step(ball: Ball, story: Story) -> float:
    """Move an evaluated story by a Gauss-Newton step, and evaluate it again.

    Return the chi-squared by which the rows have bent away from `residual`.
    """
    linearise(ball, story)
    small_variances(ball.gain, ball.jacobian, ball.variance)
    parameters = 0
    for k in range(len(story.size)):
        parameters += _has_parameter(ball, story, k)
    if parameters:
        _step_parameters(ball, story)
    else:
        _remember(ball, story)
    return move(ball, story, ball.change)


@lean_kernel
def _remember(ball: Ball, story: Story) -> None:
    last = ball.last
    last.stands[0] = True
    assign(last.voltage, story.voltage)
    assign(last.size, story.size)
    assign(last.jacobian, ball.jacobian)
    assign(last.residual, ball.residual)
    assign(last.variance, ball.variance)
    for s in range(len(story.verdict)):
        for c in range(2):
            last.accepted[s, c] = story.verdict[s, c] == ACCEPTED


@lean_kernel
def move(ball: Ball, story: Story, change: Floats) -> float:
    """The end of `step`."""
    for k in range(len(change)):
        turn_node(story.voltage, change, ball.is_conductor, k)
    evaluate(ball, story)
    bend = 0.0
    for s in range(len(ball.value)):
        for c in range(2):
            gap = ball.value[s, c] - ball.predicted[s, c] - ball.residual[s, c]
            bend += ball.weight[s, c] * gap**2
    return bend


@kernel
def move_between(ball: Ball, story: Story, other: Story) -> Floats:
    """J δ at one story, for the δ that takes its voltages to the other's."""
    evaluate(ball, story)
    change = np.empty((len(story.voltage), 2))
    for k in range(len(change)):
        ratio = other.voltage[k] / story.voltage[k]
        growth = np.log(ratio.real**2 + ratio.imag**2) / 2
        change[k, 0], change[k, 1] = growth, np.arctan2(ratio.imag, ratio.real)
    return along(ball.rows.start, ball.rows.node, ball.jacobian, change)
