"""Why each bus that is not `ok` is not."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from distlav.core.arrays import Mask, Texts
from distlav.core.errors import name_some
from distlav.core.verdicts import BusStatus, MeterStatus, Unused
from distlav.meters.readings import AT_BUS
from distlav.results.data import Case, Estimate


def bus_reasons(result: Estimate) -> Texts:
    case, status, ground = result.whole_case(), result.buses.status, result.buses.ground
    reasons = np.full(len(status), "", object)
    reasons[status == BusStatus.ISOLATED] = "no closed branch joins it to a bus in service"
    reasons[~case.grid.buses.in_service] = "it is out of service"
    reasons[status > BusStatus.ISOLATED] = "the meters leave it open, so it rests on forecasts"
    doubtful = np.flatnonzero(status == BusStatus.DOUBTFUL)
    reasons[doubtful] = "the estimate did not converge"
    if ground is not None and result.converged:
        reasons[doubtful] = [case.reasons.get(key, "") for key in ground[doubtful].tolist()]
    blind = status == BusStatus.UNOBSERVABLE
    reasons[blind] = "too few meters tie it to the rest of the grid"
    for bus, lost in _lost_meters(case, blind).items():
        reasons[bus] += f", without {name_some(lost)}"
    return reasons


def _lost_meters(case: Case, buses: Mask) -> dict[int, list[str]]:
    """The bad and silent meters at some buses, or on a branch that leads to one."""
    readings, meters, branches = case.readings, case.meters, case.grid.branches
    lost: dict[int, dict[str, None]] = defaultdict(dict)
    if buses.any():
        gone = np.flatnonzero(
            (meters.status == MeterStatus.BAD) | (meters.reason == Unused.DID_NOT_REPORT)
        )
        near, branch = readings.bus[gone], readings.branch[gone]
        far = np.where(
            branch == AT_BUS, near, np.append(branches.from_bus + branches.to_bus, 0)[branch] - near
        )
        for bus in (near, far):
            at = gone[buses[bus]]
            for where, meter, name in zip(
                bus[buses[bus]].tolist(), at, readings.ids(at), strict=True
            ):
                cause = -1 if meters.cause is None else meters.cause[meter]
                lost[where][
                    f"meter {name}" if cause < 0 else f"the meters of '{case.causes[cause]}'"
                ] = None
    return {bus: list(names) for bus, names in lost.items()}
