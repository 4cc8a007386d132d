"""The default method: sweep, couple, screen."""

from __future__ import annotations

from dataclasses import dataclass

from distlav.fit.couple import couple
from distlav.fit.log import SWEEP
from distlav.fit.problem import Problem
from distlav.fit.scores import chi_squared, observe_accepted, rescore
from distlav.fit.sweeping import sweep_with_falling_step
from distlav.fit.warm import couple_warm, looks_astray
from distlav.screening.stage import screen
from distlav.solvers.method import Fit, Method, option

_FIRST_STEP, _LAST_STEP = 2e-2, 2e-4  # of the sweeps, on normalised data


@dataclass(frozen=True)
class Options:
    sweeps: int = option(10, "sweeps before the areas are coupled", least=0)
    rivals: int = option(4, "most rejected meters that a pocket tries in one contest", least=0)
    max_iterations: int = option(50, "most steps of the final fit")
    tolerance: float = option(1e-9, "change in voltage at which the final fit has converged")


def solve(problem: Problem, options: Options) -> Fit:
    if problem.warm:
        with problem.log.stage("couple"):
            close = couple_warm(problem)
        if close:
            fit = _finish(problem, options, warm=True)
            assert fit.rejected is not None
            if not fit.failure and not looks_astray(problem, fit.rejected):
                return fit
        problem.restart()
    with problem.log.stage(SWEEP):
        sweep_with_falling_step(problem, options.sweeps, _FIRST_STEP, _LAST_STEP)
    with problem.log.stage("couple"):
        couple(problem)
    return _finish(problem, options, warm=False)


def _finish(problem: Problem, options: Options, warm: bool) -> Fit:
    with problem.log.stage("screen"):
        scores, contested = screen(problem.fitter, options.rivals, warm)
        accepted, seen = scores.accepted, observe_accepted(problem.stepper, scores)
        # A bus that has lost its P or its Q meters would swing about on the others for ever.
        freed = seen.pinned & ~problem.snapshot.observation.pinned
        if problem.shard.count(freed):
            problem.stepper.pin(problem.stepper.gain.pinned | freed)
        done = problem.fitter.fit(accepted, options.tolerance, options.max_iterations)
        return Fit(
            objective=chi_squared(problem.state, accepted),
            failure="" if done else f"the fit still moved after {options.max_iterations} steps",
            rejected=problem.live & ~accepted,
            scores=rescore(problem.state, accepted, scores.variance, scores.node_variance),
            contested=contested,
            observation=seen,
            warm_start=warm,
        )


METHOD = Method(
    "sweeps, coupling and screening: as accurate as the data allow", Options, solve, sweeps=True
)
