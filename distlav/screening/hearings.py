"""Giving each challenger its contest, on the pockets' surroundings alone where that saves work.

Such a *patch* floats free of the grid and is blind to loops that leave it. So its outcome is only
one more rival, which the whole grid then judges.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.fit.refit import Fitter
from distlav.fit.scores import Scores
from distlav.screening.challengers import challengers, weakly_checked
from distlav.screening.fusion import Explanation, fuse, graft
from distlav.screening.rivals import Contest, pocket_nodes

MOST_CONTESTS = 8
# So few verdicts in a huge grid are not worth a pass over all of it. They leave buses doubtful.
_FEW = 1e-6
_THICK = 0.015  # challengers for each bus

# Rings of neighbours around a pocket. With few meters for each unknown, it takes more to decide it.
_RINGS, _RINGS_IF_THIN, _THIN = 2, 6, 3.5
# The whole grid is troubled only if an estimate moves by this many sigmas, and, once the state
# has been through it or is warm, by this much of ‖H‖₂: twice a change across a branch.
_MATERIAL_SIGMAS, _MATERIAL_LATER = 5, 5e-3


class Hearings:
    """Who has been heard, and which verdicts ended in a tie. All methods are collective."""

    def __init__(self, fitter: Fitter, rounds: int, limit: float, warm: bool) -> None:
        stepper, self._fitter = fitter.stepper, fitter
        self._stepper, self._rounds, self._limit = stepper, rounds, limit
        self._left = MOST_CONTESTS if rounds else 0
        self._material = _MATERIAL_LATER if warm else 0.0
        self.contested: Floats = np.full(stepper.snapshot.live.shape, np.nan)
        self._heard, self._retried = np.zeros((2, *stepper.snapshot.live.shape), bool)
        self.few = _FEW * stepper.snapshot.meter_count
        self._turns, self._thick = np.zeros(stepper.snapshot.live.shape, np.uint8), False

    def hold(self, scores: Scores, accepted: Mask) -> Mask:
        """Hold contests until a verdict changes or all are heard. Return the verdicts.

        The state stands at the fit behind `scores`, from which `accepted` differ a little.
        """
        stepper, shard = self._stepper, self._stepper.snapshot.shard
        if not (self._left and shard.count(stepper.snapshot.live ^ accepted)):
            return accepted
        merit, weak = challengers(stepper, scores), weakly_checked(stepper, scores)
        merit[self._heard | accepted] = 0
        while self._left and shard.count(waiting := merit > 0):
            self._left -= 1
            # Neighbouring pockets disturb each other's rivals. A challenger is heard again if it
            # should have won, or if pockets lie thick.
            thick = self._thick = (
                self._thick or shard.count(waiting) > _THICK * stepper.snapshot.node_count
            )
            self._turns += waiting
            self._heard[waiting] = self._turns[waiting] > (merit[waiting] >= 2) + 2 * thick
            around = self._surroundings(waiting)
            if 2 * shard.count(around & shard.nodes.owned) > stepper.snapshot.node_count:
                outcome = self._on_whole_grid(accepted, merit, weak)
            else:
                outcome = self._on_patch(around, accepted, merit, weak)
            changed = outcome != accepted
            if shard.count(changed):
                # What has just lost needs no contest of its own, unless it lost with a neighbour,
                # or had only just been re-admitted and so had no fit to speak for it.
                self._heard[changed] = ~(thick | (accepted & ~scores.accepted)[changed])
                return outcome
            merit[self._heard] = 0
        return accepted

    def _surroundings(self, waiting: Mask) -> Mask:
        stepper, shard = self._stepper, self._stepper.snapshot.shard
        around = pocket_nodes(shard, waiting)
        thin = stepper.snapshot.meter_count < _THIN * 2 * stepper.snapshot.node_count
        for _ in range(_RINGS_IF_THIN if thin else _RINGS):
            around = shard.with_neighbours(around)
        return around

    def _on_whole_grid(self, accepted: Mask, merit: Floats, weak: Mask) -> Mask:
        self._fitter.fit_roughly(accepted, 2)
        contest = Contest(self._fitter, accepted, self.contested, self._limit)
        self._heard &= ~contest.run(merit, weak, self._rounds)
        return contest.best.accepted

    def _on_patch(self, around: Mask, accepted: Mask, merit: Floats, weak: Mask) -> Mask:
        stepper, shard = self._stepper, self._stepper.snapshot.shard
        patch, nodes, sites = stepper.on_patch(around)
        part, fitter = patch.snapshot.shard, Fitter(patch, with_patches=False)
        fitter.fit_roughly(accepted[sites], 2)
        contest = Contest(fitter, accepted[sites], self.contested[sites], self._limit)
        before = contest.best
        self._heard[sites] &= ~contest.run(merit[sites], weak[sites], self._rounds)
        after = contest.best

        least = np.maximum(
            _MATERIAL_SIGMAS * patch.snapshot.sigma, self._material * part.sites.norm
        )
        material = shard.count(
            patch.snapshot.live & (abs(after.predicted - before.predicted) > least)
        )
        changed = after.accepted != before.accepted
        if material and shard.count(changed) <= self.few:
            contest.contested[changed] = after.predicted[changed]
        elif material:
            self._material, incumbent = _MATERIAL_LATER, Explanation.of(stepper, accepted)
            proposed, ratio = accepted.copy(), np.ones(shard.size, complex)
            proposed[sites], ratio[nodes] = after.accepted, after.voltage / before.voltage
            rival = graft(self._fitter, proposed, sites[after.differs_from(before, patch)], ratio)
            fused, outvoted = fuse(self._fitter, incumbent, rival, self.contested, self._limit)
            accepted = fused.accepted
            again = proposed & ~accepted & ~self._retried & shard.sites.touching(outvoted)[:, None]
            self._heard &= ~again
            self._retried |= again
        tied = ~np.isnan(contest.contested)
        self.contested[sites] = np.where(tied, contest.contested, self.contested[sites])
        return accepted
