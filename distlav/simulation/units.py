"""What the meters on single loads and generators read."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.meters.readings import ALL_AT_BUS, Element, Kind, Measurements


def with_units_shares(grid: Grid, meters: Measurements, value: Floats) -> Floats:
    """`value` has the whole bus's injection for each unit's meter. Give each its own part.

    A unit injects its schedule, and of what the bus has beyond that a share by its apparent power.
    """
    of_units = np.flatnonzero(meters.elements() != Element.NONE)
    if not len(of_units):
        return value
    if grid.multiphase:
        raise DistlavError(
            "Meters on loads and generators are not simulated with phases. Meter the injections."
        )
    loads, generators, size = grid.loads, grid.generators, len(grid.buses)
    bus, on = np.r_[loads.bus, generators.bus], np.r_[loads.in_service, generators.in_service]
    power = np.r_[-loads.power, generators.power] * on
    weight = np.where(np.bincount(bus, abs(power), size)[bus] > 0, abs(power), on)
    share = weight / np.where(on, np.bincount(bus, weight, size)[bus], 1)

    own = meters.select(of_units)
    generates = own.elements() == Element.GENERATOR
    unit = np.full(len(own), ALL_AT_BUS) if own.injector is None else own.injector
    family = 2 * bus + (np.arange(len(bus)) >= len(loads))
    place = np.where(
        unit == ALL_AT_BUS, len(bus) + 2 * own.bus + generates, unit + generates * len(loads)
    )

    def metered(of_each: Floats) -> Floats:
        return np.r_[of_each, np.bincount(family, of_each, 2 * size)][place]

    value = value.copy()
    for kind, part in ((Kind.P, power.real), (Kind.Q, power.imag)):
        beyond = value[of_units] - np.bincount(bus, part, size)[own.bus]
        read = metered(part) + metered(share) * beyond
        value[of_units[own.kind == kind]] = read[own.kind == kind]
    return value
