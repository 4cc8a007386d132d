"""Filling the gaps in a solution. The solve itself never sees a pseudo-measurement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distlav.areas.holding import Holding
from distlav.areas.territory import Territory, side_by_side
from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.errors import warn
from distlav.core.verdicts import BusStatus, MeterStatus, Unused
from distlav.fit.problem import Problem
from distlav.fit.workspace import Workspace
from distlav.meters.readings import (
    AT_BUS,
    SWITCHED_OFF,
    Element,
    Kind,
    Measurements,
    join,
    wrap_angles,
)
from distlav.meters.units import as_injections
from distlav.observability.pieces import UNKNOWN
from distlav.parallel.shard import Shard
from distlav.pseudo.fit import Determined, GapFit
from distlav.pseudo.schedule import pseudo_readings
from distlav.results.data import BusEstimates, MeterVerdicts
from distlav.results.power_sigmas import Measure


@dataclass(frozen=True, eq=False)
class Filling:
    """A solution's buses and meters, with the gaps filled."""

    buses: BusEstimates
    meters: MeterVerdicts
    holding: Holding
    fit: GapFit

    def sigmas(self, measure: Measure) -> Floats:
        """The standard deviations that `measure` takes from a factor, of the joint fit."""
        return measure(self.holding, self.fit.factor())


class GapFiller:
    """At the first gap it sets the areas up again, with pseudo-measurements after their meters.

    All methods are collective. Arrays over buses and meters are those of the first set-up.
    """

    def __init__(self, first: Holding, zero_injections: bool) -> None:
        self._first, self._zero_injections = first, zero_injections
        self._second: tuple[Holding, Workspace, Mask] | None = None

    def fill(
        self,
        problem: Problem,
        readings: tuple[Floats, Floats],
        forecasts: Mapping[int, Measurements] | None,
        buses: BusEstimates,
        meters: MeterVerdicts,
    ) -> Filling | None:
        """None if there is no gap, or none can be filled.

        `problem` has been solved from the values and sigmas in `readings`. `forecasts` go by the
        areas' numbers; without them the grids' own schedules serve.
        """
        first, (value, sigma) = self._first, readings
        if not first.shard.count(buses.status == BusStatus.UNOBSERVABLE):
            return None
        pseudo = pseudo_readings(first, forecasts)
        self._second = holding, workspace, is_meter = self._second or self._set_up(pseudo)
        shard = _as_corrected(holding.shard, first.shard, problem.shard)
        if shard is not workspace.shard:
            workspace.set_shard(shard)
        pinned = np.append(problem.workspace.gain.pinned, [[False, False]], axis=0)
        known = Determined(
            held=_at_nodes(holding, buses.status <= BusStatus.DOUBTFUL, False),
            voltage=_at_nodes(holding, buses.voltage, np.nan),
            piece=_at_nodes(holding, buses.piece, UNKNOWN),
            frame=_at_nodes(holding, pinned[first.node_of_bus], False),
        )
        trusted = np.where(meters.status == MeterStatus.BAD, np.nan, value)
        is_pseudo = np.append(~is_meter, False)[holding.meter.clip(-1)]
        shard.guests.refresh(shard.world, is_pseudo)
        in_slots = holding.in_slots(*self._readings(trusted, sigma, pseudo))
        fit = GapFit(workspace, known, *in_slots, is_pseudo)
        if not shard.count(fit.filled & ~shard.nodes.is_switch):
            return None
        if not fit.solve():
            if shard.world.is_root:
                warn("no voltages fit the pseudo-measurements, so the gaps stay unobservable")
            return None
        found = holding.of_meters(fit.estimates(), np.nan)[is_meter] / first.scale
        buses = _with_filled(buses, holding.node_of_bus, fit)
        return Filling(buses, self._with_helped(meters, value, found), holding, fit)

    def _set_up(self, pseudo: Sequence[Measurements]) -> tuple[Holding, Workspace, Mask]:
        """Also which of the readings are meters."""
        territory, both, is_meter = self._first.territory, [], []
        for area, rows in zip(territory.areas, pseudo, strict=True):
            both.append(replace(area, readings=join([replace(area.readings, id=None), rows])))
            is_meter.append(np.arange(len(both[-1].readings)) < len(area.readings))
        holding = Holding(Territory(territory.world, both), self._zero_injections)
        workspace = Workspace(holding.shard, seed=0, threads=1, sweeps=False)
        return holding, workspace, side_by_side(is_meter, bool)

    def _with_helped(self, meters: MeterVerdicts, value: Floats, found: Floats) -> MeterVerdicts:
        """The meters that reach into the gaps now count, though no other meter checks them."""
        elements = (area.readings.elements() for area in self._first.territory.areas)
        of_unit, new = side_by_side(elements, int) != Element.NONE, ~np.isnan(found)
        helped = new & (meters.reason == Unused.BUS_IS_UNOBSERVABLE)
        estimate = np.where(new & ~of_unit, found, np.where(helped, value, meters.estimate))
        return replace(
            meters,
            estimate=wrap_angles(estimate, self._first.kind, self._first.scale),
            status=np.where(helped, np.uint8(MeterStatus.CRITICAL), meters.status),
            reason=np.where(helped, np.uint8(Unused.USED), meters.reason),
        )

    def _readings(
        self, value: Floats, sigma: Floats, pseudo: Sequence[Measurements]
    ) -> tuple[Floats, Floats]:
        """The values and sigmas of the meters and the pseudo-measurements, as the fit sees them."""
        first, values, sigmas = self._first.territory, [], []
        for area, rows, guessed in zip(first.areas, first.meters, pseudo, strict=True):
            meters = replace(area.readings, value=value[rows], sigma=sigma[rows], id=None)
            seen = as_injections(area.grid, meters)
            # A unit's own meter also narrows the guess at its bus's injection.
            both = as_injections(area.grid, join([meters, guessed]), check=False)
            guess = np.where(_is_metered(guessed, seen), np.nan, both.value[len(meters) :])
            values += [seen.value, guess]
            sigmas += [seen.sigma, both.sigma[len(meters) :]]
        return side_by_side(values, float), side_by_side(sigmas, float)


