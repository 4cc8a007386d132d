"""The paper's loss, and the outer loop and verdict that all of its minimisers share.

    f(v) = (1/M) Σ w |z − vᴴHv| / ‖H‖₂

Voltage magnitudes enter squared. The weight w is 1, or ‖H‖₂ / σ.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Floats
from distlav.fit.flow_start import start_from_flows
from distlav.fit.problem import Problem
from distlav.fit.scores import score
from distlav.meters.sites import CURRENT, VOLTAGE
from distlav.solvers.finish import gross_errors, project_onto_exact_rows
from distlav.solvers.method import Fit, option
from distlav.solvers.phases import Advance, Limits, run_phases

_PENALTY = 100.0  # on an exact row: an absolute value this steep holds it at zero
_FAINTEST_CURRENT = 1e-6  # of ‖c‖
_UPDATES = 10_000_000  # of single meters, in a stochastic solve
_LEAST_FIRST_STEP = 1e-3  # however good its angles, a start has the noise of its voltage meters
_TRIAL_STEPS = 10
_ROUNDING = 0.1  # in sigmas, of the loss's kinks in those steps
_NEAR_ENOUGH = 3.0  # standard deviations, between an estimate and the loss's minimum


def weights_option() -> Any:
    return option("norm", "divide each residual by ‖H‖₂ or by sigma", choices=("norm", "sigma"))


def epochs_option() -> Any:
    return option(None, "most passes over the meters: by default 2,000, down to 100 on large grids")


def cold_start_option() -> Any:
    return option(
        "flows",
        "begin at the angles that the measured flows add up to, or at no load as the paper does",
        choices=("flows", "flat"),
    )


def begin(problem: Problem, cold_start: str) -> float | None:
    """Start from the flows if that is asked for, and return a step that suits. Collective."""
    if problem.warm or cold_start == "flat":
        return None
    with problem.log.stage("start"):
        error = start_from_flows(problem)
    return max(error / 2, _LEAST_FIRST_STEP)  # larger steps would undo the start


def default_epochs(problem: Problem) -> int:
    """Enough for a small grid to converge. A large one would not in many more. Collective."""
    return int(np.clip(_UPDATES / max(problem.snapshot.meter_count, 1), 100, 2000))


def units(problem: Problem) -> Floats:
    """How far each reading moves with the voltages: `Sites.norm`, over |i| for arg i."""
    sites = problem.shard.sites
    unit = np.where(sites.norm > 0, sites.norm, 1.0)
    at = np.flatnonzero(sites.form == CURRENT)
    size = np.where(
        problem.snapshot.usable[at, 0], problem.value[at, 0], problem.state.predicted[at, 0]
    )
    unit[at, 1] /= np.maximum(size, _FAINTEST_CURRENT * unit[at, 0])
    return unit


class Loss:
    """The normalised rows of the meters that are not waiting. Arrays are (sites, 2)."""

    def __init__(self, problem: Problem, weights: str) -> None:
        """Collective."""
        self._problem, shard = problem, problem.shard
        self._squared = np.flatnonzero(shard.sites.form <= VOLTAGE)
        self._unit = units(problem)
        taking = problem.snapshot.usable & ~problem.waiting & (shard.sites.norm > 0)
        self.rows = taking & problem.live  # those that this rank counts
        self.size = max(shard.count(self.rows), 1)  # M
        self.noise = problem.sigma / self._unit
        self.noise[self._squared, 0] *= 2  # d|v|² = 2 |v| d|v|, at 1 pu whatever the meter says
        self.weight: Floats = (
            np.where(problem.snapshot.exact.true_sigma == 0, _PENALTY, 1.0) * taking
        )
        self._typical_weight = 1.0
        if weights == "sigma":  # scaled to about 1, so that a step μ keeps its meaning
            self._typical_weight = 1 / shard.quantile(self.noise[self.rows], 0.5, 1.0)
            self.weight /= self.noise * self._typical_weight

    def residual(self) -> Floats:
        """(z − vᴴHv) / ‖H‖₂, as of the problem's last evaluation."""
        return self._problem.residual * self._stretch(self._problem.value)

    def readings(self) -> Floats:
        """vᴴHv / ‖H‖₂."""
        predicted = self._problem.state.predicted
        return predicted * self._stretch(np.zeros_like(predicted))

    def value(self) -> float:
        """f(v). Collective."""
        total = self._problem.shard.sum_sites(self.rows * self.weight * abs(self.residual()))
        return total * self._typical_weight / self.size

    def value_after_sweep(self, number: int) -> float:
        """f(v) after every tenth sweep, else NaN: it costs several sweeps. Collective."""
        if (number + 1) % 10:
            return np.nan
        self._problem.evaluate()
        return self.value()

    def jacobian(self) -> sp.csr_array:
        """The complex A with which a step v ← v exp(δ) adds Re(A δ) to the `rows`' readings."""
        problem, sites = self._problem, self._problem.shard.sites
        slope = np.repeat(self._stretch(problem.state.predicted), sites.lengths, axis=0)
        entries = problem.state.jacobian.view(complex).conj() * slope
        row = 2 * np.repeat(np.arange(len(sites)), sites.lengths)[:, None] + np.arange(2)
        where = row.ravel(), np.repeat(sites.node.astype(np.int64), 2)
        whole = sp.csr_array((entries.ravel(), where), (2 * len(sites), problem.shard.size))
        return whole[np.flatnonzero(self.rows)]

    def majorise(self, floor: Floats) -> tuple[Floats, Floats]:
        """`weight` and `pull` for a `Problem.step` on Σ w r² / max(|r now|, floor)."""
        problem = self._problem
        slope = self._stretch(problem.state.predicted)
        weight = self.rows * self.weight * slope / np.maximum(abs(self.residual()), floor)
        return weight * slope, weight * self._stretch(problem.value)

    def _stretch(self, towards: Floats) -> Floats:
        """From the problem's rows to these: z² − |v|² = (z + |v|) (z − |v|)."""
        stretch, at = 1 / self._unit, self._squared
        stretch[at, 0] *= abs(towards[at, 0]) + self._problem.state.predicted[at, 0]
        return stretch


