"""One rank's readings of one moment, and what follows from them alone."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit.vague import without_vague_buses
from distlav.fit.weights.damping import trace_weights
from distlav.fit.weights.exact import ExactRows
from distlav.linalg.gain import Gain
from distlav.meters.readings import SWITCHED_OFF
from distlav.meters.sites import CURRENT, POWER, VOLTAGE, Role
from distlav.observability.pieces import Observation, in_dead_island, observe
from distlav.parallel.shard import Shard

_ROUGH = 1e-3  # per unit
_LARGEST_READING = 1e9  # per unit; keeps squares of absurd readings finite
_NOTHING_ASIDE = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Arrays over meters are (sites, 2), in per unit."""

    shard: Shard
    value: Floats
    aside: tuple[Ints, Floats, Floats]  # slots, values and sigmas of readings that take no part
    reporting: Mask
    observation: Observation  # its `usable` marks the meters that take part
    live: Mask  # the usable meters that this rank counts
    exact: ExactRows
    trace: Floats  # see damping.py
    is_power: Mask
    sample: Ints  # enough of the live, noisy slots to take a scale from
    typical_power: float
    fine_scale: float  # nine meters in ten have a larger σ / ‖H‖₂
    meters_at_nodes: Ints  # the live ones, on all ranks, that touch each node
    meters_by_role: Ints  # the live, noisy ones on all ranks
    meter_count: int  # of the live meters on all ranks
    node_count: int
    curtailed: bool = False  # by `vague.py`, so that `observation` depends on the sigmas too

    @classmethod
    def take(
        cls, shard: Shard, gain: Gain, value: Floats, sigma: Floats, last: Snapshot | None = None
    ) -> Snapshot:
        """NaN means that a meter did not report. Collective.

        What follows from the meters and their sigmas is taken from `last`, if those are the same.
        """
        reporting = shard.filled & ~np.isnan(value) & (sigma < SWITCHED_OFF)
        reporting[shard.sites.idle] = False
        reporting[in_dead_island(shard, value, reporting)] = False
        if last is not None and (last.curtailed or shard.count(reporting != last.reporting)):
            last = None
        observation = observe(shard, gain, reporting) if last is None else last.observation
        if last is None or shard.count((sigma != last.exact.true_sigma) & observation.usable):
            last = cls._without_values(shard, gain, reporting, observation, sigma)
        slots = np.flatnonzero(shard.filled > last.usable)
        slots = slots[~np.isnan(value.take(slots))]
        aside = slots, value.take(slots), sigma.take(slots)
        value = _within_bounds(value.ravel(), reporting.ravel())
        typical = max(_typical_power(shard, value, last.sample), last.exact.typical_power_sigma)
        return dataclasses.replace(
            last, shard=shard, value=value, aside=aside, typical_power=typical
        )

    @classmethod
    def _without_values(
        cls, shard: Shard, gain: Gain, reporting: Mask, observation: Observation, sigma: Floats
    ) -> Snapshot:
        exact = ExactRows.among(shard, gain, observation, sigma)
        firm = without_vague_buses(shard, gain, observation, exact)
        if curtailed := firm is not observation:
            observation, exact = firm, ExactRows.among(shard, gain, firm, sigma)
        live = observation.usable & shard.counted[:, None]
        noisy = live > exact.mask
        sample = shard.sample[noisy.ravel()[shard.sample]]
        by_role = [np.count_nonzero(noisy[shard.sites.role == role.value]) for role in Role]
        scales = exact.working_sigma.ravel()[sample] / shard.sites.norm.ravel()[sample]
        return cls(
            shard=shard,
            value=np.broadcast_to(0.0, live.shape),
            aside=_NOTHING_ASIDE,
            reporting=reporting,
            observation=observation,
            live=live,
            exact=exact,
            trace=trace_weights(shard, exact.working_sigma, live, exact.kappa),
            is_power=np.repeat(shard.sites.form == POWER, 2).reshape(-1, 2),
            sample=sample,
            fine_scale=shard.quantile(scales, 0.1, 1),
            typical_power=1.0,
            meters_at_nodes=shard.add_to_nodes(live[:, 0] + live[:, 1] * 1).astype(np.int32),
            meters_by_role=shard.world.total(np.array(by_role)),
            meter_count=shard.count(live),
            node_count=shard.count(shard.nodes.owned),
            curtailed=curtailed,
        )

    @property
    def usable(self) -> Mask:
        return self.observation.usable

    @property
    def sigma(self) -> Floats:
        """The sigmas that fits work with, which exact rows have too."""
        return self.exact.working_sigma

    @property
    def rough(self) -> float:
        """After a step δ this small, the next would not change a verdict: rows bend by ‖H‖₂ δ²."""
        return min(_ROUGH, self.fine_scale**0.5)

    def given(self) -> tuple[Floats, Floats]:
        """The values and sigmas that it was taken from, also of meters that take no part."""
        sigma = np.where(self.usable, self.exact.true_sigma, np.inf)
        sigma.put(self.aside[0], self.aside[2])
        return self.given_values(), sigma

    def given_values(self) -> Floats:
        value = np.where(self.usable, self.value, np.nan)
        value.put(*self.aside[:2])
        return value

    def restricted(self, part: Shard, nodes: Ints, sites: Ints) -> Snapshot:
        """The same readings on a part of the shard, which floats free of the rest. Collective."""
        live, whole = self.live.take(sites, axis=0), self.observation
        value, exact = self.value.take(sites, axis=0), self.exact.restricted(sites)
        floating = np.zeros((len(nodes), 2), bool)
        return Snapshot(
            shard=part,
            value=value,
            aside=_NOTHING_ASIDE,
            reporting=live,
            observation=Observation(
                live, whole.piece[nodes], whole.placed[nodes], floating, whole.has_frame[nodes]
            ),
            live=live,
            exact=exact,
            trace=self.trace.take(sites, axis=0),
            is_power=self.is_power.take(sites, axis=0),
            sample=np.flatnonzero(live),
            typical_power=self.typical_power,
            fine_scale=self.fine_scale,
            meters_at_nodes=self.meters_at_nodes[nodes],
            meters_by_role=self.meters_by_role,
            meter_count=part.count(live),
            node_count=part.count(part.nodes.owned),
        )

    @cached_property
    def exact_injections(self) -> Ints:
        """Their slots, with those of the ones that are all but exact."""
        tight = self.exact.mask.copy()
        tight[self.exact.held] = True
        slots = np.flatnonzero(tight)
        return slots[self.shard.sites.is_injection[slots // 2] & self.is_power.take(slots)]

    @cached_property
    def idle_misfits(self) -> tuple[Ints, Floats]:
        """The slots of the noisy meters on open branches, and their misfits (z / σ)²."""
        shard, sites = self.shard, self.aside[0] // 2
        idle = shard.counted[sites] & np.isin(sites, shard.sites.idle)
        slots, value, sigma = self.aside[0][idle], self.aside[1][idle], self.aside[2][idle]
        is_size = (slots % 2 == 0) | self.is_power.ravel()[slots]  # no current, so no angle
        noisy = is_size & np.isfinite(value) & (sigma > 0) & (sigma < SWITCHED_OFF)
        return slots[noisy], (value[noisy] / sigma[noisy]) ** 2

    def plausibility(self, slots: Ints) -> Floats:
        """From 0 to 1: how ordinary a reading is, before any other is looked at."""
        return _plausibility(self.value.ravel(), self.shard.sites.form, slots, self.typical_power)


def _typical_power(shard: Shard, value: Floats, sample: Ints) -> float:
    """Where no power is read, the currents stand in. Collective."""
    form, size = shard.sites.form[sample // 2], abs(value.take(sample))
    of_powers = shard.quantile(size[form == POWER], 0.6, 0)
    return of_powers or shard.quantile(size[(form == CURRENT) & (sample % 2 == 0)], 0.6, 1)


@kernel
def _plausibility(value: Floats, form: Ints, slots: Ints, typical_power: float) -> Floats:
    plausibility = np.empty(len(slots))
    for k, m in enumerate(slots):
        size = 10 * (value[m] - 1) if form[m // 2] <= VOLTAGE else value[m] / typical_power
        plausibility[k] = 1 / (1 + size**2) if form[m // 2] == POWER or m % 2 == 0 else 1.0
    return plausibility


@kernel
def _within_bounds(value: Floats, reporting: Mask) -> Floats:
    bounded = np.empty(len(value))
    for m in range(len(value)):
        reading = min(max(value[m], -_LARGEST_READING), _LARGEST_READING)
        bounded[m] = reading if reporting[m] else 0.0
    return bounded.reshape(-1, 2)
