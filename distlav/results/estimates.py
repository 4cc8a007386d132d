"""From the verdicts on a shard's nodes and slots to estimates of its areas' buses and meters."""

from __future__ import annotations

import numpy as np

from distlav.areas.holding import Holding
from distlav.core.arrays import Floats
from distlav.core.verdicts import BusStatus, MeterStatus, Unused
from distlav.meters.readings import SWITCHED_OFF, wrap_angles
from distlav.observability.pieces import UNKNOWN
from distlav.results.data import BusEstimates, MeterVerdicts
from distlav.trust.assessment import NodeVerdicts, SlotVerdicts


def bus_estimates(holding: Holding, nodes: NodeVerdicts) -> BusEstimates:
    """Of the territory's buses. Far ones are left as if isolated."""

    def of_buses(of_nodes: np.ndarray, if_isolated: float) -> np.ndarray:
        last = np.array([if_isolated], of_nodes.dtype)
        return np.concatenate([of_nodes, last]).take(holding.node_of_bus)

    voltage, piece = of_buses(nodes.voltage, np.nan), of_buses(nodes.piece, UNKNOWN)
    status = of_buses(nodes.status, BusStatus.ISOLATED)
    placed = status <= BusStatus.DOUBTFUL
    return BusEstimates(
        position=np.arange(len(status)),
        voltage=np.where(placed, voltage, np.nan),
        vm_sigma=np.where(piece == UNKNOWN, np.nan, of_buses(nodes.sigma[:, 0], np.nan)),
        va_sigma=np.where(placed, of_buses(nodes.sigma[:, 1], np.nan), np.nan),
        status=status,
        piece=piece,
        voltage_in_piece=voltage,
    )


def meter_estimates(
    holding: Holding, slots: SlotVerdicts, value: Floats, sigma: Floats
) -> MeterVerdicts:
    """Of the territory's meters, which read `value` with `sigma`."""
    scale, status = holding.scale, holding.of_meters(slots.status, MeterStatus.UNUSED)
    estimate = holding.of_meters(slots.estimate, np.nan)
    normalised = holding.of_meters(slots.normalised, np.nan)
    np.negative(normalised, out=normalised, where=scale < 0)

    reason = np.zeros_like(holding.unused)
    unused = np.flatnonzero(status == MeterStatus.UNUSED.value)
    reason[unused] = holding.unused[unused]
    estimate[unused[reason[unused] == Unused.BRANCH_IS_OPEN]] = 0
    reason[unused[reason[unused] == Unused.USED]] = Unused.BUS_IS_UNOBSERVABLE
    reason[unused[sigma[unused] * abs(scale[unused]) >= SWITCHED_OFF]] = Unused.SWITCHED_OFF
    reason[unused[np.isnan(value[unused])]] = Unused.DID_NOT_REPORT

    estimate /= scale
    return MeterVerdicts(wrap_angles(estimate, holding.kind, scale), normalised, status, reason)
