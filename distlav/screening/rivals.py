"""Rival solutions: searching the pockets again from other beliefs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.fit.refit import Fitter, weights
from distlav.parallel.shard import Shard
from distlav.screening.fusion import Explanation, fuse
from distlav.screening.settle import local_maxima

_OPEN_MINDED = 300, 120, 50, 20, 8, 3  # the scales of an anneal, in sigmas
_PARTISAN = 0.1, 0.02, 0.002, 0  # the same, in shares of the champion's residual
_SHARPEST = 3  # sigmas, added to those
_CHAMPION, _DOUBTED, _DISBELIEVED = 30, 1e-4, 1e-7  # first weights, over 1 / σ²
_FIRST_STEPS = 2


class Contest:
    """Rivals against an incumbent, many pockets at a time. All methods are collective."""

    def __init__(self, fitter: Fitter, accepted: Mask, contested: Floats, limit: float) -> None:
        """The state must stand at the accepted meters' fit. Ties are marked in `contested`."""
        stepper, self._fitter = fitter.stepper, fitter
        self._stepper, self._limit = stepper, limit
        self.best, self.contested = Explanation.of(stepper, accepted), contested

    def run(self, merit: Floats, weak: Mask, rounds: int) -> Mask:
        """Hear the challengers, those of most merit first. Return the ones left unheard."""
        shard, waiting = self._stepper.snapshot.shard, merit > 0
        at_first = self.best.accepted
        self._open_minded(waiting)
        retried = np.zeros_like(waiting)
        for _ in range(rounds):
            waiting &= ~self.best.accepted
            champions = local_maxima(shard, waiting, merit)
            if not shard.count(champions):
                break
            sided, outvoted = self._partisan(champions, weak | ~at_first)
            # A rival that lost only through a neighbouring pocket's gets one more turn.
            again = sided & ~retried & shard.sites.touching(outvoted)[:, None]
            retried |= again & champions
            waiting &= again | ~(champions | sided)
        return waiting & ~self.best.accepted

    def _open_minded(self, challengers: Mask) -> None:
        """Forget the verdicts near the challengers, and believe small readings first."""
        stepper = self._stepper
        free = self._free(pocket_nodes(stepper.snapshot.shard, challengers))
        self._step(free, np.maximum(stepper.snapshot.plausibility(free), _DISBELIEVED))
        self._anneal(free, (scale * stepper.snapshot.sigma.ravel()[free] for scale in _OPEN_MINDED))

    def _partisan(self, champions: Mask, weak: Mask) -> tuple[Mask, Mask]:
        """Believe one rejected meter in each pocket, and doubt the weakly checked ones."""
        stepper, shard = self._stepper, self._stepper.snapshot.shard
        slots = np.flatnonzero(champions)
        near, stake = shard.sites.select(slots // 2), abs(stepper.state.residual.ravel()[slots])
        at_stake = shard.largest_at_nodes(near.node, np.repeat(stake, near.lengths))
        free = self._free(pocket_nodes(shard, champions))
        stake, sigma = (
            shard.sites.select(free // 2).largest(at_stake),
            stepper.snapshot.sigma.ravel()[free],
        )

        if_accepted = np.where(weak.ravel()[free], _DOUBTED, 1.0)
        if_rejected = _CHAMPION * champions.ravel()[
            free
        ] + _DISBELIEVED * stepper.snapshot.plausibility(free)
        belief = np.where(self.best.accepted.ravel()[free], if_accepted, if_rejected)
        for _ in range(_FIRST_STEPS):
            self._step(free, belief)
        return self._anneal(free, (share * stake + _SHARPEST * sigma for share in _PARTISAN))

    def _free(self, nodes: Mask) -> Ints:
        """Open the verdicts of the meters at some nodes, and return their slots."""
        stepper = self._stepper
        self._weight, self._pull = weights(stepper.snapshot, self.best.accepted)
        touched = np.repeat(stepper.snapshot.shard.sites.touching(nodes), 2)
        return np.flatnonzero(
            touched & (stepper.snapshot.live & ~stepper.snapshot.exact.mask).ravel()
        )

    def _step(self, free: Ints, belief: Floats) -> None:
        stepper = self._stepper
        self._pull.ravel()[free] = pull = belief / stepper.snapshot.sigma.ravel()[free] ** 2
        self._weight.ravel()[free] = np.maximum(pull, stepper.snapshot.trace.ravel()[free])
        stepper.step_blindly(self._weight, self._pull)

    def _anneal(self, free: Ints, scales: Iterable[Floats]) -> tuple[Mask, Mask]:
        """Reweight by 1 / (1 + (r / scale)²)², take verdicts, and fuse.

        Return the rival's verdicts, and the nodes where it was outvoted.
        """
        stepper = self._stepper
        residual = stepper.state.residual.ravel()
        for scale in scales:
            self._step(free, 1 / (1 + (residual[free] / scale) ** 2) ** 2)
        accepted = self.best.accepted.copy()
        accepted.ravel()[free] = (
            residual[free] / stepper.snapshot.sigma.ravel()[free]
        ) ** 2 < self._limit
        stepper.step_blindly(*weights(stepper.snapshot, accepted))
        rival = Explanation.of(stepper, accepted)
        self.best, outvoted = fuse(self._fitter, self.best, rival, self.contested, self._limit)
        return accepted, outvoted


def pocket_nodes(shard: Shard, marked: Mask) -> Mask:
    """Where the marked meters sit, and the far ends of those on one branch. Collective."""
    near = shard.sites.select(np.flatnonzero(marked) // 2)
    nodes = np.concatenate([near.anchor, near.node[np.repeat(near.lengths <= 2, near.lengths)]])
    return shard.largest_at_nodes(nodes, np.ones(len(nodes))) > 0
