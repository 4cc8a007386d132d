"""What speaks for each cause, over all ranks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.outcome import Fit
from distlav.fit.problem import Problem
from distlav.meters.sites import POWER
from distlav.screening.corrections import condemned_by, equipment_of
from distlav.screening.ids import find_sites

_LARGEST_MISFIT = 1e9  # of one meter, which keeps the sums in range


class Evidence(NamedTuple):
    chi_squared: float
    meters: int
    metered_ends: int  # of a branch
    power: complex  # that a branch's meters read, or that a bus injects


def weigh(problem: Problem, fit: Fit, causes: Sequence[Cause]) -> tuple[list[Evidence], Ints]:
    """Return also, for each slot, the applied cause that it has a part in, or −1. Collective."""
    snapshot, shard = problem.snapshot, problem.shard
    if not causes:
        return [], np.broadcast_to(np.int32(-1), snapshot.live.shape)
    assert fit.scores is not None
    of_slots, sums = np.full(snapshot.live.shape, -1, np.int32), np.zeros((len(causes), 6))
    value = snapshot.given_values()
    slots_of = _Slots(problem, causes, shard.filled & np.isfinite(value))
    for k, cause in reversed(list(enumerate(causes))):
        slots = slots_of(cause)
        if k < len(fit.causes):
            of_slots.ravel()[slots] = k
        misfit = np.minimum(fit.scores.normalised.ravel()[slots] ** 2, _LARGEST_MISFIT)
        sums[k, :2] = misfit.sum(), len(slots)
        if cause.of_branch:
            slots = slots[(slots % 2 == 0) & (shard.sites.form[slots // 2] == POWER)]
            sums[k, 2:4] = len(slots), abs(value.take(slots)).sum()
        elif cause.fault == Fault.INJECTION and len(slots):
            sums[k, 4:] = problem.state.predicted[slots[0] // 2]
    totals = shard.add_up(sums.ravel(), np.arange(sums.size), sums.size).reshape(sums.shape)
    return [
        Evidence(cause.evidence, cause.meters, int(ends), flow / max(ends, 1))
        if cause.of_branch
        else Evidence(misfit, int(meters), 0, complex(p, q))
        for cause, (misfit, meters, ends, flow, p, q) in zip(causes, totals.tolist(), strict=True)
    ], of_slots


class _Slots:
    """Finds a cause's own meters on this rank."""

    def __init__(self, problem: Problem, causes: Sequence[Cause], reporting: Mask) -> None:
        self._shard, snapshot = problem.shard, problem.snapshot
        self._equipment = equipment = equipment_of(snapshot)
        self._condemned = np.flatnonzero(condemned_by(snapshot, causes))
        self._reporting = reporting
        concerned = np.isin(equipment.branches.key, [c.key for c in causes if c.of_branch])
        terms = np.flatnonzero(concerned[equipment.terms.branch])
        terms = terms[problem.shard.sites.is_flow[equipment.terms.site[terms]]]
        self._flows = equipment.terms.site[terms]
        self._branch = equipment.branches.key[equipment.terms.branch[terms]]

    def __call__(self, cause: Cause) -> Ints:
        if cause.of_group:
            keys = self._equipment.station if cause.of_station else self._equipment.device
            return self._condemned[keys.ravel()[self._condemned] == cause.key]
        if cause.of_branch:
            sites = self._flows[self._branch == cause.key]
        else:
            sites = find_sites(self._shard, np.array([cause.site]))[0]
        slots = (2 * sites[:, None] + np.arange(2))[self._reporting[sites]]
        return slots[slots % 2 == 1] if cause.fault == Fault.SHUNT else slots
