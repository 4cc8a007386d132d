"""Which buses and meters of the whole case each rank was dealt, and the traffic that follows."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np

from distlav.areas.holding import Holding
from distlav.areas.keys import Keys
from distlav.areas.territory import side_by_side
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.verdicts import BusStatus
from distlav.dispatch.case import Dispatcher, Share
from distlav.dispatch.route import Route
from distlav.grid.columns import take
from distlav.joint import Solution
from distlav.meters.readings import Measurements
from distlav.results.data import BusEstimates, Case, MeterEstimates, MeterVerdicts

Estimates = TypeVar("Estimates", BusEstimates, MeterVerdicts)


class Deal:
    """All calls are collective. `root` and the whole case's arrays are None on other ranks."""

    def __init__(self, root: Dispatcher | None, shares: list[Share], holding: Holding) -> None:
        territory = holding.territory
        self._root, self._world = root, territory.world
        shares = sorted(shares, key=lambda share: territory.leaf_of_area[share.area.number])
        # Where the territory's buses and meters lie in the whole case.
        self.buses = side_by_side((share.buses for share in shares), np.int32)
        self.meters = side_by_side((share.meters for share in shares), np.int32)
        own = np.flatnonzero(territory.own)
        self._own = own[np.argsort(self.buses[own])]
        self._bus_route = Route(self._world, self.buses[self._own])
        self._meter_route = Route(self._world, self.meters)
        self._sigma: Floats = np.zeros(0)  # most snapshots have the sigmas of the last
        self._last_sigma: Any = None  # of the whole case

        self._branch_route = Route(
            self._world, side_by_side((s.branches for s in shares), np.int32)
        )
        self.follow(holding.keys)

    def follow(self, keys: Keys) -> None:
        """Take the keys that the same areas now have."""
        self.keys = Keys(
            self._bus_route.gather(keys.bus[self._own]),
            self._branch_route.gather(keys.branch),
            None if keys.device is None else self._meter_route.gather(keys.device),
        )

    def readings(self, whole: Measurements | None) -> tuple[Floats, Floats]:
        """The values and sigmas of the territory's meters."""
        value, sigma = (None, None) if whole is None else (whole.value, whole.sigma)
        if self._world.broadcast(sigma is not None and not np.array_equal(sigma, self._last_sigma)):
            self._last_sigma = sigma = None if sigma is None else sigma.copy()
            self._sigma = self._meter_route.scatter(sigma, float)
        return self._meter_route.scatter(value, float), self._sigma

    def voltages(self, whole: Complexes | None) -> Complexes:
        """Of the territory's own buses, among its others."""
        voltage = np.zeros(len(self.buses), complex)
        voltage[self._own] = self._bus_route.scatter(whole, complex)
        return voltage

    def name_rows(self, meters: Ints, buses: Ints) -> str:
        rows = self._world.all_gather((self.meters[meters], self.buses[buses]))
        return self._world.broadcast("" if self._root is None else self._root.name_rows(rows))

    def collect(
        self, readings: Measurements | None, solution: Solution
    ) -> tuple[BusEstimates, Case | None]:
        """On rank 0 the whole result, and elsewhere the rank's own buses."""
        own = take(dataclasses.replace(solution.buses, position=self.buses), self._own)
        buses = self._gather_rows(own, self._bus_route)
        meters = self._gather_rows(solution.meters, self._meter_route)
        root, of_flows = self._root, solution.flow_sigma
        if of_flows is not None:
            of_flows = self._branch_route.gather(of_flows)
        if root is None or readings is None:
            return take(own, own.status != BusStatus.ISOLATED), None
        listed = root.listed_as.tolist()
        sigmas = {(listed[a], listed[b]): s for (a, b), s in solution.interchange_sigma.items()}
        account = solution.account
        case = Case(
            *(account.correct(root.grid, self.keys), readings, root.partition),
            MeterEstimates.of(meters, readings),
            *(sigmas, self.keys, of_flows),
            causes=account.labels,
            reasons=account.reasons,
        )
        return buses, case

    def _gather_rows(self, mine: Estimates, route: Route) -> Estimates:
        names = (field.name for field in dataclasses.fields(mine))
        columns = {name: route.gather(getattr(mine, name)) for name in names}
        return dataclasses.replace(mine, **columns)
