"""Currents and loadings of branches, and the limits that an estimate surely breaks."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, texts
from distlav.core.verdicts import BUS_STATUS_NAMES, BusStatus
from distlav.grid.flows import Flows
from distlav.results.data import Estimate
from distlav.results.phases import phase_column
from distlav.results.trends import Table

SURE = 3.0  # sigmas: noise takes a value that far past a limit once in 740 times


class Loading:
    """What both ends of every branch carry, beside their ratings: arrays of (2, branches)."""

    def __init__(self, result: Estimate, magnitude: Floats, flows: Flows) -> None:
        case = result.whole_case()
        self._result, self._grid = result, case.grid
        branches = case.grid.branches
        self._bus = np.array([branches.from_bus, branches.to_bus])
        self._power = np.array([flows.at_from, flows.at_to])
        apparent = abs(self._power)
        self._current = np.where(apparent == 0, 0, apparent / magnitude[self._bus])
        if case.flow_sigma is None:
            sigma = np.full((4, *apparent.shape), np.nan)
        else:
            sigma = case.flow_sigma.transpose(2, 1, 0).copy()
            sigma[:, np.isnan(apparent)] = np.nan
        self._p_sigma, self._q_sigma, of_power, of_current = sigma
        self._carried = np.where(branches.rated_by_current, self._current, apparent)
        self._sigma = np.where(branches.rated_by_current, of_current, of_power)
        self._rating = np.array([branches.rating_from, branches.rating_to])

    def columns(self) -> Table:
        """Further columns for the table of branches. The end that is loaded more counts."""
        base, share = self._grid.base_mva, self._carried / self._rating
        at_to = (share[1] > share[0]) | np.isnan(share[0])
        ka = self._current * self._base_ka(self._bus)
        return {
            "loading_percent": 100 * np.where(at_to, *share[::-1]),
            "i_from_ka": ka[0],
            "i_to_ka": ka[1],
            "p_from_sigma_mw": self._p_sigma[0] * base,
            "q_from_sigma_mvar": self._q_sigma[0] * base,
            "p_to_sigma_mw": self._p_sigma[1] * base,
            "q_to_sigma_mvar": self._q_sigma[1] * base,
            "loading_sigma_percent": 100 * np.where(at_to, *(self._sigma / self._rating)[::-1]),
        }

    def violations(self, magnitude: Floats) -> Table:
        """The table of limits that are broken by more than SURE sigmas: branches, then buses."""
        parts = (
            self._overloads(),
            self._voltages_beyond(magnitude, high=False),
            self._voltages_beyond(magnitude, high=True),
        )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _base_ka(self, bus: Ints) -> Floats:
        return 1 / self._grid.per_ka(bus)

    def _overloads(self) -> Table:
        grid, status = self._grid, self._result.buses.status
        over = _surely_positive(self._carried - self._rating, self._sigma)
        branch = np.flatnonzero(over.any(axis=0))
        share = np.where(over[:, branch], self._carried[:, branch] / self._rating[:, branch], 0)
        at = share.argmax(axis=0), branch
        by_current, base_ka = grid.branches.rated_by_current[branch], self._base_ka(self._bus[at])
        scale = np.where(by_current, np.nan_to_num(base_ka, nan=1), grid.base_mva)
        trust = _trust(status[self._bus[:, branch]])
        return {
            "element": texts(["branch"]).repeat(len(branch)),
            "id": grid.branches.id[branch],
            "limit_type": texts(np.where(by_current, "current", "apparent_power")),
            "limit": self._rating[at] * scale,
            "value": self._carried[at] * scale,
            "sigma": self._sigma[at] * scale,
            "unit": texts(np.where(by_current, np.where(np.isnan(base_ka), "pu", "kA"), "MVA")),
            "bus": grid.buses.id[self._bus[at]],
            "status": trust,
            **phase_column(grid, self._bus[at]),
        }

    def _voltages_beyond(self, magnitude: Floats, *, high: bool) -> Table:
        buses, found = self._grid.buses, self._result.buses
        limit = buses.vm_max if high else buses.vm_min
        excess = np.where(buses.neutral, np.nan, magnitude - limit) * (1 if high else -1)
        bus = np.flatnonzero(
            _surely_positive(excess, found.vm_sigma) & self._result.whole_case().listed
        )
        return {
            "element": texts(["bus"]).repeat(len(bus)),
            "id": buses.id[bus],
            "limit_type": texts(["high_voltage" if high else "low_voltage"]).repeat(len(bus)),
            "limit": limit[bus],
            "value": magnitude[bus],
            "sigma": found.vm_sigma[bus],
            "unit": texts(["pu"]).repeat(len(bus)),
            "bus": buses.id[bus],
            "status": _trust(found.status[None, bus]),
            **phase_column(self._grid, bus),
        }


def _trust(statuses: Ints) -> np.ndarray:
    """The status of what depends on the buses in each column."""
    weak = BusStatus.DOUBTFUL, BusStatus.PSEUDO
    found = [(statuses == status).any(axis=0) for status in weak]
    return BUS_STATUS_NAMES[np.select(found, weak, BusStatus.OK)]


def _surely_positive(excess: Floats, sigma: Floats) -> np.ndarray:
    """Without a sigma, any excess beyond rounding counts."""
    return excess > np.fmax(SURE * sigma, 1e-9)
