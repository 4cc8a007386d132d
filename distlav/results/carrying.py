"""Diagnoses carry over from one snapshot to the next, by the user's ids."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from distlav.areas.holding import Holding
from distlav.core.causes import Cause, Fault
from distlav.results.diagnoses import Diagnosis
from distlav.results.naming import parameter
from distlav.screening.ids import site_ids


def carried_causes(holding: Holding, diagnoses: Sequence[Diagnosis]) -> tuple[Cause, ...]:
    """An earlier snapshot's likely faults of branches and stations, on today's grid. Collective.

    The others show in a site's own residuals, and are found again at no cost.
    """
    mine = [
        cause
        for k, area in enumerate(holding.territory.areas)
        for row in diagnoses
        if row.status == "likely" and row.area == area.partition.names[area.number]
        for cause in _again(holding, k, row)
    ]
    causes = (cause for part in holding.territory.world.all_gather(mine) for cause in part)
    return tuple(sorted({c.name: c for c in causes}.values(), key=lambda cause: cause.name))


def _again(holding: Holding, k: int, row: Diagnosis) -> Iterator[Cause]:
    territory, shard, fault = holding.territory, holding.shard, Fault[row.fault.upper()]
    grid, equipment = territory.areas[k].grid, shard.equipment
    assert equipment is not None
    bus = grid.buses.position.get(row.bus, -1)
    if row.element == "station":
        sites = np.flatnonzero(holding.site_bus == territory.buses[k].start + bus)
        for site in sites[: int(bus >= 0)]:
            yield Cause(
                fault, int(equipment.station[site, 0]), int(site_ids(shard, np.array([site]))[0])
            )
    elif row.element == "branch":
        branches = grid.branches
        for b in np.flatnonzero((branches.from_bus == bus) & (branches.id == row.id))[:1]:
            key = int(holding.keys.branch[territory.branches[k]][b])
            sites = equipment.terms.site[equipment.branches.key[equipment.terms.branch] == key]
            filed = parameter(branches, b, Cause(fault, key, 0))[0]
            # A new setting has overtaken the diagnosis.
            same = np.isnan(filed) or np.isclose(filed, row.filed)
            if len(sites) and same and grid.conducting[b] != (fault == Fault.CLOSED):
                size = 0.0 if np.isnan(filed) else np.log(row.estimate / filed)
                size = np.radians(row.estimate - filed) if fault == Fault.SHIFT else size
                yield Cause(fault, key, int(site_ids(shard, sites)[0]), float(size))
