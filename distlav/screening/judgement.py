"""The whole grid judges what the pockets propose, for a pocket is blind to loops that leave it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.core.kernels import kernel
from distlav.fit.refit import weights
from distlav.parallel.groups import group_totals
from distlav.pockets import tuning
from distlav.pockets.proposals import Proposal
from distlav.screening.ids import find_sites, joined
from distlav.screening.inquiry import Explanation, Inquiry, Standing


def compatible(proposals: Sequence[Proposal]) -> list[Proposal]:
    """Of proposals that touch one site, the first. The others must wait for the next pass."""
    chosen: list[Proposal] = []
    taken: set[int] = set()
    for proposal in proposals:
        if taken.isdisjoint(sites := proposal.sites.tolist()):
            chosen.append(proposal)
            taken.update(sites)
    return chosen


def adopt(
    inquiry: Inquiry, current: Explanation, revised: Explanation, proposals: Sequence[Proposal]
) -> tuple[Explanation, list[Proposal]]:
    """Go from the fit of `current` to that of `revised`, with the proposals that lower the loss.

    Return also the others. Collective.
    """
    changes = [proposal for proposal in proposals if proposal.gain]
    if not changes:
        return inquiry.fit(revised), []
    # A cause from an earlier snapshot gets its price from the pocket that tests it.
    prices = {c.name: c.price for change in changes for c in (*change.removed, *change.added)}
    causes = (replace(c, price=c.price or prices.get(c.name, 0.0)) for c in current.causes)
    before = inquiry.standing(Explanation(current.accepted, tuple(causes)))
    while True:
        _lead(inquiry, current, changes)
        outcome = inquiry.fit(_with(inquiry, revised, changes))
        worse = _worse(inquiry, before, inquiry.standing(outcome), changes)
        if not worse.any():
            return outcome, [p for p in proposals if p.gain and p not in changes]
        changes = [change for change, lost in zip(changes, worse, strict=True) if not lost]
        inquiry.return_to(before)
        if changes:  # leading to them needs the factor of this fit
            inquiry.problem.stepper.factor(weights(inquiry.problem.snapshot, current.accepted)[0])


def _lead(inquiry: Inquiry, current: Explanation, changes: Sequence[Proposal]) -> None:
    """Go to the pockets' voltages, as δ = G⁻¹ JᵀW (J δ) with the factor of the current fit.

    What lies behind their sites moves along, so a pocket on a bridge carries its whole subtree.
    """
    if not changes:
        return
    snapshot, stepper = inquiry.problem.snapshot, inquiry.problem.stepper
    sites, here = find_sites(snapshot.shard, joined([change.around for change in changes])[0])
    weight = np.where(current.accepted[sites], snapshot.sigma[sites] ** -2, snapshot.trace[sites])
    force = np.zeros(snapshot.live.shape)
    force[sites] = weight * np.concatenate([change.moves for change in changes])[here]
    stepper.move(stepper.gain.solve(stepper.gain.jacobian, force))


def _with(inquiry: Inquiry, explanation: Explanation, changes: Sequence[Proposal]) -> Explanation:
    shard, accepted = inquiry.problem.shard, explanation.accepted.copy()
    causes = {cause.name: cause for cause in explanation.causes}
    if changes:  # no two share a site
        sites, here = find_sites(shard, np.concatenate([change.sites for change in changes]))
        accepted[sites] = np.concatenate([change.accepted for change in changes])[here]
    for change in changes:
        for cause in change.removed:
            causes.pop(cause.name, None)
        causes |= {cause.name: cause for cause in change.added}
    return Explanation(accepted, tuple(causes.values()))


def _worse(
    inquiry: Inquiry, before: Standing, after: Standing, changes: Sequence[Proposal]
) -> Mask:
    """Group the sites that differ by their shared nodes. A group's proposals share its rise."""
    snapshot = inquiry.problem.snapshot
    ids, source = joined([change.sites for change in changes])
    sites, here = find_sites(snapshot.shard, ids)
    differ = _differ(before.predicted, after.predicted, snapshot.sigma, before.loss, after.loss)
    differ[sites] = True
    members = np.flatnonzero(differ & snapshot.shard.counted)
    rise = np.rint((after.loss[members] - before.loss[members]) / inquiry.limit * 1000)
    shard, place, count = snapshot.shard, np.searchsorted(members, sites), len(changes)
    amounts = np.column_stack([rise.astype(np.int64), np.bincount(place, minlength=len(members))])
    total, sharers = group_totals(shard, members, amounts)[place].T
    lost = shard.add_up(total / sharers / 1000, source[here], count) > tuning.TIE
    # A wrong proposal drags its neighbours into its group, so the likely culprits go first.
    culprits = lost & (shard.add_up(rise[place] / 1000, source[here], count) > tuning.TIE)
    return culprits if culprits.any() else lost


@kernel
def _differ(before: Floats, after: Floats, sigma: Floats, loss: Floats, new_loss: Floats) -> Mask:
    differ = np.empty(len(sigma), np.bool_)
    for s in range(len(sigma)):
        differ[s] = abs(new_loss[s] - loss[s]) > tuning.MOVED**2
        for c in range(2):
            differ[s] |= abs(after[s, c] - before[s, c]) > tuning.MOVED * sigma[s, c]
    return differ
