"""From the solver's causes and grounds to diagnoses and reasons. Each rank names what it holds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.areas.keys import Keys
from distlav.core.arrays import Ints
from distlav.core.causes import Cause, Fault
from distlav.core.errors import name_some
from distlav.core.verdicts import Unused
from distlav.fit.outcome import Fit, Ground, Why
from distlav.fit.problem import Problem
from distlav.grid.model import Branches, Grid
from distlav.meters.sites import Role
from distlav.results.data import MeterVerdicts
from distlav.results.diagnoses import Diagnosis, element_of, in_words, ranked
from distlav.screening.corrections import corrected
from distlav.screening.ids import find_sites, find_slots, joined
from distlav.trust.assessment import Assessment
from distlav.trust.evidence import Evidence, weigh


@dataclass(frozen=True, eq=False)
class Account:
    """The same on every rank, but for `of_slots`."""

    diagnoses: tuple[Diagnosis, ...]
    applied: tuple[Cause, ...]
    labels: tuple[str, ...]  # of those
    reasons: dict[int, str]  # by the number of the ground
    of_slots: Ints  # the applied cause that each slot has a part in, or −1

    def correct(self, grid: Grid, keys: Keys, area: str | None = None) -> Grid:
        """A grid, or an area's, as the applied causes say that it really is."""
        if any(cause.of_branch for cause in self.applied):
            grid = replace(grid, branches=corrected(grid.branches, keys.branch, self.applied))
        at_buses = [
            row
            for row in self.diagnoses
            if row.element == "bus" and row.label in self.labels and area in (None, row.area)
        ]
        if at_buses:
            shunt, passive = grid.buses.shunt.copy(), grid.buses.passive.copy()
            for row in at_buses:
                bus = grid.buses.position[row.bus]
                shunt.imag[bus] = (
                    row.estimate / grid.base_mva if row.fault == "shunt" else shunt.imag[bus]
                )
                passive[bus] &= row.fault == "shunt"
            grid = replace(grid, buses=replace(grid.buses, shunt=shunt, passive=passive))
        return grid

    def mark(self, holding: Holding, meters: MeterVerdicts) -> MeterVerdicts:
        """Link the meters to their causes, and say why those that a cause puts out are unused."""
        narrowest = np.min_scalar_type(-1 - len(self.applied))
        cause = holding.of_meters(np.ascontiguousarray(self.of_slots, narrowest), -1)
        put_out = np.flatnonzero(cause >= 0)
        put_out = put_out[meters.reason[put_out] == Unused.BUS_IS_UNOBSERVABLE]
        fault = np.array([one.fault for one in self.applied], int)[cause[put_out]]
        opened, waived = put_out[fault == Fault.OPEN], put_out[fault == Fault.INJECTION]
        reason = meters.reason.copy()
        reason[opened], reason[waived] = Unused.BRANCH_IS_OPEN, Unused.INJECTION_IS_NOT_ZERO
        return replace(meters, cause=cause, reason=reason)


def account_for(holding: Holding, problem: Problem, fit: Fit, assessment: Assessment) -> Account:
    """Collective."""
    shard, grounds = problem.shard, assessment.grounds
    rivalled = {cause.name for ground in grounds for cause in ground.ours}
    causes = list(fit.causes)
    likely = [cause.name not in rivalled for cause in causes]
    others = {cause.name: cause for ground in grounds for cause in ground.theirs}
    causes += [cause for name, cause in others.items() if name not in {c.name for c in causes}]
    likely += [False] * (len(causes) - len(likely))
    evidence, of_slots = weigh(problem, fit, causes)

    sites, here = find_sites(shard, np.array([cause.site for cause in causes], np.int64))
    mine = {
        k: _diagnosis(holding, causes[k], site, likely[k], evidence[k])
        for k, site in zip(np.flatnonzero(here).tolist(), sites.tolist(), strict=True)
    }
    used = set(assessment.nodes.ground[assessment.nodes.ground >= 0].tolist())
    used = set().union(*shard.world.all_gather(used))
    ids = np.unique(joined([grounds[k].meters for k in used])[0])
    slots, here = find_slots(shard, ids)
    names = {int(i): _name(holding, slot) for i, slot in zip(ids[here], slots, strict=True)}
    for theirs, their_names in shard.world.all_gather((mine.copy(), names.copy())):
        mine, names = mine | theirs, names | their_names
    diagnoses = tuple(mine[k] for k in range(len(causes)))
    labels = {cause.name: row.label for cause, row in zip(causes, diagnoses, strict=True)}
    applied = tuple(row.label for row in diagnoses[: len(fit.causes)])
    reasons = {k: _reason(grounds[k], names, labels) for k in used}
    return Account(tuple(ranked(diagnoses)), fit.causes, applied, reasons, of_slots)


