"""The standard deviations of the areas' exchanges and of the branches' flows, in one pass."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.core.arrays import Floats
from distlav.linalg.gain import Gain
from distlav.results.data import BusEstimates
from distlav.results.flow_sigmas import flow_sigmas
from distlav.results.phase_sigmas import with_coupled_flows
from distlav.results.uncertainty import interchange_sigmas

Measure = Callable[[Holding, Gain], Floats]  # takes standard deviations from the last factor


def power_sigmas(
    areas: list[Area], buses: BusEstimates, apply: Callable[[Measure], Floats]
) -> tuple[dict[tuple[int, int], tuple[float, float]], Floats]:
    """`apply` hands a measure the factor, or factors, of the estimate. Collective."""
    pairs: list[tuple[int, int]] = []

    def measure(holding: Holding, gain: Gain) -> Floats:
        exchanges = interchange_sigmas(holding, areas, gain, buses.voltage)
        pairs[:] = exchanges
        flows = flow_sigmas(holding, areas, gain, buses.voltage_in_piece)
        flows = with_coupled_flows(holding, areas, gain, buses.voltage_in_piece, flows)
        return np.concatenate([np.ravel(list(exchanges.values())), flows.ravel()])

    of_pairs, of_flows = np.split(apply(measure), [2 * len(pairs)])
    exchanges = {pair: (p, q) for pair, (p, q) in zip(pairs, of_pairs.reshape(-1, 2), strict=True)}
    return exchanges, of_flows.reshape(-1, 2, 4)
