"""Meters as a control room has them: not everywhere, and each as good as its range allows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from distlav.core.arrays import Complexes
from distlav.meters.readings import Kind, Measurements
from distlav.simulation.circuit import Circuit
from distlav.simulation.metering import partial_metering, typical_power

_BULK_KV = 200.0
_SHARES = {"voltage": (0.5, 0.9), "bus": (0.6, 0.8), "from": (0.4, 0.9), "to": (0.4, 0.9)}
_PHASOR_SHARES = (0.05, 0.3)  # of the buses; as in the pairs above, below and from `_BULK_KV`
_VOLTAGE_SIGMAS = (0.005, 0.0025)
_OF_READING, _OF_RANGE = 0.01, 0.0025
_RANGE_KA = 1.0
_RANGES = (0.2, 2.0, 10.0)  # in `typical_power`: the least, without a base kV, and the most


def control_room_metering(
    circuit: Circuit, voltage: Complexes, types: Sequence[str], seed: int
) -> Measurements:
    """Meters without values, denser on the bulk grid, with sigmas that suit the given state."""
    grid, rng = circuit.grid, np.random.default_rng([seed, 3])
    bulk = (grid.buses.base_kv >= _BULK_KV).astype(int)
    at = {"from": grid.branches.from_bus, "to": grid.branches.to_bus}
    shares = {place: np.take(pair, bulk[at.get(place, ...)]) for place, pair in _SHARES.items()}
    shares["bus"][grid.buses.generation != 0] = 1
    meters = partial_metering(circuit, types, shares, rng)
    has_phasors = rng.random(len(bulk)) < np.take(_PHASOR_SHARES, bulk)
    if "va" in types:
        has_phasors[circuit.anchors] = True
    kept = np.isin(meters.kind, (Kind.VM, Kind.P, Kind.Q)) | has_phasors[meters.bus]
    meters = dataclasses.replace(meters.select(kept), id=None)

    # σ² = (1% of the reading)² + (0.25% of the range)², with the range √3 · kV · 1 kA
    least, usual, most = np.array(_RANGES) * typical_power(grid)
    full_range = np.sqrt(3) * grid.buses.base_kv[meters.bus] * _RANGE_KA / grid.base_mva
    full_range = np.where(full_range > 0, full_range.clip(least, most), usual)
    reading = np.nan_to_num(circuit.read(meters, voltage))
    sigma = np.select(
        [meters.kind == Kind.VM, np.isin(meters.kind, (Kind.P, Kind.Q))],
        [
            np.take(_VOLTAGE_SIGMAS, bulk[meters.bus]),
            np.hypot(_OF_READING * reading, _OF_RANGE * full_range) / meters.scale,
        ],
        meters.sigma,
    )
    return dataclasses.replace(meters, sigma=sigma)
