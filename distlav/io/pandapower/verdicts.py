"""An estimate, with its verdicts on buses and measurements, written into a net."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distlav.core.arrays import Complexes, Mask
from distlav.core.errors import name_some, warn
from distlav.core.verdicts import (
    BUS_STATUS_NAMES,
    METER_STATUS_NAMES,
    UNUSED_REASONS,
    BusStatus,
    MeterStatus,
)
from distlav.io.pandapower.results import result_tables
from distlav.meters.readings import AT_BUS, Kind, Measurements
from distlav.results.data import Case, Estimate

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def clear_results(net: pandapowerNet) -> None:
    for name in list(net):
        if name.startswith("res_") and name.endswith("_est"):
            net[name] = pd.DataFrame(net[name]).iloc[:0].copy()


def injection_meters(readings: Measurements) -> Mask:
    is_power = np.isin(readings.kind, (Kind.P, Kind.Q))
    return is_power & (readings.branch == AT_BUS) & np.isfinite(readings.value + readings.sigma)


def _metered_injections(case: Case) -> Complexes:
    """Each bus's injection as its good meters give it, weighted by inverse variance."""
    readings, size = case.readings, len(case.grid.buses)
    good = injection_meters(readings) & (case.meters.status != MeterStatus.BAD)
    injection = np.full(size, complex(np.nan, np.nan))
    for part, kind in ((injection.real, Kind.P), (injection.imag, Kind.Q)):
        meters = readings.select(good & (readings.kind == kind))
        weight = 1 / np.maximum(meters.sigma, 1e-30) ** 2
        weighted = np.bincount(meters.bus, weight * meters.value * meters.scale, size)
        part[meters.bus] = weighted[meters.bus] / np.bincount(meters.bus, weight)[meters.bus]
    return injection


def write_results(net: pandapowerNet, result: Estimate) -> None:
    """Fill the net's `res_*_est` tables, if the estimate converged."""
    if not result.converged:
        return
    case, buses = result.whole_case(), result.buses
    tables = result_tables(net, case.grid, result.voltage, _metered_injections(case))
    rows, own = slice(len(net.measurement)), slice(len(net.bus))
    verdicts = {
        "estimate": case.meters.estimate[rows],
        "residual": case.meters.residual[rows],
        "normalised_residual": case.meters.normalised_residual[rows],
        "status": METER_STATUS_NAMES[case.meters.status[rows]],
        "reason": UNUSED_REASONS[case.meters.reason[rows]],
    }
    trust = {
        "status": BUS_STATUS_NAMES[buses.status[own]],
        "vm_sigma_pu": buses.vm_sigma[own],
        "va_sigma_degree": np.degrees(buses.va_sigma[own]),
    }
    tables["measurement"] = pd.DataFrame(verdicts, net.measurement.index)
    tables["bus_status"] = pd.DataFrame(trust, net.bus.index)
    for name, table in tables.items():
        net[f"res_{name}_est"] = table
    if len(unseen := net.bus.index[buses.status[own] == BusStatus.UNOBSERVABLE]):
        warn(f"the measurements do not determine bus {name_some(unseen)}; its results are NaN.")
