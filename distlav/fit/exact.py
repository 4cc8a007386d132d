"""Rows that hold exactly, or more tightly than a weight can express.

A huge weight would ruin the gain matrix. Such a row gets a moderate working sigma s, and a
multiplier λ that shifts its target. The update λ ← (λ + r)(1 − σ²/s²) has as its fixed point the
least-squares solution for the true σ, which for σ = 0 means r = 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.linalg.products import along_slots
from distlav.meters.sites import POWER, VOLTAGE, Role, Sites
from distlav.parallel.shard import Shard

TOLERANCE = 1e-8  # per unit, within which an exact row holds

_TIGHTER = 0.1  # than the best tenth of the meters; the multipliers then gain two digits a step
_MOST_HASTE = 0.1  # rows with more redundancy check each other, and would overshoot together
_LEAST_SIGMA = 1e-7  # over ‖row‖ and a voltage meter's sigma; G's condition stays below 1e14
_DEFAULT_SIGMA = 1e-2
_VOLTMETERS = 100  # that count as one, to leave a margin for the rounding of many stiff rows
# A sigma such as 1e-12 is a way to say "exact", and no residual on the way there could be judged
# by it. These mark such sigmas: of a voltage, and of a flow as a share of the median one.
_NEARLY_EXACT_VOLTAGE, _NEARLY_EXACT_SHARE = 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class ExactRows:
    true_sigma: Floats
    working_sigma: Floats
    mask: Mask  # the live rows with a sigma of 0
    held: tuple[Ints, ...]  # the sites and slots of the rows that need a multiplier
    any: bool  # on any rank
    typical_power_sigma: float

    @classmethod
    def among(cls, shard: Shard, sigma: Floats, live: Mask) -> ExactRows:
        """Collective."""
        sites = shard.sites
        assumed = (sites.role == Role.ASSUMPTION) & (sigma[:, 0] > 0)  # voltages, held as powers
        voltage, power = sites.form <= VOLTAGE, live[:, 0] & (sites.form == POWER) & ~assumed
        of_powers = sigma[:, 0][power]
        least = _NEARLY_EXACT_SHARE * shard.quantile(of_powers[of_powers > 0], 0.5, 0.0)
        tight = sigma <= np.where(voltage, _NEARLY_EXACT_VOLTAGE, least)[:, None]
        tight[assumed] = False
        noisy = live[:, 0] & ~tight[:, 0]
        of_voltage = shard.quantile(sigma[:, 0][noisy & voltage], 0.1, _DEFAULT_SIGMA)
        of_power = shard.quantile(of_powers[of_powers > least], 0.1, _DEFAULT_SIGMA)
        level, on_feeder = min(of_voltage, _DEFAULT_SIGMA), shard.has_phases()
        if on_feeder:  # its rows are so stiff that all its voltmeters hold one level between them
            level /= np.sqrt(max(shard.count(noisy & voltage) / _VOLTMETERS, 1))
        working = np.maximum(sigma, _LEAST_SIGMA * level * sites.norm)

        site, slot = np.nonzero(tight)
        moderate = _TIGHTER * np.where(voltage[site], _TIGHTER * of_voltage, of_power)
        if on_feeder:
            # On a feeder, meters differ a thousandfold. A row must outweigh those beside it.
            beside = np.flatnonzero(power & ~tight[:, 0])
            best = shard.largest_at_nodes(sites.anchor[beside], 1 / sigma[beside].min(axis=1))
            moderate = moderate / np.maximum(1, best[sites.anchor[site]] * moderate / _TIGHTER)
        working[site, slot] = np.maximum(working[site, slot], moderate)
        if np.array_equal(working, sigma):
            working = sigma  # as is usual, and then one copy serves
        held = live & (working > sigma)
        anywhere = shard.count(held) > 0
        return cls(sigma, working, live & (sigma == 0), np.nonzero(held), anywhere, of_power)

    def restricted(self, sites: Ints) -> ExactRows:
        """For a rough solve on some sites, with the working sigmas and no multipliers."""
        sigma, mask = self.working_sigma.take(sites, axis=0), self.mask.take(sites, axis=0)
        return ExactRows(sigma, sigma, mask, np.nonzero(mask[:0]), False, self.typical_power_sigma)

    def violated(self, residual: Floats) -> Mask:
        return self.mask & ~(abs(residual) <= TOLERANCE)

    def waiving(self, slots: Mask) -> ExactRows:
        """The same, but for some rows that are no longer to be enforced."""
        held = tuple(places[~slots[self.held]] for places in self.held)
        return replace(self, mask=self.mask & ~slots, held=held)


class Multipliers:
    """They stay at zero until the rows are enforced."""

    def __init__(self, rows: ExactRows, sites: Sites) -> None:
        self._slots, self._sites = 2 * rows.held[0] + rows.held[1], sites
        self._keep = 1 - (rows.true_sigma[rows.held] / rows.working_sigma[rows.held]) ** 2
        self._multiplier = np.zeros(len(self._keep))
        self._haste: Floats | float = 1.0  # by which an update is stretched
        self.enforcing = False

    def enforce(self, enforcing: bool = True) -> None:
        self.enforcing = enforcing

    def hasten(self, redundancy: Floats) -> None:
        """The other meters undo a share of each update, which is the row's redundancy."""
        self._haste = 1 + redundancy.take(self._slots).clip(0, _MOST_HASTE)

    def prime(self, residual: Floats) -> None:
        """At a fit without multipliers, the next step would only be this update."""
        self._multiplier = residual.take(self._slots) * self._keep * self._haste

    def reset(self) -> None:
        self._multiplier[:] = 0
        self._haste, self.enforcing = 1.0, False

    def add_to(self, force: Floats, weight: Floats) -> None:
        """`weight` is that of the right-hand side. A rejected row has none, and starts afresh."""
        if not self.enforcing:
            return
        weight = weight.ravel()[self._slots]
        self._multiplier *= weight != 0
        force.ravel()[self._slots] += weight * self._multiplier

    def update(self, residual: Floats, jacobian: Floats, change: Floats) -> None:
        """Use the residuals that the step would leave if the rows were linear."""
        if not (self.enforcing and len(self._keep)):
            return
        moved = along_slots(self._sites.start, self._sites.node, jacobian, change, self._slots)
        plain = (self._multiplier + residual.take(self._slots) - moved) * self._keep
        self._multiplier += self._haste * (plain - self._multiplier)
