"""How a grid's load and generation move through a day."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes
from distlav.simulation.circuit import Circuit

_LOAD_SCATTER = 0.01  # each load's own variation about the curve

# Share of the peak through the day: a night trough, a morning plateau and an evening peak.
_HOURS = (0, 4, 6, 9, 12, 15, 19, 22, 24)
_SHARES = (0.76, 0.70, 0.75, 0.93, 0.94, 0.90, 1.0, 0.87, 0.76)


def load_curve(hour: float) -> float:
    """The load at an hour of the day, as a share of the grid file's, which is the peak."""
    return float(np.interp(hour % 24, _HOURS, _SHARES))


class DailyDispatch:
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
