"""Least squares for the nodes in the gaps, with all that the meters determine held fixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.fit.log import SolveLog
from distlav.fit.problem import Problem
from distlav.fit.refit import weights
from distlav.fit.scores import threshold
from distlav.fit.workspace import Workspace
from distlav.meters.readings import SWITCHED_OFF
from distlav.meters.sites import POWER
from distlav.observability.pieces import UNKNOWN, in_dead_island, islands_with, reaching_out

_TOLERANCE, _MOST_STEPS = 1e-9, 40
_WIDENING, _MOST_WIDENINGS = 4.0, 7
# Over a row's norm. With few voltmeters, stiff rows may leave too few digits, and are then eased.
_LEAST_SIGMAS = 1e-8, 1e-7, 1e-6
_SOFTER = 10.0  # the s of `GapFit.variances`


@dataclass(frozen=True, eq=False)
class Determined:
    """What the meters alone say of each node."""

    held: Mask  # its voltage is known
    voltage: Complexes  # NaN where it is not
    spread: Floats  # the standard deviation of log |v|
    piece: Ints
    frame: Mask  # (nodes, 2): what was pinned to give those nodes' angles a meaning


class GapFit:
    """Arrays over meters are (sites, 2), in per unit. All methods are collective."""

    def __init__(
        self, workspace: Workspace, known: Determined, value: Floats, sigma: Floats, pseudo: Mask
    ) -> None:
        shard = workspace.shard
        self._workspace, self._known, self._pseudo, self._sigma = workspace, known, pseudo, sigma
        self._in_gap = shard.sites.touching(~known.held & ~shard.nodes.is_switch)[:, None]
        self._value = np.where(self._has_no_say(value, sigma), np.nan, value)
        self._least_sigma = 0.0
        self.problem = self._begin(1.0, known.voltage)
        seen = self.problem.snapshot.observation
        self._joined = (seen.piece == self._of_held(seen.piece)) & (seen.piece != UNKNOWN)
        label = self._of_held(known.piece)
        self.filled: Mask = ~known.held & np.where(label == UNKNOWN, seen.placed, self._joined)
        self.piece: Ints = np.where(label == UNKNOWN, seen.piece, label)  # of the filled nodes

    def solve(self) -> bool:
        """False if it diverges."""
        for least_sigma in _LEAST_SIGMAS:
            if self._fit():
                return self._widen()
            self._least_sigma = least_sigma
            self.problem = self._begin(1.0, self._known.voltage)
        return self._fit() and self._widen()

    def _widen(self) -> bool:
        """Widen the pseudo-measurements while meters give way to them.

        Some meters are at odds with the held nodes instead. So a widening is kept only if it frees
        at least half of them.
        """
        outvoted, kept = self._outvoted(), (1.0, self.problem.voltage.copy())
        for _ in range(_MOST_WIDENINGS):
            if not outvoted or not self._refit(_WIDENING * self._widened, self.problem.voltage):
                break
            if 2 * (left := self._outvoted()) <= outvoted:
                outvoted, kept = left, (self._widened, self.problem.voltage.copy())
        return self._widened == kept[0] or self._refit(*kept)

    def _refit(self, widened: float, voltage: Complexes) -> bool:
        self.problem = self._begin(widened, voltage)
        self.problem.voltage = voltage  # a start would forget the currents in the switches
        return self._fit()

    def _outvoted(self) -> int:
        problem = self.problem
        misfit = (problem.residual / problem.sigma) ** 2 > threshold(problem.snapshot)
        return problem.shard.count(misfit & problem.live & self._in_gap & ~self._pseudo)

    def estimates(self) -> Floats:
        """What each slot reads that the filled nodes make known; NaN elsewhere."""
        shard = self.problem.shard
        known = ~reaching_out(shard, np.where(self.filled | self._known.held, 0, UNKNOWN))
        known &= shard.sites.touching(self.filled & ~shard.nodes.is_switch)
        return np.where(known[:, None], self.problem.state.readings(), np.nan)

    def variances(self, measure: Callable[[], Floats]) -> Floats:
        """Of whatever `measure` takes from the gain matrix's last factor, as variances.

        With the held nodes pinned they are C, and the held nodes' own errors add some V. With the
        rows in the gaps s times lighter and nothing held, they come to s C + V.
        """
        stepper, shard, live = self.problem.stepper, self.problem.shard, self.problem.live
        weight, pseudo = weights(self.problem.snapshot, live)[0], live & self._pseudo
        # Pseudo-measurements that the meters show to be worse than they claim count as such.
        misfits = (
            np.where(pseudo, self.problem.residual * self._widened / self.problem.sigma, 0) ** 2
        )
        worse = max(shard.sum_sites(misfits) / max(shard.count(pseudo), 1), 1.0)
        stated = np.maximum(self._sigma * np.sqrt(worse), self.problem.sigma / self._widened)
        weight[pseudo] = stated[pseudo] ** -2
        stepper.pin(self._pins(self._known.held[:, None]))
        stepper.factor(weight)
        given_the_held = measure()
        stepper.pin(self._pins(self._known.frame))
        stepper.factor(np.where(self._in_gap, weight / _SOFTER, weight))
        added = np.fmax(measure() - _SOFTER * given_the_held, 0)
        # Those lighter rows still narrow the held nodes a little, which their meters alone did not.
        own = self._known.held & shard.nodes.owned
        narrowed = self._known.spread[own] ** 2 / stepper.gain.variances()[0][own, 0]
        return given_the_held + added * max(shard.quantile(np.nan_to_num(narrowed), 0.9, 1), 1)

    def _has_no_say(self, value: Floats, sigma: Floats) -> Mask:
        shard, known = self._workspace.shard, self._known
        sites, metered = shard.sites, ~self._pseudo & ~np.isnan(value) & (sigma < SWITCHED_OFF)
        undetermined = reaching_out(shard, known.piece) | sites.touching(shard.nodes.is_switch)
        silent = self._pseudo & ~undetermined[:, None]
        silent[in_dead_island(shard, value, metered)] = True
        # Where the held nodes lie in no meter's frame, a measured angle would contradict them.
        adrift = islands_with(shard, (known.held & (known.piece != 0))[sites.anchor])
        silent[:, 1] |= adrift[sites.anchor] & (sites.form != POWER)
        return silent

    def _begin(self, widened: float, start: Complexes) -> Problem:
        self._widened = widened
        sigma = np.where(self._pseudo, widened * self._sigma, self._sigma)
        sigma = np.maximum(sigma, self._least_sigma * self._workspace.shard.sites.norm)
        snapshot = self._workspace.snapshot(self._value, sigma)
        return Problem(self._workspace, snapshot, SolveLog(), start)

    def _fit(self) -> bool:
        problem = self.problem
        if problem.state.currents.anywhere:
            self._hold()
            problem.fitter.fit_roughly(problem.live & ~problem.waiting, _MOST_STEPS)
            problem.stepper.admit_waiting()
        self._hold()
        if not problem.fitter.fit(problem.live, _TOLERANCE, _MOST_STEPS):
            return False
        if problem.snapshot.exact.any:
            nearly = problem.voltage.copy()
            problem.exact.enforce()
            if not problem.fitter.fit(problem.live, _TOLERANCE, _MOST_STEPS):
                problem.voltage = nearly  # beside the held nodes, exact rows may not all hold
        return not problem.shard.count(~np.isfinite(problem.voltage))

    def _hold(self) -> None:
        problem, known = self.problem, self._known
        problem.voltage = np.where(known.held, known.voltage, problem.voltage)
        problem.stepper.pin(self._pins(known.held[:, None]))

    def _pins(self, among_held: Mask) -> Mask:
        """Those that the readings need, but the held nodes' piece has its frame from them."""
        pinned = self.problem.snapshot.observation.pinned & ~self._joined[:, None]
        return pinned | (among_held & self._known.held[:, None])

    def _of_held(self, piece: Ints) -> Ints:
        """For each node, the piece of its island's held nodes; UNKNOWN where there are none."""
        shard, island = self._workspace.shard, self._workspace.shard.nodes.island
        mine = np.column_stack([island, piece])[self._known.held & shard.nodes.owned]
        rows = np.concatenate(shard.world.all_gather_rows(np.unique(mine.astype(int), axis=0)))
        label = np.full(max(island.max(initial=0), rows[:, 0].max(initial=0)) + 1, UNKNOWN)
        label[rows[:, 0]] = rows[:, 1]
        return label[island]