def _reason(ground: Ground, names: dict[int, str], labels: dict[tuple[int, int], str]) -> str:
    meters = name_some([names[slot] for slot in ground.meters.tolist()])
    stories = name_some([f"'{labels[c.name]}'" for c in (*ground.ours, *ground.theirs)])
    if ground.why == Why.TIE and stories:
        return f"the readings cannot decide on {stories}" + f", or a fault of {meters}" * bool(
            meters
        )
    if ground.why == Why.UNCHECKED and len(ground.meters) == 2:
        trusted, rejected = (names[slot] for slot in ground.meters.tolist())
        return f"it rests on {trusted}, which hardly any meter checks but the rejected {rejected}"
    return {
        Why.TIE: f"the readings cannot tell which of {meters} is wrong",
        Why.NARROW: f"it rests on rejecting {meters}, which all but fits",
        Why.FRAME: f"as many phasor units agree with {meters} as disagree, so all angles may be "
        "shifted together",
        Why.UNCHECKED: f"it rests on {meters}, which hardly any good meter checks",
        Why.MISFIT: f"it rests on {meters}, which does not fit",
        Why.OVERRULED: f"{meters} and others nearby agree against it, and no known fault explains "
        "them",
        Why.ASTRAY: "it lies far from the least-squares fit of the meters in use",
        Why.UNAPPLIED: f"the grid was trusted, despite {stories}",
    }[ground.why]


def _locate(holding: Holding, site: int) -> tuple[Area, int, int]:
    """A counted site's area, and where that area's buses and meters begin."""
    k = int(np.searchsorted(holding.shard.site_start, site, side="right")) - 1
    territory = holding.territory
    return territory.areas[k], k, territory.meters[k].start


def _bus_of(holding: Holding, site: int) -> int:
    return int(holding.site_bus[site]) - holding.territory.buses[_locate(holding, site)[1]].start


def _name(holding: Holding, slot: int) -> str:
    (area, _, first), meter = _locate(holding, slot // 2), holding.meter.flat[slot]
    if meter < 0:
        assumed = holding.shard.sites.role[slot // 2] == Role.ASSUMPTION
        what = "the balance that is assumed" if assumed else "the zero injection"
        return f"{what} at bus {area.grid.buses.labels[_bus_of(holding, slot // 2)]}"
    return f"meter {area.readings.ids(np.array([meter - first]))[0]}"


def _diagnosis(
    holding: Holding, cause: Cause, site: int, likely: bool, evidence: Evidence
) -> Diagnosis:
    (area, k, first), fault, bus = _locate(holding, site), cause.fault, _bus_of(holding, site)
    grid, base, filed, estimate, sigma = area.grid, area.grid.base_mva, np.nan, np.nan, np.nan
    name, power = grid.buses.id[bus], evidence.power * base
    if cause.of_branch:
        keys = holding.keys.branch[holding.territory.branches[k]]
        row = int(np.argmax(keys == cause.key))
        name, bus = grid.branches.id[row], grid.branches.from_bus[row]
        filed, estimate, sigma = parameter(grid.branches, row, cause)
    elif fault == Fault.SHUNT:
        filed = grid.buses.shunt[bus].imag * base
        estimate, sigma = filed + cause.size * base, cause.sigma * base
    elif fault == Fault.INJECTION:
        filed, estimate, sigma = 0.0, power.real, cause.sigma * base
    elif cause.of_transducer:
        name = area.readings.ids(holding.meter[site, :1] - first)[0]
        filed, estimate, sigma = 1.0, cause.size, cause.sigma
        filed = grid.buses.phase[bus] if fault == Fault.PHASE else filed
    elif fault == Fault.CLOCK:
        device = area.readings.devices()[holding.meter[site, 1] - first]
        name = device or name
        filed, estimate, sigma = 0.0, np.degrees(cause.size), np.degrees(cause.sigma)
    return Diagnosis(
        element=element_of(fault),
        id=str(name),
        fault=fault.name.lower(),
        status="likely" if likely else "possible",
        filed=float(filed),
        estimate=float(estimate),
        sigma=float(sigma),
        evidence=evidence.chi_squared,
        meters=evidence.meters,
        detail=in_words(fault, name, likely, filed, estimate, evidence.metered_ends, power),
        area=str(area.partition.names[area.number]),
        bus=str(grid.buses.id[bus]),
    )


def parameter(branches: Branches, row: int, cause: Cause) -> tuple[float, float, float]:
    """As filed, as estimated, and the standard deviation."""
    tap, size = branches.tap[row], cause.size
    if cause.fault == Fault.SHIFT:
        filed = np.angle(tap, deg=True)
        return filed, filed + np.degrees(size), np.degrees(cause.sigma)
    if cause.fault in (Fault.OPEN, Fault.CLOSED):
        return np.nan, np.nan, np.nan
    filed = abs(tap) if cause.fault == Fault.TAP else branches.impedance[row].imag
    return filed, filed * np.exp(size), abs(filed) * np.exp(size) * cause.sigma
