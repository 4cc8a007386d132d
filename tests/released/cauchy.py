"""The example of a method in the manual of release 0.1.0. It must work as it stands."""

from dataclasses import dataclass

from distlav.solvers.method import Fit, Method, option
from distlav.solvers.phases import Limits, run_phases


@dataclass(frozen=True)
class Options:
    width: float = option(3.0, "the residual, in sigmas, at which a weight is halved")


def solve(problem, options):
    def advance(number):
        taking = problem.live & ~problem.waiting
        spread = problem.sigma**2 + (problem.residual / options.width) ** 2
        return problem.step(taking / spread), float("nan")

    done = run_phases(problem, Limits(200, 1e-8), "reweight", lambda: advance)
    return Fit(float("nan"), failure="" if done else "it was still moving")


METHOD = Method("Cauchy's M-estimator", Options, solve)
