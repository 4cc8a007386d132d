"""A stand-in for `pandapower.estimation.estimate`: change the import, and nothing else."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from distlav import estimator
from distlav.core.arrays import Complexes, Ints, Mask, texts
from distlav.core.errors import DistlavError, name_some, warn
from distlav.core.verdicts import (
    BUS_STATUS_NAMES,
    METER_STATUS_NAMES,
    UNUSED_REASONS,
    BusStatus,
    MeterStatus,
)
from distlav.grid.model import Grid
from distlav.io.grids import read_case
from distlav.io.pandapower.results import result_tables
from distlav.meters.readings import AT_BUS, Kind, Measurements, join
from distlav.result import Result
from distlav.results.data import Case

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["Outcome", "estimate"]

_METHODS = {"robust": "robust", "wls": "wls", "wls_with_zero_constraint": "wls", "lp": "lp"}
# pandapower's `irwls` and `opt` are told their loss by the argument `estimator`.
_METHODS_BY_LOSS = {"wls": "wls", "lav": "irls", "shgm": "shgm", "ql": "huber", "qc": "robust"}


class Outcome(dict[str, Any]):
    """pandapower's dictionary about a run, which is also true or false as the run's success."""

    def __bool__(self) -> bool:
        return bool(self["success"])


def estimate(
    net: pandapowerNet,
    algorithm: str = "robust",
    init: str = "flat",
    tolerance: float = 1e-6,
    maximum_iterations: int = 50,
    zero_injection: str | Iterable[int] | None = "aux_bus",
    fuse_buses_with_bb_switch: str | Iterable[int] | None = "all",
    debug_mode: bool = False,
    **opt_vars: Any,
) -> Outcome:
    """Estimate the state from `net.measurement`, and fill the net's `res_*_est` tables.

    the arguments are pandapower's, but the default `algorithm` rejects bad data; on clean data it
    gives what "wls" does. `net.res_measurement_est` gets a verdict on each measurement, and
    `net.res_bus_status_est` one on each bus. A run that fails leaves all these tables empty.
    docs/other-tools.md lists the differences from pandapower.
    """
    earlier = net.get("res_bus_est")
    _clear_results(net)
    method = _method(algorithm, opt_vars)
    if isinstance(fuse_buses_with_bb_switch, str) and fuse_buses_with_bb_switch != "all":
        raise DistlavError("fuse_buses_with_bb_switch must be 'all', None or a list of buses.")
    grid, readings = read_case(net)
    if readings is None:
        raise DistlavError("net.measurement is empty. Fill it with pandapower.create_measurement.")

    metered = np.isin(np.arange(len(grid.buses)), readings.bus[_injections(readings)])
    # Nets made for estimation often leave out the loads, so a meter shows that there may be one.
    buses = dataclasses.replace(grid.buses, passive=grid.buses.passive & ~metered)
    grid = dataclasses.replace(grid, buses=buses)
    zeros = _exact_zeros(grid, _zero_buses(net, grid, metered, zero_injection))
    result = estimator.estimate(
        grid,
        join([readings, zeros]),
        method=method,
        start=_start(net, grid, init, earlier),
        tolerance=tolerance,
        max_iterations=maximum_iterations,
    )
    if result.converged:
        _write_results(net, result)
    return Outcome(
        success=result.converged,
        num_iterations=result.summary.steps,
        objective_function_value=result.summary.objective,
        time=f"{datetime.now():%Y-%m-%d %H:%M:%S}",
    )


def _clear_results(net: pandapowerNet) -> None:
    for name in list(net):
        if name.startswith("res_") and name.endswith("_est"):
            net[name] = pd.DataFrame(net[name]).iloc[:0].copy()


def _method(algorithm: str, options: dict[str, Any]) -> str:
    # Angles are always calculated, which is all that pandapower 2's argument could ask for.
    if ignored := sorted(options.keys() - {"estimator", "calculate_voltage_angles"}):
        warn(f"the argument {name_some(ignored)} has no effect in distlav.")
    if algorithm in ("irwls", "opt"):
        loss = str(options.get("estimator", "wls")).lower()
        if loss not in _METHODS_BY_LOSS:
            raise DistlavError(
                f"there is no estimator {loss!r}. Use {', '.join(_METHODS_BY_LOSS)}."
            )
        return _METHODS_BY_LOSS[loss]
    if algorithm not in _METHODS:
        known = ", ".join([*_METHODS, "irwls", "opt"])
        raise DistlavError(f"distlav has no algorithm {algorithm!r}. Use one of {known}.")
    return _METHODS[algorithm]


def _start(
    net: pandapowerNet, grid: Grid, init: str, earlier: pd.DataFrame | None
) -> Complexes | None:
    if init not in ("flat", "slack", "results"):
        raise DistlavError(f"there is no init {init!r}. Use flat, slack or results.")
    for table in (net.res_bus, earlier) if init == "results" else ():
        if table is not None and table.vm_pu.notna().any():
            polar = table[["vm_pu", "va_degree"]].reindex(net.bus.index).to_numpy(float)
            start = np.full(len(grid.buses), np.nan, complex)
            start[: len(polar)] = polar[:, 0] * np.exp(1j * np.radians(polar[:, 1]))
            return start
    return None  # a cold start carries the slack's angle across transformers by itself


def _injections(readings: Measurements) -> Mask:
    is_power = np.isin(readings.kind, (Kind.P, Kind.Q))
    return is_power & (readings.branch == AT_BUS) & np.isfinite(readings.value + readings.sigma)


def _zero_buses(
    net: pandapowerNet, grid: Grid, metered: Mask, choice: str | Iterable[int] | None
) -> Ints:
    """The buses to hold at zero. The estimator holds star points and open ends by itself."""
    buses = grid.buses
    if choice is not None and not isinstance(choice, str):
        labels = list(choice)
        if unknown := [label for label in labels if label not in net.bus.index]:
            raise DistlavError(f"zero_injection names {name_some(unknown)}, not in net.bus.")
        return np.unique(net.bus.index.get_indexer(labels))
    powerless = (buses.load == 0) & ~buses.regulated
    rules: dict[str | None, Mask | bool]
    rules = {None: False, "aux_bus": False, "no_inj_bus": buses.passive}
    rules |= {"zero_pwr_bus": powerless, "auto": powerless}  # "auto" in pandapower 2
    if choice not in rules:
        known = "aux_bus, no_inj_bus, zero_pwr_bus, None or a list of buses"
        raise DistlavError(f"there is no zero_injection {choice!r}. Use {known}.")
    return np.flatnonzero(~metered & ~buses.internal & buses.in_service & rules[choice])


def _exact_zeros(grid: Grid, buses: Ints) -> Measurements:
    bus = np.tile(buses, 2)
    return Measurements(
        kind=np.repeat([Kind.P, Kind.Q], len(buses)),
        bus=bus,
        branch=np.full(len(bus), AT_BUS),
        value=np.zeros(len(bus)),
        sigma=np.zeros(len(bus)),
        scale=np.full(len(bus), 1 / grid.base_mva),
        id=texts(f"zero injection {name}" for name in grid.buses.id[bus]),
    )


def _metered_injections(case: Case) -> Complexes:
    """Each bus's injection as its good meters give it, weighted by inverse variance."""
    readings, size = case.readings, len(case.grid.buses)
    good = _injections(readings) & (case.meters.status != MeterStatus.BAD)
    injection = np.full(size, complex(np.nan, np.nan))
    for part, kind in ((injection.real, Kind.P), (injection.imag, Kind.Q)):
        meters = readings.select(good & (readings.kind == kind))
        weight = 1 / np.maximum(meters.sigma, 1e-30) ** 2
        weighted = np.bincount(meters.bus, weight * meters.value * meters.scale, size)
        part[meters.bus] = weighted[meters.bus] / np.bincount(meters.bus, weight)[meters.bus]
    return injection


def _write_results(net: pandapowerNet, result: Result) -> None:
    case, buses = result.case, result.buses
    assert case is not None  # only other MPI ranks lack it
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
