"""A stand-in for `pandapower.estimation`: change the import, and nothing else."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from distlav.core.arrays import Complexes, Ints, Mask, texts
from distlav.core.errors import DistlavError, name_some, warn
from distlav.core.verdicts import (
    MeterStatus,
)
from distlav.estimator import Estimator
from distlav.grid.model import Grid
from distlav.io.grids import read_case
from distlav.io.pandapower.verdicts import clear_results, injection_meters, write_results
from distlav.meters.readings import AT_BUS, Kind, Measurements, join

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["Outcome", "chi2_analysis", "estimate", "remove_bad_data"]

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

    The arguments are pandapower's, but the default `algorithm` rejects bad data; on clean data it
    gives what "wls" does. `net.res_measurement_est` gets a verdict on each measurement, and
    `net.res_bus_status_est` one on each bus. A run that fails leaves all these tables empty.
    docs/other-tools.md lists the differences from pandapower.
    """
    problem = _NetProblem(net, init, tolerance, maximum_iterations, zero_injection)
    if isinstance(fuse_buses_with_bb_switch, str) and fuse_buses_with_bb_switch != "all":
        raise DistlavError("fuse_buses_with_bb_switch must be 'all', None or a list of buses.")
    result = problem.estimator(_method(algorithm, opt_vars)).solve(start=problem.start)
    write_results(net, result)
    return Outcome(
        success=result.converged,
        num_iterations=result.summary.steps,
        objective_function_value=result.summary.objective,
        time=f"{datetime.now():%Y-%m-%d %H:%M:%S}",
    )


def chi2_analysis(
    net: pandapowerNet,
    init: str = "flat",
    tolerance: float = 1e-6,
    maximum_iterations: int = 10,
    calculate_voltage_angles: bool = True,
    chi2_prob_false: float = 0.05,
) -> bool | None:
    """Return whether least squares finds bad data, or None if it fails. Fills `res_*_est`."""
    if not 0 < chi2_prob_false < 1:
        raise DistlavError(f"chi2_prob_false cannot be {chi2_prob_false}. Give 0 to 1, as in 0.05.")
    problem = _NetProblem(net, init, tolerance, maximum_iterations)
    result = problem.estimator("wls").solve(start=problem.start)
    write_results(net, result)
    failed = bool(result.summary.chi_squared.p_value < chi2_prob_false)
    return failed if result.converged else None


def remove_bad_data(
    net: pandapowerNet,
    init: str = "flat",
    tolerance: float = 1e-6,
    maximum_iterations: int = 10,
    calculate_voltage_angles: bool = True,
    rn_max_threshold: float = 3.0,
) -> bool:
    """Drop rows of `net.measurement` until no normalised residual is over the threshold.

    Returns whether that succeeded; if not, no row is dropped. `res_*_est` get the estimate from the
    rest, and `res_measurement_est` lists the dropped rows as `bad`.
    """
    if not rn_max_threshold > 0:
        raise DistlavError(f"rn_max_threshold cannot be {rn_max_threshold}. Give one above 0.")
    problem = _NetProblem(net, init, tolerance, maximum_iterations)
    rows, sigma = len(net.measurement), problem.readings.sigma.copy()
    # Gross errors go first and together: in least squares they would hide each other.
    result = problem.estimator("robust").solve(start=problem.start)
    meters = result.whole_case().meters
    within = abs(meters.normalised_residual) <= rn_max_threshold
    dropped = ((meters.status == MeterStatus.BAD) & ~within)[:rows]
    least_squares = problem.estimator("wls")
    while result.converged:
        sigma[:rows][dropped] = np.inf
        result = least_squares.solve(sigmas=sigma, start=result)
        residual = result.whole_case().meters.normalised_residual[:rows]
        size = np.where(dropped, 0, np.nan_to_num(abs(residual)))
        if size.max() <= rn_max_threshold:
            break
        dropped[size.argmax()] = True
    write_results(net, result)
    if result.converged:
        net.res_measurement_est.loc[dropped, ["status", "reason"]] = "bad", ""
        net["measurement"] = net.measurement[~dropped].copy()
    return result.converged


class _NetProblem:
    """A net's grid and meters, under pandapower's arguments. Empties its earlier results."""

    def __init__(
        self,
        net: pandapowerNet,
        init: str,
        tolerance: float,
        maximum_iterations: int,
        zero_injection: str | Iterable[int] | None = "aux_bus",
    ) -> None:
        earlier = net.get("res_bus_est")
        clear_results(net)
        grid, readings = read_case(net)
        if readings is None:
            remedy = "Fill it with pandapower.create_measurement"
            raise DistlavError(f"net.measurement is empty. {remedy}.")
        metered = np.isin(np.arange(len(grid.buses)), readings.bus[injection_meters(readings)])
        # Nets made for estimation often leave out the loads, so a meter shows there may be one.
        buses = dataclasses.replace(grid.buses, passive=grid.buses.passive & ~metered)
        self.grid = grid = dataclasses.replace(grid, buses=buses)
        zeros = _exact_zeros(grid, _zero_buses(net, grid, metered, zero_injection))
        self.readings, self.start = join([readings, zeros]), _start(net, grid, init, earlier)
        self._options: dict[str, Any] = {
            "tolerance": tolerance,
            "max_iterations": maximum_iterations,
        }

    def estimator(self, method: str) -> Estimator:
        return Estimator(self.grid, self.readings, method=method, **self._options)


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
