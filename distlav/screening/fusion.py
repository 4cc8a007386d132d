"""Choosing between two explanations of the readings, pocket by pocket."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.refit import Fitter
from distlav.fit.stepper import Stepper
from distlav.meters.sites import POWER, ranges
from distlav.parallel.groups import group_totals

_MOVED = 3  # sigmas, by which two explanations' predictions of a meter count as different
_TIE = 0.6  # of one rejection's cost: a smaller lead decides nothing
_REVERSED = 0.5  # of one rejection's cost: a reading of just the wrong sign is a common fault
_FIXED_POINT = 1024  # sums of integers do not depend on the order of the ranks


@dataclass(frozen=True, eq=False)
class Explanation:
    """Verdicts, and the least-squares state that goes with them."""

    accepted: Mask
    voltage: Complexes
    predicted: Floats

    @classmethod
    def of(cls, stepper: Stepper, accepted: Mask) -> Explanation:
        return cls(accepted, stepper.state.voltage.copy(), stepper.state.predicted.copy())

    def differs_from(self, other: Explanation, stepper: Stepper) -> Ints:
        """The sites where the two disagree. Predictions, unlike voltages, differ only locally."""
        sides = self.accepted, self.predicted, other.accepted, other.predicted
        return np.flatnonzero(_differ(*sides, stepper.snapshot.sigma, stepper.snapshot.live))


def fuse(
    fitter: Fitter, incumbent: Explanation, rival: Explanation, contested: Floats, limit: float
) -> tuple[Explanation, Mask]:
    """Keep the better of two in each group of sites where they differ. Collective.

    A meter whose verdict hangs on a near tie gets the loser's estimate in `contested`. The state
    must stand at the rival, and is left at the outcome. Return also the nodes whose meters gained
    by the rival, yet lost with their group.
    """
    stepper = fitter.stepper
    sites = rival.differs_from(incumbent, stepper)
    readings = (
        stepper.snapshot.value,
        stepper.snapshot.sigma,
        stepper.snapshot.live,
        stepper.snapshot.exact.mask,
    )
    sides = incumbent.predicted, rival.predicted
    form = stepper.snapshot.shard.sites.form
    gain = _gains(sites, form, *readings, *sides, stepper.snapshot.typical_power, limit)
    totals = group_totals(stepper.snapshot.shard, sites, gain) / (limit * _FIXED_POINT)
    won = _decide(sites, totals, incumbent.accepted, rival.accepted, *sides, contested)

    wins, losses = stepper.snapshot.shard.world.total(np.bincount(~won, minlength=2))
    outvoted = np.zeros(stepper.snapshot.shard.size, bool)
    if losses:
        unused_gain = np.zeros(len(form), np.int64)
        unused_gain[sites] = (gain[:, 0] + gain[:, 1]) * ~won
        outvoted = stepper.snapshot.shard.add_to_nodes(unused_gain) > _FIXED_POINT
    if wins and not losses:
        return rival, outvoted
    stepper.state.voltage[:] = incumbent.voltage
    stepper.state.evaluate()
    if not wins:
        return incumbent, outvoted
    accepted = incumbent.accepted.copy()
    accepted[sites[won]] = rival.accepted[sites[won]]
    return graft(fitter, accepted, sites[won], rival.voltage / incumbent.voltage), outvoted


def graft(fitter: Fitter, accepted: Mask, sites: Ints, ratio: Complexes) -> Explanation:
    """Refit, from a start whose voltages change across the given sites as by `ratio`. Collective.

    What lies behind those sites moves along, so a pocket on a bridge carries its whole subtree.
    """
    stepper = fitter.stepper
    near = stepper.snapshot.shard.sites.select(sites)
    at_anchor = ratio[np.repeat(near.anchor, near.lengths)]
    change = np.log(ratio[near.node] / at_anchor) + np.log(at_anchor)  # no wrap within a site
    entries = ranges(stepper.snapshot.shard.sites.start[sites].astype(np.int64), near.lengths)
    moved = stepper.state.jacobian[entries, ::2] * change.real[:, None]
    moved += stepper.state.jacobian[entries, 1::2] * change.imag[:, None]
    towards = stepper.state.residual.copy()
    towards[sites] = np.add.reduceat(moved, near.start[:-1])
    fitter.fit_roughly(accepted, 4, towards)
    return Explanation.of(stepper, accepted)


@kernel
def _differ(
    accepted: Mask,
    predicted: Floats,
    other: Mask,
    other_predicted: Floats,
    sigma: Floats,
    live: Mask,
) -> Mask:
    differ = np.zeros(len(sigma), np.bool_)
    for s in range(len(sigma)):
        for c in range(2):
            moved = abs(predicted[s, c] - other_predicted[s, c]) > _MOVED * sigma[s, c]
            differ[s] |= (live[s, c] & moved) | (accepted[s, c] != other[s, c])
    return differ


@kernel
def _gains(
    sites: Ints,
    form: Ints,
    value: Floats,
    sigma: Floats,
    live: Mask,
    exact: Mask,
    incumbent: Floats,
    rival: Floats,
    typical_power: float,
    limit: float,
) -> Ints:
    """For each site, what the rival saves of each of the two losses, in fixed point."""
    gain = np.empty((len(sites), 2), np.int64)
    for k, s in enumerate(sites):
        saved = tie_break = 0.0
        for c in range(2):
            if live[s, c] and not exact[s, c]:
                meter = value[s, c], sigma[s, c], form[s] == POWER, typical_power, limit
                before, after = _losses(incumbent[s, c], *meter), _losses(rival[s, c], *meter)
                saved, tie_break = saved + before[0] - after[0], tie_break + before[1] - after[1]
        gain[k, 0], gain[k, 1] = np.rint(saved * _FIXED_POINT), np.rint(tie_break * _FIXED_POINT)
    return gain


@kernel
def _losses(
    predicted: float, value: float, sigma: float, is_power: bool, typical_power: float, limit: float
) -> tuple[float, float]:
    """The truncated loss min((r/σ)², limit), and what breaks its ties.

    Their sum is −2 log of a posterior in which reversed signs are likelier than other faults,
    and powers have a heavy-tailed prior, so that of two lone readings the smaller is believed.
    """
    plain = np.fmin(((value - predicted) / sigma) ** 2, limit)
    if not is_power:
        return plain, 0.0
    if_reversed = _REVERSED * limit + ((value + predicted) / sigma) ** 2 / 2
    prior = np.log1p(np.fmin((predicted / typical_power) ** 2, 1e30)) / 2
    return plain, np.fmin(plain, if_reversed) + prior - plain


@kernel
def _decide(
    sites: Ints,
    totals: Floats,
    accepted: Mask,
    rival_accepted: Mask,
    predicted: Floats,
    rival_predicted: Floats,
    contested: Floats,
) -> Mask:
    """Where the rival wins, from its group's lead and tie-break. Bring `contested` up to date."""
    won = np.empty(len(sites), np.bool_)
    for k, s in enumerate(sites):
        lead = totals[k, 0]
        won[k], tied = lead + min(max(totals[k, 1], -_TIE), _TIE) > 0, abs(lead) < _TIE
        for c in range(2):
            if tied and accepted[s, c] != rival_accepted[s, c]:
                contested[s, c] = predicted[s, c] if won[k] else rival_predicted[s, c]
            elif won[k] and not tied:
                contested[s, c] = np.nan
    return won
