"""Give each fault that is asked for a place and a size.

A fault that is placed at random is one that matters: it moves some reading by many sigmas. No two
of those share a bus, and together they cut nothing off.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts
from distlav.core.errors import DistlavError
from distlav.grid.admittance import closed_switches, two_ports
from distlav.meters.readings import AT_BUS, Kind, Measurements
from distlav.simulation.circuit import Circuit, connected_groups
from distlav.simulation.faults import TrueFault
from distlav.simulation.metering import spanning_tree, typical_power
from distlav.simulation.requests import Request

_MATERIAL = 0.2  # of `typical_power`: 20 MW on a transmission grid
_LEAST_DROP = 0.02  # per unit, across a reactance that is to be wrong
_METER_SIZES = {"scaled": 1.5, "biased": 20.0}


class Placer:
    """Places faults in a grid, given its meters and its voltages without them."""

    def __init__(
        self, circuit: Circuit, meters: Measurements, voltage: Complexes, rng: np.random.Generator
    ) -> None:
        self._circuit, self._grid, self._meters = circuit, circuit.grid, meters
        self._voltage, self._rng = np.nan_to_num(voltage), rng
        self._material = _MATERIAL * typical_power(circuit.grid)
        self._sent = meters.sigma > 0  # an exact row is an assumption, which no device sends

    def place(self, requests: Sequence[Request]) -> list[TrueFault]:
        """A fault for each request, in their order."""
        named = {
            k: self._find(request) for k, request in enumerate(requests) if request.id is not None
        }
        free = self._circuit.live & ~self._grid.buses.internal
        for k, place in named.items():
            free[self._buses(requests[k].element, place)] = False
        shifting = any(request.fault == "shift" for request in requests)
        in_loop = ~spanning_tree(self._grid, self._rng, self._grid.branches.transformer & shifting)
        candidates: dict[str, list[int]] = {}
        faults = []
        for k, request in enumerate(requests):
            if k not in named and request.fault not in candidates:
                suitable = np.flatnonzero(self._suitable(request, in_loop))
                candidates[request.fault] = self._rng.permutation(suitable).tolist()
            place = named[k] if k in named else self._draw(request, candidates[request.fault], free)
            faults.append(self._fault(request, place))
        return faults

    def _draw(self, request: Request, candidates: list[int], free: Mask) -> int:
        while candidates:
            buses = self._buses(request.element, place := candidates.pop())
            if free[buses].all():
                free[buses] = False
                return place
        raise DistlavError(
            f"{self._grid.name} with these meters has too few places for the fault "
            f"{request.fault!r}. Ask for fewer, or name them, as in "
            f"{request.element}:ID={request.fault}."
        )

    def _suitable(self, request: Request, in_loop: Mask) -> Mask:
        """The branches, buses or meters at which a fault would show."""
        grid, meters, fault = self._grid, self._meters, request.fault
        if request.element == "branch":
            series = grid.conducting & ~closed_switches(grid)
            if fault in ("tap", "shift"):
                return series & grid.branches.transformer & (in_loop | (fault == "tap"))
            if fault == "reactance":
                return (
                    series & in_loop & (self._current * grid.branches.impedance.imag > _LEAST_DROP)
                )
            return series & in_loop & (self._current > self._material)
        if fault == "shunt":
            large = abs(grid.buses.shunt.imag) > self._material / 2
            return large if large.any() else grid.buses.load != 0
        if fault == "injection":
            return grid.buses.passive
        if request.element == "transducer":
            power = abs(self._circuit.read(meters, self._voltage))
            return (meters.kind == Kind.P) & self._sent & (power > 2 * self._material)
        # A station or device goes by its first meter. With one alone, it would be just a bad meter.
        group = self._clocks if fault == "clock" else self._stations
        _, first, size = np.unique(group, return_index=True, return_counts=True)
        return np.isin(np.arange(len(meters)), first[size > 1]) & (group >= 0)

    def _find(self, request: Request) -> int:
        """The position of a named branch, bus or meter; for a station or device, of a meter."""
        grid, meters, element, name = self._grid, self._meters, request.element, request.id
        if element == "branch":
            matches = grid.branches.id == name
        elif element == "bus":
            matches = (grid.buses.id == name) & (grid.buses.passive | (request.fault == "shunt"))
        elif element in ("meter", "transducer"):
            matches = (self._ids == name) & ((meters.kind == Kind.P) | (element == "meter"))
        else:
            group = self._clocks if element == "device" else self._stations
            matches = meters.devices() == name
            matches = (matches if matches.any() else grid.buses.id[meters.bus] == name) & (
                group >= 0
            )
        if not matches.any():
            which = {
                "bus": "bus without load or generation named"
                if request.fault == "injection"
                else "bus",
                "transducer": "meter of P named",
                "station": "meter at bus",
                "device": "meter of an angle at bus or in device",
            }.get(element, element)
            raise DistlavError(
                f"There is no {which} {name} to give a fault. Simulate without faults first, and "
                "take the ids from those readings."
            )
        return int(np.argmax(matches))

    def _buses(self, element: str, place: int) -> Ints:
        if element == "branch":
            return np.array(
                [self._grid.branches.from_bus[place], self._grid.branches.to_bus[place]]
            )
        if element == "bus":
            return np.array([place])
        return self._meters.bus[self._lying(element, place)]

    def _lying(self, element: str, place: int) -> Ints:
        """The meters that fail together with the one at `place`."""
        meters = self._meters
        if element == "meter":
            return np.array([place])
        if element == "transducer":
            beside = (meters.bus == meters.bus[place]) & (meters.branch == meters.branch[place])
            return np.r_[place, np.flatnonzero(beside & self._sent & (meters.kind == Kind.Q))[:1]]
        group = self._clocks if element == "device" else self._stations
        return np.flatnonzero(group == group[place])

    def _fault(self, request: Request, place: int) -> TrueFault:
        grid, meters, element, fault = self._grid, self._meters, request.element, request.fault
        lying = np.zeros(0, int)
        if element in ("branch", "bus"):
            name = (grid.branches if element == "branch" else grid.buses).id[place]
            if fault == "injection":  # the readings that only assume it to be zero
                lying = np.flatnonzero(
                    (meters.bus == place) & (meters.branch == AT_BUS) & ~self._sent
                )
        else:
            lying, name = self._lying(element, place), grid.buses.id[meters.bus[place]]
            if element == "device":
                name = meters.devices()[place] or name
            elif element != "station":
                name = self._ids[place]
        filed, true = self._sizes(request, place)
        return TrueFault(
            element,
            name,
            fault,
            float(filed),
            float(true),
            place,
            tuple(lying.tolist()),
            request.hours,
        )

    def _sizes(self, request: Request, place: int) -> tuple[float, float]:
        """What the file says of the fault's parameter, and what is true."""
        grid, fault, size = self._grid, request.fault, request.size
        sign, share = self._rng.choice([-1, 1]), self._rng.uniform(0.5, 1)
        megawatts = 2.5 * share * self._material * grid.base_mva
        if fault == "reactance":  # its size is a factor
            filed = grid.branches.impedance[place].imag
            if filed == 0:
                raise DistlavError(
                    f"Branch {request.id} has no reactance to be wrong. Name another."
                )
            return filed, filed * (size or (1 + 0.6 * share) ** sign)
        if fault == "tap":
            filed = abs(grid.branches.tap[place])
            usual = filed * (1 + 0.05 * sign * share)
        elif fault == "shift":
            filed = np.angle(grid.branches.tap[place], deg=True)
            usual = filed + 4 * sign * share
        elif fault == "shunt":  # one that is there is switched out
            filed = grid.buses.shunt[place].imag * grid.base_mva
            usual = 0 if filed else megawatts
        elif fault == "injection":
            filed, usual = 0, -megawatts
        elif fault == "clock":
            filed, usual = 0, 20 * sign * share
        elif fault in _METER_SIZES:
            filed, usual = float(fault == "scaled"), _METER_SIZES[fault]
        else:
            filed = usual = np.nan
        return filed, usual if size is None else size

    @cached_property
    def _ids(self) -> Texts:
        return self._meters.ids()

    @cached_property
    def _current(self) -> Floats:
        branches, ports, voltage = self._grid.branches, two_ports(self._grid), self._voltage
        return abs(ports.ff * voltage[branches.from_bus] + ports.ft * voltage[branches.to_bus])

    @cached_property
    def _stations(self) -> Ints:
        """For each meter, a label: of its device, or else of its station. −1: it is not sent."""
        grid = self._grid
        joining = np.flatnonzero(grid.branches.transformer | closed_switches(grid))
        station = _by_name(grid.buses.station, connected_groups(grid, joining, whole_buses=True))
        return np.where(self._sent, _by_name(self._meters.devices(), station[self._meters.bus]), -1)

    @cached_property
    def _clocks(self) -> Ints:
        """For each meter of an angle, a label: of its device, or else of its bus. Otherwise −1."""
        meters = self._meters
        timed = self._sent & np.isin(meters.kind, (Kind.VA, Kind.IA))
        return np.where(timed, _by_name(meters.devices(), meters.bus), -1)


def _by_name(names: Texts, otherwise: Ints) -> Ints:
    """Labels that follow the names, where there are any."""
    named = otherwise.max(initial=0) + 1 + np.unique(names.astype(str), return_inverse=True)[1]
    return np.where(names == "", otherwise, named)
