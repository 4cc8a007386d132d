"""Snapshots along a day's load curve, with meters that stay faulty."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.errors import DistlavError, name_some
from distlav.grid.model import Grid
from distlav.meters.readings import Measurements
from distlav.simulation.circuit import Circuit
from distlav.simulation.corruption import add_noise, corrupt
from distlav.simulation.metering import SCADA
from distlav.simulation.powerflow import solve_flow
from distlav.simulation.snapshot import Simulation, generator, ideal_values, place_meters

FAULTS = ("stuck", "reversed", "scaled", "biased")
_DEFAULT_SIZES = {"scaled": 1.5, "biased": 20.0}  # a factor; a number of sigmas
_LOAD_SCATTER = 0.01  # each load's own variation about the curve

# Share of the peak through the day: a night trough, a morning plateau and an evening peak.
_HOURS = (0, 4, 6, 9, 12, 15, 19, 22, 24)
_SHARES = (0.76, 0.70, 0.75, 0.93, 0.94, 0.90, 1.0, 0.87, 0.76)


def load_curve(hour: float) -> float:
    """The load at an hour of the day, as a share of the grid file's, which is the peak."""
    return float(np.interp(hour % 24, _HOURS, _SHARES))


def simulate_series(
    grid: Grid,
    snapshots: int,
    *,
    minutes: float = 15.0,
    faults: Mapping[str, str] | None = None,
    types: Sequence[str] = SCADA,
    metering: str | Measurements = "full",
    bad: float = 0.0,
    model: str = "M1",
    noise: float = 1.0,
    zero_injections: bool = False,
    seed: int = 0,
) -> Iterator[Simulation]:
    """Yield snapshots of the same meters from midnight on, solving a power flow for each.

    Args:
        minutes: The time between snapshots.
        faults: Lasting faults by meter id: "stuck" at its first reading, "reversed",
            "scaled" by a factor ("scaled:1.5"), or "biased" by a number of sigmas ("biased:20").
        bad: The share of readings to spoil besides, drawn afresh for each snapshot.

    The other arguments are those of `simulate`.
    """
    if snapshots < 1 or not 0 < minutes < np.inf:
        raise DistlavError(
            f"Cannot make {snapshots} snapshots {minutes:g} minutes apart. Give positive numbers."
        )
    circuit, rng = Circuit(grid), generator(seed)
    meters = place_meters(grid, metering, types, zero_injections, seed)
    lasting = _LastingFaults(meters, faults or {})
    peak = solve_flow(circuit, grid.buses.generation - grid.buses.load)
    dispatch = _Dispatch(circuit, peak)

    def day() -> Iterator[Simulation]:  # nested, so that bad arguments raise at the call
        truth = peak
        for snapshot in range(snapshots):
            scheduled = dispatch.at(load_curve(snapshot * minutes / 60), rng)
            truth = solve_flow(circuit, scheduled, truth)
            value = add_noise(meters, ideal_values(circuit, meters, truth, scheduled), noise, rng)
            passing, spoilt = corrupt(circuit, meters, value, bad, model, rng)
            shown = passing / meters.scale
            shown[lasting.meters] = lasting.distort((value / meters.scale)[lasting.meters])
            spoilt[lasting.meters] = True
            yield Simulation(meters.with_values(shown), truth, spoilt)

    return day()


class _Dispatch:
    """Injections at a share of the peak load. All generators follow, to spare the reference."""

    def __init__(self, circuit: Circuit, peak: Complexes) -> None:
        buses, voltage = circuit.grid.buses, np.nan_to_num(peak)
        self._load, self._generation = buses.load * circuit.live, buses.generation * circuit.live
        self._in_shunts = buses.shunt.real @ abs(voltage) ** 2
        self._in_branches = np.vdot(circuit.admittance @ voltage, voltage).real - self._in_shunts

    def at(self, share: float, rng: np.random.Generator) -> Complexes:
        load = share * self._load * (1 + _LOAD_SCATTER * rng.standard_normal(len(self._load)))
        at_peak = self._load.real.sum() + self._in_shunts + self._in_branches
        needed = load.real.sum() + self._in_shunts + share**2 * self._in_branches
        return self._generation * (needed / at_peak if at_peak > 0 else share) - load


class _LastingFaults:
    """Each faulty meter shows `gain * reading + offset`, in its own unit."""

    def __init__(self, meters: Measurements, faults: Mapping[str, str]) -> None:
        self.meters = _positions(meters, [str(name) for name in faults])
        parsed = [_parse(fault) for fault in faults.values()]
        kind = np.array([name for name, _ in parsed], str)
        size = np.array([size for _, size in parsed], float)
        self._waiting = kind == "stuck"  # for the reading at which they stick
        self._gain = np.select(
            [self._waiting, kind == "reversed", kind == "scaled"], [0, -1, size], 1
        )
        self._offset = np.where(kind == "biased", size * meters.sigma[self.meters], 0)

    def distort(self, reading: Floats) -> Floats:
        self._offset[self._waiting] = reading[self._waiting]
        self._waiting[:] = False
        return self._gain * reading + self._offset


def _positions(meters: Measurements, names: list[str]) -> Ints:
    if not names:
        return np.zeros(0, int)
    position = {name: k for k, name in enumerate(meters.ids())}
    if unknown := [name for name in names if name not in position]:
        raise DistlavError(
            f"There is no meter {name_some(unknown)} to give a fault. Simulate without faults "
            "first, and take the ids from those readings."
        )
    return np.array([position[name] for name in names])


def _parse(fault: str) -> tuple[str, float]:
    name, colon, size = fault.partition(":")
    try:
        if name in FAULTS and not colon:
            return name, _DEFAULT_SIZES.get(name, 0.0)
        if name in _DEFAULT_SIZES and np.isfinite(float(size)):
            return name, float(size)
    except ValueError:
        pass
    raise DistlavError(
        f"There is no fault {fault!r}. Choose stuck, reversed, scaled[:FACTOR] or biased[:SIGMAS]."
    )
