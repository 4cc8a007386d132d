"""The meters on a territory's loads and generators, before a solve and after it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distlav.areas.holding import Holding
from distlav.areas.territory import Territory
from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.verdicts import MeterStatus, Unused
from distlav.fit.scores import UNCHECKED, Scores
from distlav.linalg.gain import Gain
from distlav.meters.beliefs import Beliefs
from distlav.meters.readings import SWITCHED_OFF
from distlav.meters.units import UnitMeters
from distlav.results.data import MeterVerdicts


def unit_meters(territory: Territory) -> list[tuple[UnitMeters, slice]]:
    """For each area that has any: those, and where all its meters lie in the territory's."""
    return [
        (UnitMeters(area.grid, area.readings), rows)
        for area, rows in zip(territory.areas, territory.meters, strict=True)
        if area.readings.elements().any()
    ]


class UnitReadings:
    """One snapshot's. `value` and `sigma` are the territory's readings as the solve sees them."""

    def __init__(
        self, areas: Sequence[tuple[UnitMeters, slice]], value: Floats, sigma: Floats
    ) -> None:
        self._given, self._areas = (value, sigma), []
        self.value, self.sigma = (value.copy(), sigma.copy()) if areas else (value, sigma)
        for units, rows in areas:
            read = units.read(value[rows], sigma[rows])
            accepted = units.sift(read).accepted
            injections = units.injections(read, accepted)
            units.carry(injections, self.value[rows], self.sigma[rows])
            self._areas.append((units, rows, read, accepted, injections))

    def judge(
        self, holding: Holding, gain: Gain, scores: Scores | None, meters: MeterVerdicts
    ) -> None:
        """Replace what `meters` says of the injections by what follows for each unit's meter.

        Without `scores`, the variances come from the last factor of `gain`. Collective.
        """
        if scores is None and not any(holding.shard.world.all_gather(bool(self._areas))):
            return
        of_slots = gain.variances()[1] if scores is None else scores.variance
        if not self._areas:
            return
        scale, variance = holding.scale, holding.of_meters(of_slots, np.nan)
        for units, rows, read, accepted, injections in self._areas:
            carrier, own = rows.start + units.carrier, rows.start + units.position
            status = meters.status[carrier]
            found = Beliefs.of(meters.estimate[carrier] * scale[carrier], variance[carrier])
            in_fit = (status == MeterStatus.OK) | (status == MeterStatus.CRITICAL)
            outside = _without(found, Beliefs.of(injections.mean, injections.variance, in_fit))
            sifted = units.sift(read, outside, guilty=status == MeterStatus.BAD)
            # The solve's verdict on an injection stands, and with it those that went into it.
            settled = in_fit[units.tree]
            accepted = np.where(settled, accepted, sifted.accepted)
            if meters.cause is not None:  # what condemns an injection condemns all of its meters
                meters.cause[own] = np.where(read.known, meters.cause[carrier][units.tree], -1)
                accepted &= (meters.cause[own] < 0) | (status != MeterStatus.BAD)[units.tree]
            expected = units.expected(read, accepted, outside)
            mean, spread = np.where(
                expected.known | accepted,
                (expected.mean, expected.variance),
                (sifted.expected.mean, sifted.expected.variance),
            )
            expected = Beliefs(mean, spread)
            self._record(meters, own, read, accepted, expected, scale[own])
            self._leave_out(holding, meters, own, accepted & ~found.known[units.tree])

    def _record(
        self,
        meters: MeterVerdicts,
        own: Ints,
        read: Beliefs,
        accepted: Mask,
        expected: Beliefs,
        scale: Floats,
    ) -> None:
        best, gap = expected & Beliefs.of(read.mean, read.variance, accepted), read - expected
        checked = read.variance > UNCHECKED * gap.variance
        meters.estimate[own] = np.where(best.known, best.mean / scale, np.nan)
        normalised = np.sign(scale) * gap.mean / np.sqrt(gap.variance)
        judged = gap.known & (checked | ~accepted)
        meters.normalised_residual[own] = np.where(judged, normalised, np.nan)
        exact = self._given[1][own] == 0
        sound = np.where(checked | exact, MeterStatus.OK, MeterStatus.CRITICAL)
        meters.status[own] = np.where(accepted, sound, MeterStatus.BAD)

    def _leave_out(self, holding: Holding, meters: MeterVerdicts, own: Ints, unseen: Mask) -> None:
        value, sigma = (column[own] for column in self._given)
        cases = [np.isnan(value), sigma * abs(holding.scale[own]) >= SWITCHED_OFF]
        cases += [holding.unused[own] == Unused.BUS_IS_ISOLATED, unseen]
        reasons = [Unused.DID_NOT_REPORT, Unused.SWITCHED_OFF]
        reasons += [Unused.BUS_IS_ISOLATED, Unused.BUS_IS_UNOBSERVABLE]
        meters.reason[own] = np.select(cases, reasons, Unused.USED)
        meters.status[own[meters.reason[own] != Unused.USED]] = MeterStatus.UNUSED


def _without(found: Beliefs, reading: Beliefs) -> Beliefs:
    """What the rest of the grid says of a quantity, from an estimate that a reading went into."""
    redundancy = 1 - found.variance / reading.variance
    known = found.known & (redundancy > UNCHECKED)
    mean = reading.mean - (reading.mean - found.mean) / redundancy
    return Beliefs.of(mean, np.maximum(found.variance / redundancy, 1e-30), known)
