"""What a grid file itself says of the injections, as readings with wide sigmas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.areas.territory import side_by_side
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.grid.model import Grid
from distlav.meters.readings import AT_BUS, Element, Kind, Measurements, join
from distlav.meters.units import SCHEDULE_ERROR, units_of

_SET_POINT_ERROR = 0.02  # per unit
_JUNCTION_ERROR = 0.01  # of a typical load, at a bus with nothing connected
_WIDEST_RANGE = 10  # typical loads: as far as a generator's Q may stray without limits
_TYPICAL_LOAD = 0.1  # per unit, in a grid that schedules none


def pseudo_readings(
    holding: Holding, forecasts: Mapping[int, Measurements] | None
) -> list[Measurements]:
    """Each area's forecast, or else its schedule; and zero where nothing can inject. Collective."""
    areas = holding.territory.areas
    loads = side_by_side((abs(area.grid.buses.load[area.own]) for area in areas), float)
    typical = holding.shard.quantile(loads[loads > 0], 0.5, _TYPICAL_LOAD)
    given = [_schedule(a, typical) if forecasts is None else forecasts[a.number] for a in areas]
    return [
        join([_with_sigmas(forecast, typical), _junctions(area, forecast, typical)])
        for area, forecast in zip(areas, given, strict=True)
    ]


def _with_sigmas(forecast: Measurements, typical: float) -> Measurements:
    """A power without a sigma may be off by a share of the apparent power at its place."""
    size = abs(forecast.value * forecast.scale)
    places = [c for name, c in forecast.columns().items() if c.dtype.kind == "i" and name != "kind"]
    is_power = (forecast.kind == Kind.P) | (forecast.kind == Kind.Q)
    place = np.unique(np.column_stack([*places, is_power]), axis=0, return_inverse=True)[1].ravel()
    apparent = np.sqrt(np.bincount(place, np.nan_to_num(size) ** 2))[place]
    usual = np.where(
        forecast.kind <= Kind.VA,
        _SET_POINT_ERROR,
        SCHEDULE_ERROR * np.where(apparent > 0, apparent, typical),
    )
    sigma = np.where(forecast.sigma > 0, forecast.sigma, usual / abs(forecast.scale))
    return replace(forecast, sigma=sigma, id=None, device=None, settings=None)


def _junctions(area: Area, forecast: Measurements, typical: float) -> Measurements:
    idle = area.own & area.grid.buses.passive
    idle[forecast.bus[(forecast.branch == AT_BUS) & (forecast.kind >= Kind.P)]] = False
    bus = np.flatnonzero(idle)
    return _powers(
        bus, np.zeros(len(bus), complex), np.full((2, len(bus)), _JUNCTION_ERROR * typical)
    )


def _schedule(area: Area, typical: float) -> Measurements:
    """The units in service, and the voltages that generators hold."""
    grid, parts = area.grid, []
    if grid.multiphase:
        return _of_conductors(area)
    loads, generators = units_of(grid)
    for element, units, sign in ((Element.LOAD, loads, -1), (Element.GENERATOR, generators, 1)):
        on = np.flatnonzero(units.in_service & area.own[units.bus])
        size = np.where(units.power != 0, abs(units.power), typical)
        sigma: Floats = np.tile(SCHEDULE_ERROR * size, (2, 1))
        if element == Element.GENERATOR:
            sigma = _of_generators(grid, size, typical)
        rows = _powers(units.bus[on], sign * units.power[on], sigma[:, on])
        labels = np.full(len(rows), element, np.int32), np.tile(on, 2).astype(np.int32)
        parts.append(replace(rows, element=labels[0], injector=labels[1]))
    holding = generators.in_service & area.own[generators.bus] & (generators.set_point > 0)
    bus, first = np.unique(generators.bus[holding], return_index=True)
    set_point = generators.set_point[holding][first]
    parts.append(_readings(Kind.VM, bus, set_point, np.full(len(bus), _SET_POINT_ERROR)))
    return join(parts)


def _of_conductors(area: Area) -> Measurements:
    """Each conductor's share of its bus's units. The source supplies whatever is drawn."""
    buses = area.grid.buses
    size = abs(buses.load) + abs(buses.generation)
    live = area.own & buses.in_service & ~buses.internal & ~buses.neutral
    at_source = np.isin(buses.first_conductor, buses.first_conductor[buses.reference])
    bus = np.flatnonzero(live & ~buses.passive & ~at_source)
    source = np.flatnonzero(live & buses.reference)
    power, sigma = (buses.generation - buses.load)[bus], np.tile(SCHEDULE_ERROR * size[bus], (2, 1))
    held = abs(buses.stored_voltage[source]), np.full(len(source), _SET_POINT_ERROR)
    return join([_powers(bus, power, sigma), _readings(Kind.VM, source, *held)])


def _of_generators(grid: Grid, size: Floats, typical: float) -> Floats:
    """The sigmas of P and Q. What holds a voltage, or the balance, keeps to no schedule."""
    generators = units_of(grid)[1]
    size = np.fmax(size, np.minimum(generators.p_max, 2 * size))
    holds = np.isfinite(generators.set_point)
    balances = holds & grid.buses.reference[generators.bus]
    reach = np.fmin((generators.q_max - generators.q_min) / 2, _WIDEST_RANGE * typical)
    return np.where([balances, holds], [size, np.maximum(size, reach)], SCHEDULE_ERROR * size)


def _powers(bus: Ints, power: Complexes, sigma: Floats) -> Measurements:
    return join(
        [_readings(Kind.P, bus, power.real, sigma[0]), _readings(Kind.Q, bus, power.imag, sigma[1])]
    )


def _readings(kind: Kind, bus: Ints, value: Floats, sigma: Floats) -> Measurements:
    """In per unit."""
    kinds, branch = np.full(len(bus), kind, np.int8), np.full(len(bus), AT_BUS, np.int32)
    return Measurements(kinds, bus.astype(np.int32), branch, value, sigma, np.ones(len(bus)))
