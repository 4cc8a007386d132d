"""Stage 2: reweighted Gauss-Newton steps over the whole grid, with a scale that falls.

A meter's scale is s² = σ² + (τ ‖H‖₂)². A large τ gives the normalised data of the sweeps, which
tames leverage; a small one gives the weights of least squares, which are efficient.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask, flat
from distlav.core.kernels import kernel
from distlav.fit.problem import Problem
from distlav.fit.scores import truncated_loss
from distlav.fit.snapshot import Snapshot

_FIRST_TAU = 0.1  # from a lower one, more buses follow a bad meter and must be searched
_SHARP_TAU = 5e-3  # from here down, the weights redescend
_FINE_TAU = 1e-3  # and from here, the flows are roughly right
_FALL, _SHARP_FALL = 5, 3.6  # of τ at each step, at least; a faster end loses good meters

_CLEAN = 20  # with no residual beyond so many of the last τ ‖H‖₂, least squares can take over

_SCARCE, _TRIAL_STEPS = 2.5, 10  # with fewer meters for each unknown, least squares goes first


def couple(problem: Problem, left_out: Mask | None = None) -> None:
    """Collective. The rows that are `left_out` are for screening to admit.

    With few meters, nothing holds the state in place while a large τ mutes the stiff rows. It then
    drifts so far that good meters stay out. So least squares goes first, and the better one stays.
    """
    snapshot, state = problem.snapshot, problem.state
    live = problem.live if left_out is None else problem.live & ~left_out
    on_feeder = problem.shard.has_phases()
    plenty = snapshot.meter_count >= _SCARCE * 2 * snapshot.node_count
    # With few meters, or beside a gap, the first steps' errors would fling a loosely held bus.
    leashed = not plenty or problem.shard.count(snapshot.observation.piece != 0) > 0
    if plenty and not on_feeder:
        _anneal(problem, live, leashed)
        return
    swept, taking = problem.voltage.copy(), live & ~problem.waiting
    converged = problem.fitter.fit_roughly(taking, _TRIAL_STEPS)
    if converged and not problem.shard.count(taking & ~(abs(problem.residual) < 6 * problem.sigma)):
        problem.stepper.admit_waiting()
        problem.fitter.fit_roughly(live, _TRIAL_STEPS)
        return
    if converged and on_feeder:
        # A feeder is nearly linear, and its balances are what checks its meters.
        for sharp in (False, False, False, True, True):
            reweighted_step(problem, taking, problem.shard.sites.norm, 0.0, sharp)
        if not plenty:
            problem.stepper.admit_waiting()
            return
    plain, plain_loss = problem.voltage.copy(), truncated_loss(state, taking)
    state.move_to(swept)
    _anneal(problem, live, leashed)
    if converged and plain_loss < truncated_loss(state, taking):
        state.move_to(plain)


def _anneal(problem: Problem, live: Mask, leashed: bool) -> None:
    shard, norm = problem.shard, problem.shard.sites.norm
    tau, last, fine = _FIRST_TAU, last_tau(problem.snapshot), False
    taking = live & ~problem.waiting
    while True:
        if tau < _FINE_TAU and not fine:
            problem.stepper.admit_waiting()
            fine, taking = True, live
        reweighted_step(problem, taking, norm, tau, sharp := tau < _SHARP_TAU, leashed)
        if tau <= last:
            return
        # A scale at which no meter would lose weight teaches nothing, so clean data skip ahead.
        enough = max(tau, _CLEAN * last)
        misfit = _worst_misfit(*flat(problem.residual, problem.sigma, norm, taking), enough)
        worst = shard.world.largest(misfit)
        tau = max(min(tau / (_SHARP_FALL if sharp else _FALL), worst / 3), last)
        if fine and worst < _CLEAN * last:
            problem.fitter.fit_roughly(live, 1)
            return


def last_tau(snapshot: Snapshot) -> float:
    return min(snapshot.fine_scale, _FINE_TAU / 2)


def reweighted_step(
    problem: Problem, taking: Mask, unit: Floats, tau: float, sharp: bool, leashed: bool = False
) -> None:
    """One step with the scales s² = σ² + (τ unit)². Collective."""
    weight, exact = np.empty(taking.shape), problem.snapshot.exact.mask
    _weigh(*flat(problem.residual, problem.sigma, unit, taking, exact, weight), tau, sharp)
    problem.log.record(problem.stepper.step(weight, leashed=leashed))


@kernel
def _weigh(
    residual: Floats,
    sigma: Floats,
    unit: Floats,
    taking: Mask,
    exact: Mask,
    weight: Floats,
    tau: float,
    sharp: bool,
) -> None:
    """1 / (s² (1 + u)) with u = (r / 3s)², or with (1 + u)² if `sharp`. Exact rows have u = 0."""
    for m in range(len(sigma)):
        scale = sigma[m] ** 2 + (tau * unit[m]) ** 2
        spread = scale + (0.0 if exact[m] else residual[m] ** 2 * (1 / 9))
        weight[m] = ((scale if sharp else spread) if taking[m] else 0.0) / spread**2


@kernel
def _worst_misfit(
    residual: Floats, sigma: Floats, norm: Floats, taking: Mask, enough: float
) -> float:
    """Or the first that is more than `enough`."""
    worst = 0.0
    for m in range(len(sigma)):
        if taking[m] and abs(residual[m]) - 5 * sigma[m] > worst * norm[m]:
            worst = (abs(residual[m]) - 5 * sigma[m]) / norm[m]
            if worst > enough:
                break
    return worst
