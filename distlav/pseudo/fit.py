"""Least squares for the nodes in the gaps, which leaves all that the meters determine as it is.

Holding that fixed from the start would pass its errors off as exact. On a feeder the loads would
then have to explain why hundreds of voltmeters differ from the few at its head. So all nodes are
fitted together first, and the gaps then follow the held nodes back, with their powers as fitted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.fit.couple import couple
from distlav.fit.log import SolveLog
from distlav.fit.problem import Problem
from distlav.fit.refit import weights
from distlav.fit.scores import threshold
from distlav.fit.workspace import Workspace
from distlav.linalg.gain import Gain
from distlav.meters.readings import SWITCHED_OFF
from distlav.meters.sites import POWER, VOLTAGE
from distlav.observability.pieces import UNKNOWN, in_dead_island, islands_with, reaching_out

_TOLERANCE, _MOST_STEPS = 1e-9, 40
_WIDENING, _MOST_WIDENINGS = 4.0, 7
_MUTE = 100.0  # the sigma of a voltage that is to have no say


@dataclass(frozen=True, eq=False)
class Determined:
    """What the meters alone say of each node."""

    held: Mask  # its voltage is known
    voltage: Complexes  # NaN where it is not
    piece: Ints
    frame: Mask  # (nodes, 2): what was pinned to give those nodes' angles a meaning


class GapFit:
    """Arrays over meters are (sites, 2), in per unit. All methods are collective."""

    def __init__(
        self, workspace: Workspace, known: Determined, value: Floats, sigma: Floats, pseudo: Mask
    ) -> None:
        shard = workspace.shard
        self._workspace, self._known, self._pseudo, self._sigma = workspace, known, pseudo, sigma
        self._value = np.where(self._has_no_say(value, sigma), np.nan, value)
        self.problem = self._begin(1.0, known.voltage)
        # The other rows stand for the first solve, whatever that has made of their readings.
        settled = ~shard.sites.touching(~known.held)[:, None] & self.problem.snapshot.usable
        self._value = np.where(settled, self.problem.state.readings(), self._value)
        seen = self.problem.snapshot.observation
        self._joined = (seen.piece == self._of_held(seen.piece)) & (seen.piece != UNKNOWN)
        label = self._of_held(known.piece)
        self.filled: Mask = ~known.held & np.where(label == UNKNOWN, seen.placed, self._joined)
        self.piece: Ints = np.where(label == UNKNOWN, seen.piece, label)  # of the filled nodes
        self._shift: Complexes = np.zeros(shard.size, complex)  # from the joint fit, as log v
        self._weight: Floats = np.zeros(value.shape)  # of that fit, for its variances

    def solve(self) -> bool:
        """False if it diverges."""
        # A feeder's power flow is a better start than one with a step at the held nodes.
        is_conductor = self.problem.shard.nodes.is_conductor
        self.problem = self._begin(1.0, np.where(is_conductor, np.nan, self._known.voltage))
        self.problem.stepper.pin(self._pins(self._known.frame))
        couple(self.problem)  # least squares alone would fling the buses behind weak branches
        if not (self._fit_jointly() and self._widen()):
            return False
        self._weight = self._honest_weights()
        return self._follow_the_held()

    def _widen(self) -> bool:
        """Widen the pseudo-measurements while meters give way to them.

        Some meters are at odds with each other instead. So a widening is kept only if it frees at
        least half of them.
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
        return self._fit_jointly()

    def _honest_weights(self) -> Floats:
        """Pseudo-measurements that the meters show to be worse than they claim count as such."""
        problem = self.problem
        shard, pseudo = problem.shard, problem.live & self._pseudo
        misfits = np.where(pseudo, problem.residual * self._widened / problem.sigma, 0) ** 2
        worse = max(shard.sum_sites(misfits) / max(shard.count(pseudo), 1), 1.0)
        stated = np.maximum(self._sigma * np.sqrt(worse), problem.sigma / self._widened)
        return np.where(pseudo, stated**-2, weights(problem.snapshot, problem.live)[0])

    def _follow_the_held(self) -> bool:
        problem, known = self.problem, self._known
        shard, joint = problem.shard, problem.voltage.copy()
        jump = np.log(np.where(known.held, known.voltage, joint) / joint)
        # The flows between held nodes change too. What is only guessed of those nodes takes that
        # up, or else the nearest load would have to.
        value, sigma = problem.snapshot.given()
        slack = abs(jump[shard.sites.anchor, None]) * shard.sites.norm
        sigma = np.hypot(sigma, slack * (self._pseudo | (sigma == 0)))
        moving = islands_with(shard, known.held[shard.sites.anchor])[shard.sites.anchor]
        sigma[moving & (shard.sites.form <= VOLTAGE)] = _MUTE
        value = np.where(problem.snapshot.usable & (sigma > 0), problem.state.readings(), value)
        problem.take_over(self._workspace.snapshot(value, sigma))
        problem.stepper.pin(self._pins(known.held[:, None]))
        # A jump at the held nodes alone would stand for enormous currents in the short lines.
        problem.stepper.drag(jump.view(float).reshape(-1, 2), problem.live / problem.sigma**2)
        problem.voltage = np.where(known.held, known.voltage, problem.voltage)
        done = self._fit()
        self._shift = np.log(problem.voltage / joint)
        return done

    def _outvoted(self) -> int:
        problem = self.problem
        misfit = (problem.residual / problem.sigma) ** 2 > threshold(problem.snapshot)
        return problem.shard.count(misfit & problem.live & ~self._pseudo)

    def estimates(self) -> Floats:
        """What each slot reads that the filled nodes make known; NaN elsewhere."""
        shard = self.problem.shard
        known = ~reaching_out(shard, np.where(self.filled | self._known.held, 0, UNKNOWN))
        known &= shard.sites.touching(self.filled & ~shard.nodes.is_switch)
        return np.where(known[:, None], self.problem.state.readings(), np.nan)

    def factor(self) -> Gain:
        """Of the joint fit."""
        stepper = self.problem.stepper
        stepper.pin(self._pins(self._known.frame))
        stepper.factor(self._weight)
        return stepper.gain

    def node_variances(self) -> Floats:
        """Of log |v| and arg v. The way back from the joint fit adds to its errors."""
        return self.factor().variances()[0] + self._shift.view(float).reshape(-1, 2) ** 2

    def _has_no_say(self, value: Floats, sigma: Floats) -> Mask:
        shard, known = self._workspace.shard, self._known
        sites, metered = shard.sites, ~self._pseudo & ~np.isnan(value) & (sigma < SWITCHED_OFF)
        silent = self._pseudo & ~sites.touching(~known.held)[:, None]
        silent[in_dead_island(shard, value, metered)] = True
        # Where the held nodes lie in no meter's frame, a measured angle would contradict them.
        adrift = islands_with(shard, (known.held & (known.piece != 0))[sites.anchor])
        silent[:, 1] |= adrift[sites.anchor] & (sites.form != POWER)
        return silent

    def _begin(self, widened: float, start: Complexes) -> Problem:
        self._widened = widened
        sigma = np.where(self._pseudo, widened * self._sigma, self._sigma)
        snapshot = self._workspace.snapshot(self._value, sigma)
        return Problem(self._workspace, snapshot, SolveLog(), start)

    def _fit_jointly(self) -> bool:
        problem, pins = self.problem, self._pins(self._known.frame)
        if problem.state.currents.anywhere:
            problem.stepper.pin(pins)
            problem.fitter.fit_roughly(problem.live & ~problem.waiting, _MOST_STEPS)
            problem.stepper.admit_waiting()
        problem.stepper.pin(pins)
        return self._fit()

    def _fit(self) -> bool:
        problem = self.problem
        if not problem.fitter.fit(problem.live, _TOLERANCE, _MOST_STEPS):
            return False
        if problem.snapshot.exact.any:
            nearly = problem.voltage.copy()
            problem.exact.enforce()
            if not problem.fitter.fit(problem.live, _TOLERANCE, _MOST_STEPS):
                problem.voltage = nearly  # beside the held nodes, exact rows may not all hold
        return not problem.shard.count(~np.isfinite(problem.voltage))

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