def minimise(
    problem: Problem, weights: str, limits: Limits, stage: str, prepare: Callable[[Loss], Advance]
) -> Fit:
    """Iterate with what `prepare` makes of the loss, and judge where that ends. Collective."""
    run_phases(problem, limits, stage, lambda: prepare(Loss(problem, weights)))
    with problem.log.stage("stationarity"):
        loss = Loss(problem, weights)
        if failure := _why_not_converged(problem, loss):
            return Fit(loss.value(), failure, warm_start=problem.warm)
        rejected = gross_errors(problem)
        project_onto_exact_rows(problem)
    return Fit(loss.value(), rejected=rejected, warm_start=problem.warm)


def _why_not_converged(problem: Problem, loss: Loss) -> str:
    """Hold the last change, and some steps that are only tried, against the uncertainty.

    A small change proves nothing where the step size falls, or where each update is local. The
    trial steps see the whole grid, and round the loss off so that no kink can hold them.
    """
    history, estimate = problem.log.history, problem.voltage.copy()

    def root_mean(squares: Floats) -> float:
        return float(
            np.sqrt(problem.shard.sum_and_largest(squares)[0] / max(problem.snapshot.node_count, 1))
        )

    problem.stepper.factor(problem.live / problem.sigma**2)
    variance = score(problem.stepper, problem.live).node_variance.sum(axis=1) + np.finfo(float).eps
    if history[-1].change > _NEAR_ENOUGH * root_mean(variance):
        return f"it was still moving after {len(history)} iterations"
    for _ in range(_TRIAL_STEPS):
        weight, pull = loss.majorise(_ROUNDING * loss.noise)
        problem.step(weight, pull=pull)
    gap = abs(problem.voltage - estimate) ** 2
    problem.state.move_to(estimate)
    if (deviations := root_mean(gap / variance)) <= _NEAR_ENOUGH:
        return ""
    return (
        "it stopped short of the minimum: Gauss-Newton steps would still move the voltages by "
        f"{root_mean(gap):.1e} pu, or {deviations:,.0f} standard deviations. "
        "Allow more iterations, or use the method robust"
    )
