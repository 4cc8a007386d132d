"""The default method: sweep, couple, screen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distlav.core.arrays import Mask
from distlav.core.causes import Cause
from distlav.fit.couple import couple
from distlav.fit.log import SWEEP
from distlav.fit.problem import Problem
from distlav.fit.sweeping import sweep_with_falling_step
from distlav.fit.warm import couple_warm, looks_astray
from distlav.meters.sites import Role
from distlav.screening.conclusion import conclude
from distlav.screening.corrections import condemned_by
from distlav.screening.grounds import unapplied
from distlav.screening.inquiry import Inquiry
from distlav.screening.stage import screen
from distlav.solvers.method import Fit, Method, option

_MANY, _LOOSE = 1 / 8, 0.05  # a share of the voltmeters; an assumption's sigma, per unit
_FIRST_STEP, _LAST_STEP = 2e-2, 2e-4  # of the sweeps, on normalised data


@dataclass(frozen=True)
class Options:
    sweeps: int = option(4, "sweeps before the areas are coupled", least=0)
    rivals: int = option(
        4, "rejected meters that a pocket believes in one round; 0: no search", least=0
    )
    max_iterations: int = option(50, "most steps of the final fit")
    tolerance: float = option(1e-9, "change in voltage at which the final fit has converged")
    trust_grid: bool = option(False, "list the faults of the grid without applying them")


def solve(problem: Problem, options: Options) -> Fit:
    inquiry = Inquiry(problem)
    fit = _solve_warm(inquiry, options) if problem.warm else None
    fit = fit or _solve_cold(inquiry, options, with_grid=True)
    fit = _doubting_the_source(inquiry, options, fit)
    faults = [cause for cause in fit.causes if cause.of_grid]
    if not (options.trust_grid and faults):
        return fit
    corrected, stations = problem.voltage.copy(), [c for c in fit.causes if c.of_station]
    fit = _solve_cold(inquiry, options, False, again=True, carried=stations)
    assert fit.scores is not None
    listed = unapplied(problem.stepper, fit.scores.accepted, faults, corrected)
    return replace(fit, grounds=(*listed, *fit.grounds))


def _doubting_the_source(inquiry: Inquiry, options: Options, fit: Fit) -> Fit:
    """An unbalanced source looks like many bad voltmeters, or its station: drop its balance."""
    problem, shard = inquiry.problem, inquiry.problem.shard
    if fit.rejected is None or not shard.has_phases():
        return fit
    voltmeters, rejected = problem.live[:, 0] & (shard.sites.role == Role.VOLTAGE), fit.rejected
    many = shard.count(voltmeters & rejected[:, 0]) > max(2, _MANY * shard.count(voltmeters))
    sigma = inquiry.filed.exact.true_sigma
    tight = (shard.sites.role == Role.ASSUMPTION)[:, None] & (sigma > 0) & (sigma < _LOOSE)
    at_source = shard.sites.touching(shard.nodes_of(np.flatnonzero(tight) // 2))
    blamed = condemned_by(problem.snapshot, [cause for cause in fit.causes if cause.of_station])
    if not (many or shard.count(blamed[at_source])):
        return fit
    other = _solve_cold(inquiry, options, True, again=True, left_out=tight)
    if (
        other.failure
        or other.rejected is None
        or shard.count(other.rejected) >= shard.count(rejected)
    ):
        return _solve_cold(inquiry, options, True, again=True)
    return other


def _solve_warm(inquiry: Inquiry, options: Options) -> Fit | None:
    problem, carried = inquiry.problem, inquiry.problem.carried
    with problem.log.stage("couple"):
        while True:
            inquiry.correct(carried)
            if not couple_warm(problem):
                return None
            if not (outdated := inquiry.outdated(carried)):
                break
            carried = tuple(cause for cause in carried if cause not in outdated)
    fit = _finish(inquiry, options, carried, with_grid=True)
    assert fit.rejected is not None
    lone = fit.rejected & ~condemned_by(problem.snapshot, fit.causes)
    return None if fit.failure or looks_astray(problem, lone) else fit


def _solve_cold(
    inquiry: Inquiry,
    options: Options,
    with_grid: bool,
    again: bool = False,
    left_out: Mask | None = None,
    carried: Sequence[Cause] = (),
) -> Fit:
    problem = inquiry.problem
    if again or problem.warm:
        inquiry.start_again()
    # A feeder starts from a power flow, whose balances a sweep could only spoil.
    if not problem.shard.has_phases():
        with problem.log.stage(SWEEP):
            sweep_with_falling_step(problem, options.sweeps, _FIRST_STEP, _LAST_STEP)
    with problem.log.stage("couple"):
        couple(problem, left_out)
    return _finish(inquiry, options, carried, with_grid)


def _finish(inquiry: Inquiry, options: Options, carried: Sequence[Cause], with_grid: bool) -> Fit:
    with inquiry.problem.log.stage("screen"):
        return conclude(
            inquiry,
            screen(inquiry, carried, options.rivals, with_grid),  # unnamed, so it can be freed
            with_grid,
            options.tolerance,
            options.max_iterations,
        )


METHOD = Method(
    "sweeps, coupling and screening: as accurate as the data allow", Options, solve, sweeps=True
)
