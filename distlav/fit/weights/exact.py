"""Rows that hold exactly, or more tightly than a weight can express.

A huge weight would ruin the gain matrix. Such a row gets a moderate working sigma s, and a
multiplier λ that shifts its target.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.fit.weights.rounding import above_rounding
from distlav.linalg.gain import Gain
from distlav.meters.sites import POWER, VOLTAGE, Role
from distlav.observability.pieces import Observation
from distlav.parallel.shard import Shard

TOLERANCE = 1e-8  # per unit, within which an exact row holds

_TIGHTER = 0.1  # than the best tenth of the meters; the multipliers then gain two digits a step
# The most by which a multiplier tightens an ordinary meter whose sigma was raised for rounding. The
# gap that it has to close is lost in that rounding too.
_MOST_REGAINED = 10.0
_DEFAULT_SIGMA = 1e-2
# A sigma such as 1e-12 is a way to say "exact", and no residual on the way there could be judged
# by it. These mark such sigmas: of a voltage, and of a flow as a share of the median one.
_NEARLY_EXACT_VOLTAGE, _NEARLY_EXACT_SHARE = 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class ExactRows:
    true_sigma: Floats
    working_sigma: Floats
    mask: Mask  # the live rows with a sigma of 0
    held: tuple[Ints, ...]  # the sites and slots of the rows that need a multiplier
    keep: Floats  # of each of those: 1 − σ²/s²
    any: bool  # on any rank
    typical_power_sigma: float
    kappa: float = 0.0  # as in `above_rounding`

    @classmethod
    def among(cls, shard: Shard, gain: Gain, observation: Observation, sigma: Floats) -> ExactRows:
        """Collective."""
        sites, live = shard.sites, observation.usable & shard.counted[:, None]
        sigma = np.where(observation.usable, sigma, 1.0)
        assumed = (sites.role == Role.ASSUMPTION) & (sigma[:, 0] > 0)  # voltages, held as powers
        voltage, power = sites.form <= VOLTAGE, live[:, 0] & (sites.form == POWER) & ~assumed
        of_powers = sigma[:, 0][power]
        least = _NEARLY_EXACT_SHARE * shard.quantile(of_powers[of_powers > 0], 0.5, 0.0)
        tight = sigma <= np.where(voltage, _NEARLY_EXACT_VOLTAGE, least)[:, None]
        tight[assumed] = False
        noisy = live[:, 0] & ~tight[:, 0]
        of_voltage = shard.quantile(sigma[:, 0][noisy & voltage], 0.1, _DEFAULT_SIGMA)
        of_power = shard.quantile(of_powers[of_powers > least], 0.1, _DEFAULT_SIGMA)

        site, slot = np.nonzero(tight)
        moderate = _TIGHTER * np.where(voltage[site], _TIGHTER * of_voltage, of_power)
        if shard.has_phases():
            # On a feeder, meters differ a thousandfold. A row must outweigh those beside it.
            beside = np.flatnonzero(power & ~tight[:, 0])
            best = shard.largest_at_nodes(sites.anchor[beside], 1 / sigma[beside].min(axis=1))
            moderate = moderate / np.maximum(1, best[sites.anchor[site]] * moderate / _TIGHTER)
        working = sigma.copy()
        working[site, slot] = np.maximum(sigma[site, slot], moderate)
        working, kappa = above_rounding(shard, gain, observation, working)
        if np.array_equal(working, sigma):
            working = sigma  # as is usual, and then one copy serves
        held = live & (working > sigma)
        keep = 1 - np.maximum(sigma[held] / working[held], ~tight[held] / _MOST_REGAINED) ** 2
        anywhere, exact = shard.count(held) > 0, live & (sigma == 0)
        return cls(sigma, working, exact, np.nonzero(held), keep, anywhere, of_power, kappa)

    def restricted(self, sites: Ints) -> ExactRows:
        """For a rough solve on some sites, with the working sigmas and no multipliers."""
        sigma, mask = self.working_sigma.take(sites, axis=0), self.mask.take(sites, axis=0)
        none = np.nonzero(mask[:0]), np.zeros(0), False
        return ExactRows(sigma, sigma, mask, *none, self.typical_power_sigma)

    def violated(self, residual: Floats) -> Mask:
        return self.mask & ~(abs(residual) <= TOLERANCE)

    def waiving(self, slots: Mask) -> ExactRows:
        """The same, but for some rows that are no longer to be enforced."""
        stay = ~slots[self.held]
        held = tuple(places[stay] for places in self.held)
        return replace(self, mask=self.mask & ~slots, held=held, keep=self.keep[stay])
