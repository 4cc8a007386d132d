"""Coupling from a nearby state, and telling when that has gone wrong."""

from __future__ import annotations

import math

import numpy as np

from distlav.core.arrays import Floats, Mask, flat
from distlav.core.kernels import kernel
from distlav.fit.couple import reweighted_step
from distlav.fit.problem import Problem

_MOST_STEPS = 5
_GATE = 20  # times the typical change, beyond which a reading waits outside the first fit
_FAR = 0.3  # a start is of no use if readings have typically changed by this share
_TURNED = 1.5  # a power over ‖H‖₂ that takes 50° or more across a branch
_OUTVOTED = 5  # rejected meters at a bus, where at most one is accepted
_BY_CHANCE = 200  # with the share s bad, k of them meet so at about one bus in 1 / (10 sᵏ)


def couple_warm(problem: Problem) -> bool:
    """Return false if the start is not near. Collective.

    The start predicts each reading to within a share of its size, which tells more than ‖H‖₂.
    """
    problem.stepper.admit_waiting()
    shard, sample = problem.shard, problem.snapshot.sample
    size = _sizes(
        problem.state.predicted.ravel(),
        problem.snapshot.is_power.ravel(),
        problem.snapshot.typical_power,
    )
    sigma, unit = problem.sigma.ravel()[sample], size[sample]
    noise = shard.quantile(sigma / unit, 0.5, _FAR)
    for number in range(_MOST_STEPS):
        beyond_noise = np.maximum(abs(problem.residual.ravel()[sample]) - 2 * sigma, 0)
        share = shard.quantile(beyond_noise / unit, 0.75, 0)
        if share > _FAR:
            return False
        if share <= noise:  # what passes the gate is now too small to mislead least squares
            gate = _GATE * max(share, noise / 4)
            passed = _within(*flat(problem.residual, problem.sigma, size), 5.0, gate)
            if number or not _has_moved_somewhere(problem, passed):
                problem.fitter.fit_roughly(problem.live & passed | problem.snapshot.exact.mask, 1)
                return True
        reweighted_step(problem, problem.live, size, max(share, noise), sharp=number > 0)
    return False


def _has_moved_somewhere(problem: Problem, passed: Mask) -> bool:
    """Whether most P meters around some bus would wait, as after a switching. Collective."""
    shard, powers = problem.shard, problem.live[:, 0] & problem.snapshot.is_power[:, 0]
    waiting = shard.add_to_nodes(powers & ~passed[:, 0])
    if not shard.count(waiting > _OUTVOTED):
        return False
    return shard.count((waiting > _OUTVOTED) & (2 * waiting > shard.add_to_nodes(powers))) > 0


def looks_astray(problem: Problem, rejected: Mask) -> bool:
    """Whether a bus has turned over, or stayed behind against its P or Q meters. Collective."""
    shard, powers = problem.shard, problem.live & problem.snapshot.is_power
    upright = _within(*flat(problem.state.predicted, problem.sigma, shard.sites.norm), 0.0, _TURNED)
    if shard.count(powers & ~upright):
        return True
    bad = shard.count(rejected)
    if bad < _OUTVOTED:
        return False
    by_chance = math.log(_BY_CHANCE * problem.snapshot.node_count) / math.log(
        problem.snapshot.meter_count / bad + 1
    )
    for slot in range(2):
        against = shard.add_to_nodes(rejected[:, slot]) >= max(_OUTVOTED, by_chance)
        if shard.count(against):
            kept = shard.add_to_nodes(powers[:, slot] & ~rejected[:, slot])
            if shard.count(against & (kept <= 1)):
                return True
    return False


@kernel
def _sizes(predicted: Floats, is_power: Mask, typical_power: float) -> Floats:
    size = np.empty(len(predicted))
    for m in range(len(size)):
        of_power = abs(predicted[m]) + typical_power
        size[m] = of_power if is_power[m] else 1.0
    return size


@kernel
def _within(x: Floats, sigma: Floats, unit: Floats, sigmas: float, units: float) -> Mask:
    within = np.empty(len(x), np.bool_)
    for m in range(len(x)):
        within[m] = abs(x[m]) < sigmas * sigma[m] + units * unit[m]
    return within.reshape(-1, 2)
