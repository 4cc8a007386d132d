"""The paper's stochastic prox-linear method: one meter a step, in closed form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import kernel
from distlav.fit.log import SWEEP
from distlav.fit.problem import Problem
from distlav.meters.rows import CURRENT, POWER, SiteRows
from distlav.meters.sites import Sites
from distlav.solvers.lav import (
    Loss,
    begin,
    cold_start_option,
    default_epochs,
    epochs_option,
    minimise,
    weights_option,
)
from distlav.solvers.method import Fit, Method, option
from distlav.solvers.phases import Advance, Limits
from distlav.sweeps.terms import update_by_terms

_STEP_AFTER_ONE_EPOCH = 0.1  # sets α by default, so that it suits any number of meters


@dataclass(frozen=True)
class Options:
    sampling: str = option(
        "uniform", "draw meters at random, or take them in turn", choices=("uniform", "cyclic")
    )
    alpha: float | None = option(
        None, "α in the step α / t^β; by default M^β times half the start's error"
    )
    beta: float = option(0.9, "β in the step α / t^β")
    weights: str = weights_option()
    max_iterations: int | None = epochs_option()
    tolerance: float = option(1e-10, "change in voltage at which to stop")
    cold_start: str = cold_start_option()


def solve(problem: Problem, options: Options) -> Fit:
    limits = Limits(options.max_iterations or default_epochs(problem), options.tolerance)
    rng = np.random.default_rng(problem.workspace.seed)
    # A start from the flows stands for the first epoch, whose huge steps would undo it.
    first = begin(problem, options.cold_start)
    skipped, step = (1, min(first, _STEP_AFTER_ONE_EPOCH)) if first else (0, _STEP_AFTER_ONE_EPOCH)

    def prepare(loss: Loss) -> Advance:
        meters = np.flatnonzero(loss.rows)
        alpha = options.alpha or step * np.float64(loss.size) ** options.beta

        def epoch(number: int) -> tuple[float, float]:
            order = rng.choice(meters, len(meters)) if options.sampling == "uniform" else meters
            t = (skipped + number) * len(meters) + np.arange(1.0, len(meters) + 1)
            steps = alpha / t**options.beta
            before = problem.voltage.copy()
            update(problem.shard.sites, problem.value, loss.weight, order, steps, problem.voltage)
            return problem.state.distance(before), loss.value_after_sweep(number)

        return epoch

    return minimise(problem, options.weights, limits, SWEEP, prepare)


def update(
    sites: Sites, value: Floats, weight: Floats, meters: Ints, steps: Floats, voltage: Complexes
) -> None:
    """For each meter in turn, v ← v + clip(r / ‖g‖², ±μ w) g on normalised data, with g = 2Hv."""
    _update(sites.rows, sites.norm, value, weight, meters, steps, voltage)


@kernel
def _update(
    rows: SiteRows,
    norm: Floats,
    value: Floats,
    weight: Floats,
    meters: Ints,
    steps: Floats,
    v: Complexes,
) -> None:
    form, terms, start, node, c, _ = rows
    for turn, meter in enumerate(meters):
        s, slot = divmod(meter, 2)
        limit = steps[turn] * weight[s, slot] / norm[s, slot]  # for a g that is not normalised
        if terms[s] and (form[s] == POWER or slot == 0):
            update_by_terms(rows, s, slot, value[s, slot], limit, v)
            continue
        first, end = start[s], start[s + 1]
        i = 0j
        for k in range(first, end):
            i += c[k] * v[node[k]]
        # Every meter reads Re(conj(u) i), so g[k] = u conj(c[k]), plus `own` at the meter's node.
        here, z = v[node[first]], value[s, slot]
        if form[s] == POWER:
            u, own = (-1j * here, 1j * i) if slot else (here, i)
        elif form[s] == CURRENT or slot:
            # A whole phasor is resolved along its measured angle, a lone magnitude along its own.
            angle = value[s, 1] if weight[s, 1] > 0 else np.angle(i)
            u, own, z = np.exp(1j * angle) * (1j if slot else 1), 0j, 0.0 if slot else z
        else:
            u, own, z = here, i, z * abs(z)
        size = 1e-300
        for k in range(first, end):
            g = u * c[k].conjugate() + own * (k == first)
            size += g.real**2 + g.imag**2
        t = min(max((z - (u.conjugate() * i).real) / size, -limit), limit)
        for k in range(first, end):
            v[node[k]] += t * (u * c[k].conjugate() + own * (k == first))


METHOD = Method("least absolute value, one meter a step", Options, solve, distributed=False)
