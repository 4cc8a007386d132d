"""Where a solve starts."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.parallel.shard import Shard

_PLAUSIBLE = 0.8, 1.2  # per unit; a start need not follow a meter further than this
_CREDIBLE = 0.1, 10  # per unit; a given voltage outside these counts as a gap
_MEDIAN_ROUNDS = 8


def first_voltages(shard: Shard, value: Floats, live: Mask, given: Complexes | None) -> Complexes:
    """The given voltages with their gaps filled, or else a cold start. Collective."""
    if given is None:
        voltage = _cold(shard, value, live)
    else:
        known = (abs(given) > _CREDIBLE[0]) & (abs(given) < _CREDIBLE[1])
        gaps = shard.count(~known)
        voltage = _fill(shard, _cold(shard, value, live), given, known) if gaps else given.copy()
    _close_switches(shard, voltage)
    return voltage


def _cold(shard: Shard, value: Floats, live: Mask) -> Complexes:
    """No-load angles, and measured magnitudes where they are plausible."""
    sites, meters = shard.sites, shard.sites.voltages
    reading = value[meters, 0]
    plausible = (reading > _PLAUSIBLE[0]) & (reading < _PLAUSIBLE[1]) & live[meters, 0]
    # Across a feeder's short lines, the meters' noise would stand for enormous currents.
    plausible &= ~shard.nodes.is_conductor[sites.anchor[meters]]
    magnitude = np.ones(shard.size)
    magnitude[sites.anchor[meters[plausible]]] = reading[plausible]
    shard.refresh(magnitude)
    return magnitude * shard.nodes.no_load_phasor


def _close_switches(shard: Shard, voltage: Complexes) -> None:
    """Let no current flow in the switches: give each switch node its bus's voltage. Collective."""
    sites, is_switch = shard.sites, shard.nodes.is_switch
    if shard.count(is_switch):
        entries = np.flatnonzero(is_switch[sites.node])
        site = np.searchsorted(sites.start, entries, side="right") - 1
        switch, bus = sites.node[entries], sites.anchor[site]
        same_phase = (
            abs(np.diff(shard.nodes.no_load_phasor[np.stack([switch, bus])], axis=0)[0]) < 1e-3
        )
        voltage[switch[same_phase]] = voltage[bus[same_phase]]
        shard.refresh(voltage)


def _fill(shard: Shard, cold_start: Complexes, given: Complexes, known: Mask) -> Complexes:
    """Turn each gap's cold start as a neighbour's is turned."""
    turn = np.where(known, given, 1) / cold_start
    sites = shard.sites
    while shard.count(~known):
        links = np.flatnonzero(sites.touching(~known))
        near = sites.select(links)
        anchor, node = np.repeat(near.anchor, near.lengths)[near.linked], near.node[near.linked]
        a, b = np.r_[anchor, node], np.r_[node, anchor]
        fills = ~known[a] & known[b] & shard.nodes.owned[a]
        if not shard.count(fills):
            break
        turn[a[fills]], known[a[fills]] = turn[b[fills]] / abs(turn[b[fills]]), True
        shard.refresh(turn)
        shard.refresh(known)
    return cold_start * np.where(known, turn, 1)


def align(shard: Shard, voltage: Complexes, sites: Ints, residual: Floats) -> bool:
    """Turn each island by the circular median of its angle residuals; false if none. Collective."""
    if not shard.world.count(len(sites)):
        return False
    island = shard.nodes.island[shard.sites.anchor[sites]]
    turning = np.unique(np.concatenate(shard.world.all_gather_rows(np.unique(island))))
    group, points = np.searchsorted(turning, island), np.exp(1j * residual)
    count, weight = len(turning), np.ones(len(sites))
    for _ in range(_MEDIAN_ROUNDS):  # Weiszfeld's iteration, from the mean
        pulls = np.r_[weight * points.real, weight * points.imag]
        x, y = shard.add_up(pulls, np.r_[group, group + count], 2 * count).reshape(2, -1)
        centre = np.exp(1j * np.arctan2(y, x))
        weight = 1 / (abs(points - centre[group]) + 1e-2)
    affected = np.isin(shard.nodes.island, turning)
    voltage[affected] *= centre[np.searchsorted(turning, shard.nodes.island[affected])]
    return True
