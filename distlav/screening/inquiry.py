"""The whole grid's explanation of its readings, and the fit that goes with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask, flat
from distlav.core.causes import Cause, Fault
from distlav.core.kernels import kernel
from distlav.fit.problem import Problem
from distlav.fit.scores import squared_misfits, threshold
from distlav.fit.snapshot import Snapshot
from distlav.pockets import tuning
from distlav.pockets.descent import transducer_discount
from distlav.screening.copies import find_copies
from distlav.screening.corrections import condemned_by, corrected_shard, terms_of
from distlav.screening.ids import find_sites


@dataclass(frozen=True, eq=False)
class Explanation:
    accepted: Mask
    causes: tuple[Cause, ...] = ()  # all ranks' together, and the same on each


@dataclass(frozen=True, eq=False)
class Standing:
    """An explanation at its fit."""

    explanation: Explanation
    voltage: Complexes
    predicted: Floats
    loss: Floats  # of each site: χ² and prices


class Inquiry:
    """Keeps a problem's grid corrected for the causes in force. All methods are collective."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.filed = problem, problem.snapshot
        self.limit = threshold(problem.snapshot)
        self._applied: list[tuple[int, int, float]] = []

    @cached_property
    def copies(self) -> Ints:
        """Not collective."""
        return find_copies(self.filed, self.problem.workspace.atlas)

    def correct(self, causes: Sequence[Cause]) -> None:
        problem, filed = self.problem, self.filed
        wanted = [(*cause.name, cause.size) for cause in causes if cause.of_branch]
        if wanted == self._applied:
            return
        shard = corrected_shard(filed, [cause for cause in causes if cause.of_branch])
        statuses = [[w for w in both if w[0] <= Fault.CLOSED] for both in (wanted, self._applied)]
        if statuses[0] == statuses[1]:
            problem.take_over(replace(problem.snapshot, shard=shard))
        elif not wanted:
            problem.take_over(filed)
        else:
            problem.take_over(Snapshot.take(shard, problem.workspace.gain, *filed.given()))
        self._applied = wanted

    def outdated(self, carried: Sequence[Cause]) -> list[Cause]:
        """The branches' faults around which a robust fit leaves more misfits than a bad meter does.

        Kept, they would have good meters rejected, and the search would start from those verdicts.
        """
        if not (of_branches := [cause for cause in carried if cause.of_branch]):
            return []
        problem, (sites, terms) = self.problem, terms_of(self.filed, of_branches)
        misfits = squared_misfits(problem.state, problem.live)[sites].max(axis=1) > self.limit
        counts = np.array([np.count_nonzero(misfits[own["site"]]) for own in terms])
        counts = problem.shard.world.total(counts)
        return [cause for cause, count in zip(of_branches, counts, strict=True) if count > 1]

    def start_again(self) -> None:
        """From cold, on the grid as filed."""
        self._applied = []
        self.problem.take_over(self.filed)
        self.problem.restart()

    def fit(self, explanation: Explanation) -> Explanation:
        """Fit roughly, and return the explanation with the meters that can take part."""
        self.correct(explanation.causes)
        problem = self.problem
        accepted = explanation.accepted & problem.live
        if explanation.causes:
            accepted &= ~condemned_by(problem.snapshot, explanation.causes)
        problem.fitter.fit_roughly(accepted, tuning.ROUGH_STEPS)
        return Explanation(accepted, explanation.causes)

    def standing(self, explanation: Explanation) -> Standing:
        """The problem must stand at the explanation's fit."""
        snapshot, state, causes = self.problem.snapshot, self.problem.state, explanation.causes
        loss = _losses(*flat(state.residual, snapshot.sigma, explanation.accepted), self.limit)
        lone = self.lone(explanation)
        readings = snapshot.value, state.predicted, snapshot.sigma
        _add_prices(loss, lone, snapshot.exact.mask, snapshot.is_power, *readings, self.limit)
        if len(self.copies):
            second = self.copies[np.isin(self.copies, lone).all(axis=1), 1]
            np.subtract.at(loss, second // 2, (1 - tuning.COPY) * self.limit)
        if len((idle := snapshot.idle_misfits)[0]):
            np.add.at(loss, idle[0] // 2, np.minimum(idle[1], self.limit))
        if causes:
            sites, here = find_sites(snapshot.shard, np.array([c.site for c in causes], np.int64))
            np.add.at(loss, sites, np.array([cause.price for cause in causes])[here])
        return Standing(explanation, state.voltage.copy(), state.predicted.copy(), loss)

    def lone(self, explanation: Explanation) -> Ints:
        """The slots of the rejected meters that no cause accounts for. Not collective."""
        snapshot = self.problem.snapshot
        slots = np.flatnonzero(snapshot.live > explanation.accepted)
        if explanation.causes:
            slots = slots[~condemned_by(snapshot, explanation.causes).ravel()[slots]]
        return slots

    def return_to(self, standing: Standing) -> None:
        self.correct(standing.explanation.causes)
        self.problem.state.move_to(standing.voltage)


@kernel
def _losses(residual: Floats, sigma: Floats, accepted: Mask, limit: float) -> Floats:
    loss, most = np.empty(len(sigma) // 2), tuning.PLAIN * limit  # worse ones will go
    for s in range(len(loss)):
        p, q = (residual[2 * s] / sigma[2 * s]) ** 2, (residual[2 * s + 1] / sigma[2 * s + 1]) ** 2
        loss[s] = accepted[2 * s] * (p if p < most else most)
        loss[s] += accepted[2 * s + 1] * (q if q < most else most)
    return loss


@kernel
def _add_prices(
    loss: Floats,
    lone: Ints,
    exact: Mask,
    is_power: Mask,
    value: Floats,
    estimate: Floats,
    sigma: Floats,
    limit: float,
) -> None:
    for k, m in enumerate(lone):
        s, c = divmod(m, 2)
        second = c == 1 and k > 0 and lone[k - 1] == m - 1
        of_injection = tuning.SECOND_OF_INJECTION if second else tuning.INJECTION
        loss[s] += limit * (of_injection if exact[s, c] else 1.0)
        if second and is_power[s, 0]:
            loss[s] -= transducer_discount(value, estimate, sigma, s, limit)