def _as_corrected(second: Shard, filed: Shard, solved: Shard) -> Shard:
    """The second set-up, with any corrections that the solve has made to the branches."""
    if solved is filed or solved.equipment is None:
        return second
    return second.with_branches(solved.equipment.branches)


def _at_nodes(holding: Holding, of_buses: np.ndarray, otherwise: float) -> np.ndarray:
    shard, node = holding.shard, holding.node_of_bus
    at_nodes = np.full((shard.size, *of_buses.shape[1:]), otherwise, of_buses.dtype)
    at_nodes[node[node >= 0]] = of_buses[node >= 0]
    shard.refresh(at_nodes)
    return at_nodes


def _with_filled(buses: BusEstimates, node_of_bus: Ints, fit: GapFit) -> BusEstimates:
    filled = np.append(fit.filled, False)[node_of_bus]
    node = node_of_bus[filled]
    voltage, sigma = fit.problem.voltage[node], np.sqrt(fit.node_variances())
    found = {
        "voltage": voltage,
        "voltage_in_piece": voltage,
        "vm_sigma": sigma[node, 0] * abs(voltage),
        "va_sigma": sigma[node, 1],
        "status": BusStatus.PSEUDO,
        "piece": fit.piece[node],
    }
    columns = {name: getattr(buses, name).copy() for name in found}
    for name, column in columns.items():
        column[filled] = found[name]
    return replace(buses, **columns)


def _is_metered(guessed: Measurements, meters: Measurements) -> Mask:
    """Whether a meter reports the very quantity."""

    def quantity(rows: Measurements) -> np.ndarray:
        place = (rows.branch - AT_BUS) * 2.0**16 + rows.second_phases()
        return (rows.bus * len(Kind) + rows.kind) + 1j * place

    reporting = ~np.isnan(meters.value) & (meters.sigma * abs(meters.scale) < SWITCHED_OFF)
    return np.isin(quantity(guessed), quantity(meters)[reporting])
