"""Each bus's estimated injection, shared among its loads and generators."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.verdicts import MeterStatus
from distlav.grid.injectors import Injectors
from distlav.meters.readings import ALL_AT_BUS, Element, Kind
from distlav.results.data import Case
from distlav.results.limits import SURE
from distlav.results.phases import leg_column
from distlav.results.trends import Table

_NO_RANGE = 1e3  # per unit: the reactive range of a generator without limits
_LEAST_VARIANCE = 1e-60


class _Turn(IntEnum):
    """What a bus's units leave unexplained goes to those whose turn comes first."""

    BALANCING = 0  # P of the reference's generators, and Q of those that hold a voltage
    SCHEDULED = 1  # in proportion to their schedule of that part
    RUNNING = 2  # or else of the other part
    IDLE = 3  # in equal shares
    METERED = 4  # in proportion to their meters' variances
    OFF = 5


class _Claims(NamedTuple):
    """For each unit, what it injects if nothing is left over, and its part in what is."""

    power: Floats
    turn: Ints
    weight: Floats


class Shares(NamedTuple):
    """For each load, or each generator, in its own sign and per unit."""

    power: Complexes  # a part that is not determined is NaN
    running: Mask  # in service, or metered at other than zero
    metered: Mask


def share_injections(case: Case, injection: Complexes) -> tuple[Shares, Shares]:
    """The loads' and the generators' shares, which add up to each bus's `injection`."""
    grid = case.grid
    count = len(grid.loads)
    # A bus has two families, its loads and its generators, since a meter may read either's total.
    family = np.r_[2 * grid.loads.bus, 2 * grid.generators.bus + 1]
    families = 2 * len(grid.buses)
    power, metered = np.zeros(len(family), complex), np.zeros(len(family), bool)
    for kind, part in ((Kind.P, np.real), (Kind.Q, np.imag)):
        of_units, of_families = _meters(case, kind)
        units = _where_metered(_schedules(case, kind), of_units)
        totals = _where_metered(_merge(units, family, families), of_families)
        by_family = _divide(part(injection), totals, np.arange(families) // 2)
        part(power)[:] = _divide(by_family, units, family)
        metered |= units.turn == _Turn.METERED
    running = np.r_[grid.loads.in_service, grid.generators.in_service] | (abs(power) > 0)
    return (
        Shares(0 - power[:count], running[:count], metered[:count]),
        Shares(power[count:], running[count:], metered[count:]),
    )


def share_tables(case: Case, injection: Complexes) -> dict[str, Table]:
    """The tables `loads` and `generators`."""
    grid, base = case.grid, case.grid.base_mva

    def table(units: Injectors, shares: Shares) -> Table:
        return {
            "id": units.id,
            "bus": grid.buses.id[units.bus],
            "p_mw": shares.power.real * base,
            "q_mvar": shares.power.imag * base,
            "in_service": shares.running,
            "metered": shares.metered,
            **leg_column(grid, units.bus, units.return_phase),
        }

    (loads, generators), limits = share_injections(case, injection), grid.generators
    return {
        "loads": table(grid.loads, loads),
        "generators": table(limits, generators)
        | {"p_min_mw": limits.p_min * base, "p_max_mw": limits.p_max * base}
        | {"q_min_mvar": limits.q_min * base, "q_max_mvar": limits.q_max * base},
    }


def _schedules(case: Case, kind: Kind) -> _Claims:
    """The loads, then the generators, as the grid file has them."""
    buses, loads, generators = case.grid.buses, case.grid.loads, case.grid.generators
    on = np.r_[
        loads.in_service & buses.in_service[loads.bus],
        generators.in_service & buses.in_service[generators.bus],
    ]
    scheduled = np.r_[-loads.power, generators.power] * on
    power = scheduled.real if kind == Kind.P else scheduled.imag
    holds = np.isfinite(generators.set_point)
    if kind == Kind.P:
        holds &= buses.reference[generators.bus]
        room = abs(generators.power.real)
    else:
        room = np.nan_to_num(abs(generators.q_max - generators.q_min), nan=_NO_RANGE)
    balancing, room = np.r_[np.zeros(len(loads), bool), holds], np.r_[np.zeros(len(loads)), room]
    cases = [~on, balancing, power != 0, scheduled != 0]
    turns = [_Turn.OFF, _Turn.BALANCING, _Turn.SCHEDULED, _Turn.RUNNING]
    weights = [np.zeros(len(on)), np.maximum(room, _LEAST_VARIANCE), abs(power), abs(scheduled)]
    return _Claims(power, np.select(cases, turns, _Turn.IDLE), np.select(cases, weights, 1.0))


def _meters(case: Case, kind: Kind) -> list[tuple[Floats, Floats]]:
    """What the good meters say of each unit and of each family: the mean, and its variance."""
    grid, readings, meters = case.grid, case.readings, case.meters
    if readings.element is None:
        return [(np.zeros(0), np.zeros(0))] * 2
    good = (readings.element != Element.NONE) & (readings.kind == kind)
    good &= (meters.status != MeterStatus.BAD) & np.isfinite(readings.value + readings.sigma)
    best = np.where(np.isfinite(meters.estimate), meters.estimate, readings.value) * readings.scale
    weight = 1 / np.maximum((readings.sigma * readings.scale) ** 2, _LEAST_VARIANCE)
    unit = np.full(len(readings), ALL_AT_BUS) if readings.injector is None else readings.injector
    generates = readings.element == Element.GENERATOR

    def mean(which: Mask, place: Ints, size: int) -> tuple[Floats, Floats]:
        information = np.bincount(place[which], weight[which], size)
        variance = 1 / np.where(information > 0, information, np.nan)
        return np.bincount(place[which], (weight * best)[which], size) * variance, variance

    units = len(grid.loads) + len(grid.generators)
    return [
        mean(good & (unit != ALL_AT_BUS), unit + generates * len(grid.loads), units),
        mean(good & (unit == ALL_AT_BUS), 2 * readings.bus + generates, 2 * len(grid.buses)),
    ]


def _where_metered(claims: _Claims, meters: tuple[Floats, Floats]) -> _Claims:
    value, variance = meters
    if not len(value):
        return claims
    # A unit that the file has out of service runs after all if its meter clearly says so.
    metered = np.isfinite(value) & ((claims.turn != _Turn.OFF) | (value**2 > SURE**2 * variance))
    return _Claims(
        np.where(metered, value, claims.power),
        np.where(metered, _Turn.METERED, claims.turn),
        np.where(metered, variance, claims.weight),
    )


def _merge(claims: _Claims, group: Ints, groups: int) -> _Claims:
    """One claim for each group, with the turn and the weight of its first in line."""
    turn = np.full(groups, _Turn.OFF.value)
    np.minimum.at(turn, group, claims.turn)
    weight = np.bincount(group, claims.weight * (claims.turn == turn[group]), groups)
    power = np.bincount(group, claims.power, groups)
    return _Claims(power.astype(float), turn, weight.astype(float))


def _divide(total: Floats, claims: _Claims, group: Ints) -> Floats:
    """Of a total that is not known, only the metered and those that are off have a share."""
    merged = _merge(claims, group, len(total))
    rest = (total - merged.power)[group]
    takes = (claims.turn == merged.turn[group]) & (claims.turn != _Turn.OFF)
    part = np.divide(claims.weight, merged.weight[group], out=np.zeros(len(group)), where=takes)
    return np.where(np.isnan(rest) & (claims.turn >= _Turn.METERED), 0, rest * part) + claims.power
