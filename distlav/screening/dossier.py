"""What a rank tells those that search among its nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlav.core.arrays import Ints
from distlav.core.causes import Cause
from distlav.fit.scores import Scores
from distlav.parallel.atlas import Atlas
from distlav.pockets.region import (
    ACCEPTED,
    CONDEMNED,
    EXACT,
    REJECTED,
    ZERO_INJECTION,
    Region,
)
from distlav.screening.corrections import branch_terms, condemned_by, equipment_of
from distlav.screening.ids import site_ids, slot_ids
from distlav.screening.inquiry import Inquiry
from distlav.screening.suspects import Suspects


class Dossier:
    def __init__(
        self,
        inquiry: Inquiry,
        scores: Scores,
        causes: Sequence[Cause],
        suspects: Suspects,
        copies: Ints,
    ) -> None:
        self._inquiry, self._scores, snapshot = inquiry, scores, inquiry.problem.snapshot
        self._copies, self._merit = copies, np.zeros(snapshot.live.shape)
        self._merit.ravel()[suspects.slots] = suspects.merit
        self._rarity = suspects.rarity
        self._verdict = snapshot.live * np.uint8(REJECTED) - scores.accepted * np.uint8(
            REJECTED - ACCEPTED
        )
        if causes:
            self._verdict[condemned_by(snapshot, causes)] = CONDEMNED
        # The meters on an open branch are in no fit, but speak of whether it is open.
        idle, misfit = snapshot.idle_misfits
        self._verdict.ravel()[idle] = np.where(misfit > inquiry.limit, REJECTED, ACCEPTED)

    def region(self, atlas: Atlas, numbers: Ints) -> Region:
        problem, filed = self._inquiry.problem, self._inquiry.filed
        shard, snapshot, state = filed.shard, problem.snapshot, problem.state
        nodes, equipment = atlas.local(numbers), equipment_of(filed)
        which, site_count = atlas.sites_at(nodes)
        sites = shard.sites.select(which)

        def here(of_slots: np.ndarray) -> np.ndarray:
            # `take` is the quicker, but would first copy all of a broadcast array.
            return of_slots.take(which, axis=0) if of_slots.flags.contiguous else of_slots[which]

        value, sigma, verdict = (
            here(state.currents.value),
            here(snapshot.sigma),
            here(self._verdict),
        )
        if len(snapshot.idle_misfits[0]):
            site, slot = np.nonzero((verdict > 0) & ~here(snapshot.live))
            slots, *read = snapshot.aside
            places = np.searchsorted(slots, 2 * which[site] + slot)
            value[site, slot], sigma[site, slot] = (column[places] for column in read)
        if len(copies := self._copies):
            copies = copies[np.isin(copies[:, 0] // 2, which)]
        zero = sites.is_injection[:, None] & (value == 0)
        return Region(
            number=numbers,
            voltage=state.voltage[nodes],
            node_variance=self._scores.node_variance[nodes],
            is_conductor=shard.nodes.is_conductor[nodes],
            site_count=site_count,
            sites=replace(sites, node=shard.nodes.number[sites.node].astype(np.uint32)),
            id=site_ids(shard, which),
            rarity=self._rarity[sites.role],
            station=here(equipment.station),
            device=here(equipment.device),
            linear=state.currents.linear[which],
            value=value,
            sigma=sigma,
            trace=here(snapshot.trace),
            variance=here(self._scores.variance),
            merit=here(self._merit),
            verdict=verdict,
            nature=here(snapshot.exact.mask)
            * np.where(zero, np.uint8(ZERO_INJECTION), np.uint8(EXACT)),
            terms=branch_terms(filed, which),
            copies=slot_ids(shard, copies.ravel()).reshape(-1, 2),
        )
