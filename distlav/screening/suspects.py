"""Rejected meters that may have been right.

A few buses can latch onto a bad meter or a wrong branch, and outvote the good meters. No single
verdict there looks wrong. But the rejected meters then face a lone opponent, or agree with each
other, or lie thicker than chance allows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, flat
from distlav.core.kernels import kernel
from distlav.fit.scores import UNCHECKED, Scores, threshold, variance_to_fit, weakly_checked
from distlav.fit.stepper import Stepper
from distlav.meters.sites import POWER, VOLTAGE
from distlav.pockets import tuning
from distlav.pockets.region import CLUSTERED, OPPOSED, SECONDED
from distlav.screening.clusters import clustered, rarity_by_role, share_bad_by_chance
from distlav.screening.copies import facing_copies
from distlav.screening.votes import count_votes, level_with_a_neighbour


class Suspects(NamedTuple):
    slots: Ints
    grounds: Ints  # the sum of OPPOSED, SECONDED and CLUSTERED
    merit: Floats  # the same, and a fraction to break ties
    bad_share: float  # of all meters, by chance
    rarity: Floats  # as in `rarity_by_role`


def find_suspects(stepper: Stepper, scores: Scores, lone: Ints, copies: Ints) -> Suspects:
    """Among some rejected slots, and the meters on open branches. Collective."""
    snapshot, shard, limit = stepper.snapshot, stepper.snapshot.shard, threshold(stepper.snapshot)
    meters = flat(snapshot.value, snapshot.sigma, stepper.state.residual)
    feasible, ordinary, tolerance, needed = _appraise(
        lone, shard.sites.form, *meters, *flat(shard.sites.norm, scores.variance),
        snapshot.typical_power,
    )  # fmt: skip
    grounds = SECONDED * (count_votes(shard, lone, stepper.state.residual, tolerance) >= needed)
    opposed = facing_copies(snapshot, copies, scores.accepted, lone) & (needed < 2)
    opposed[feasible] |= _opposed(stepper, scores, lone[feasible])
    grounds += OPPOSED * opposed
    # Behind a wrong tap, each bus has just one misfit: its voltmeter.
    together = level_with_a_neighbour(shard, lone, stepper.state.residual, tolerance)
    bad_share = share_bad_by_chance(snapshot, lone[ordinary])
    together[ordinary] |= clustered(snapshot, scores, lone[ordinary], bad_share)
    grounds += CLUSTERED * together
    found = np.flatnonzero(grounds * feasible)
    slots, grounds = lone[found], grounds[found]
    merit = grounds + snapshot.plausibility(slots) / 2
    idle, misfit = snapshot.idle_misfits
    if len(idle := idle[misfit > limit]):
        every = np.full(len(idle), CLUSTERED + SECONDED + OPPOSED)
        slots, grounds, merit = (
            np.append(slots, idle),
            np.append(grounds, every),
            np.r_[merit, every],
        )
    return Suspects(slots, grounds, merit, bad_share, rarity_by_role(snapshot, lone))


@kernel
def _appraise(
    slots: Ints,
    form: Ints,
    value: Floats,
    sigma: Floats,
    residual: Floats,
    norm: Floats,
    variance: Floats,
    typical_power: float,
) -> tuple[Mask, Mask, Floats, Ints]:
    """Whether a grid could show each reading, and would; how near another's residual must be to
    agree with it; and how many such it needs against its opponents."""
    feasible, ordinary = np.empty((2, len(slots)), np.bool_)
    tolerance, needed = np.empty(len(slots)), np.empty(len(slots), np.int64)
    for k, m in enumerate(slots):
        is_power, z, r = form[m // 2] == POWER, value[m], residual[m]
        demand = (
            z / (2 * norm[m]) if is_power else (form[m // 2] <= VOLTAGE and m % 2 == 0) * (z - 1)
        )
        feasible[k] = abs(demand) < tuning.FEASIBLE / (1 + m % 2)
        # Wild readings mostly agree, or lie thick, by chance.
        wild = is_power and abs(z) >= tuning.ORDINARY * typical_power + 2 * abs(z - r)
        ordinary[k] = feasible[k] and not wild
        losses = tuning.LOSSES if ordinary[k] else tuning.WILD_LOSSES
        tolerance[k] = losses * abs(r) + 4 * sigma[m]
        # Q alone leaves the sign of P open, so a reading that mirrors its estimate seconds itself.
        mirrored = variance[m] > sigma[m] ** 2 and abs(2 * z - r) < tolerance[k]
        needed[k] = 0 if mirrored else 1 + (variance[m] < tuning.FEW_OPPONENTS * sigma[m] ** 2)
    return feasible, ordinary, tolerance, needed


def _opposed(stepper: Stepper, scores: Scores, slots: Ints) -> Mask:
    """The rejected meters that would fit if one accepted meter went, however far away it is.

    With whitened rows h and c = h_i G⁻¹ h_jᵀ, dropping j adds c² / redundancy_j to the variance of
    i's estimate. One solve finds the j for which that can matter, and a second one their i.
    """
    snapshot = stepper.snapshot
    shard, tie = snapshot.shard, tuning.TIE * threshold(snapshot)
    sigma, residual, variance, redundancy = flat(
        snapshot.sigma, stepper.state.residual, scores.variance, scores.redundancy
    )
    force, spread = _push_at_rejected(slots, sigma, residual, variance, tie)
    needed = variance_to_fit(snapshot, scores, slots, spread)
    weak = weakly_checked(snapshot, scores, tuning.WEAKLY_CHECKED)
    if not shard.world.count(len(weak)):
        return needed < 0
    force = _push_at_opponents(weak, stepper.response(slots, force, weak), sigma, redundancy)
    return stepper.response(weak, force, slots) ** 2 > needed


@kernel
def irregular(misfit: Any) -> Any:
    """A factor from 1 to 4 for each meter's pull, so that those of two do not cancel."""
    return 1 + np.abs(misfit) * 997 % 1 * 3


@kernel
def _push_at_rejected(
    slots: Ints, sigma: Floats, residual: Floats, variance: Floats, tie: float
) -> tuple[Floats, Floats]:
    """The first solve's force; and the variance with which each residual would half fit."""
    force, spread = np.empty(len(slots)), np.empty(len(slots))
    for k, m in enumerate(slots):
        misfit = abs(residual[m]) / sigma[m]
        share = irregular(misfit)
        misfit = min(misfit, tuning.GROSS)
        reach = (variance[m] / sigma[m] ** 2 + 1) * tie
        force[k] = share * np.sqrt(tie / (misfit**2 + reach)) / sigma[m]
        spread[k] = (misfit * sigma[m]) ** 2 / 2 / tie
    return force, spread


@kernel
def _push_at_opponents(weak: Ints, pulled: Floats, sigma: Floats, redundancy: Floats) -> Floats:
    force = np.empty(len(weak))
    for k, m in enumerate(weak):
        freedom = sigma[m] * np.sqrt(max(redundancy[m], UNCHECKED / 10))
        force[k] = np.sign(pulled[k]) / freedom * (abs(pulled[k]) > freedom / 2)
    return force
