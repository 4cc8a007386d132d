"""Open branches that part the grid, and that their own meters show to carry power.

Screening looks for faults within an island, so it can pass these over.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distlav.areas.holding import Holding
from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Fault
from distlav.core.verdicts import MeterStatus, Unused
from distlav.meters.readings import AT_BUS, Kind
from distlav.results.diagnoses import Diagnosis, in_words, ranked

# A branch's key, the key of the meter's bus, whether its injection is rejected, and the finding.
_Sign = tuple[int, int, bool, Diagnosis]


def with_live_bridges(
    diagnoses: Sequence[Diagnosis],
    holding: Holding,
    readings: tuple[Floats, Floats],
    status: Ints,
    limit: float,
) -> tuple[Diagnosis, ...]:
    """Add each as `possible`. A flow counts if its (value / sigma)² passes `limit`. Collective.

    One transducer may be stale, so it needs the other end's support, or a rejected injection's.
    """
    territory, (value, sigma) = holding.territory, readings
    idle = np.flatnonzero(holding.unused != 0)
    if not holding.shard.world.count(len(idle)):
        return tuple(diagnoses)
    idle = idle[np.isin(holding.unused[idle], (Unused.BRANCH_IS_OPEN, Unused.BUS_IS_ISOLATED))]
    idle = idle[np.isin(holding.kind[idle], (Kind.P, Kind.Q, Kind.IM)) & (sigma[idle] > 0)]
    loud = idle[(value[idle] / sigma[idle]) ** 2 > limit]
    if not holding.shard.count(loud + 1):
        return tuple(diagnoses)
    island = np.where(holding.node_of_bus < 0, -1, holding.numbering.island)
    territory.refresh(island)
    mine = list(_signs(holding, loud, island, readings, status == MeterStatus.BAD))
    by_branch: dict[int, list[_Sign]] = defaultdict(list)
    for sign in (sign for part in territory.world.all_gather(mine) for sign in part):
        by_branch[sign[0]].append(sign)
    found, known = list(diagnoses), {(row.label, row.bus) for row in diagnoses}
    for _, signs in sorted(by_branch.items()):
        signs.sort(key=lambda sign: (sign[1], -sign[3].evidence))
        _, buses, rejected, rows = zip(*signs, strict=True)
        if (len(set(buses)) > 1 or any(rejected)) and (rows[0].label, rows[0].bus) not in known:
            known.add((rows[0].label, rows[0].bus))  # a line's other conductors are the same news
            evidence = sum(row.evidence for row in rows)
            found.append(replace(rows[0], evidence=evidence, meters=len(rows)))
    return tuple(ranked(found))


def _signs(
    holding: Holding, loud: Ints, island: Ints, readings: tuple[Floats, Floats], bad: Mask
) -> Iterator[_Sign]:
    territory, (value, sigma) = holding.territory, readings
    rows = territory.buses, territory.branches, territory.meters
    for area, buses, branches, own in zip(territory.areas, *rows, strict=True):
        grid, meters = area.grid, area.readings
        here = loud[(loud >= own.start) & (loud < own.stop)] - own.start
        here = here[meters.branch[here] != AT_BUS]
        branch, bus = meters.branch[here], meters.bus[here]
        ends = np.stack([grid.branches.from_bus[branch], grid.branches.to_bus[branch]])
        f, t = island[buses][ends]
        parting = ((f != t) | (f < 0)) & grid.buses.in_service[ends].all(axis=0)
        injecting = (meters.branch == AT_BUS) & (meters.kind >= Kind.P)
        rejected = np.isin(bus, meters.bus[bad[own] & injecting])
        for k in np.flatnonzero(parting).tolist():
            name, meter = str(grid.branches.id[branch[k]]), own.start + here[k]
            active = here[(branch == branch[k]) & (meters.kind[here] == Kind.P)]
            mw = abs(value[own][active] * meters.scale[active]).max(initial=0) * grid.base_mva
            row = Diagnosis(
                *("branch", name, "closed", "possible", np.nan, np.nan, np.nan),
                evidence=float(value[meter] / sigma[meter]) ** 2,
                meters=1,
                detail=in_words(Fault.CLOSED, name, False, np.nan, np.nan, len(active), mw),
                area=area.name,
                bus=str(grid.buses.id[ends[0, k]]),
            )
            keys = holding.keys.branch[branches][branch[k]], holding.keys.bus[buses][bus[k]]
            yield int(keys[0]), int(keys[1]), bool(rejected[k]), row
