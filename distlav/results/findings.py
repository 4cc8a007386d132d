"""What an engineer should look at in a result, and the likely cause, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distlav.core.arrays import Mask
from distlav.core.errors import name_some
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.meters.readings import AT_BUS, Kind
from distlav.results.data import Case, Estimate

_NEARLY_ALL = 0.7
_FEWEST_OF_A_KIND = 3
_FALSE_ALARM = 0.01  # the chance that scattered bad meters bring any branch under suspicion
_MOST_BRANCHES = 5

# A family shares one convention of sign and unit: (name, kind, on a branch; None for either).
_FAMILIES = (
    ("voltage magnitudes", Kind.VM, None),
    ("voltage angles", Kind.VA, None),
    ("active injections", Kind.P, False),
    ("reactive injections", Kind.Q, False),
    ("active flows", Kind.P, True),
    ("reactive flows", Kind.Q, True),
    ("current magnitudes", Kind.IM, None),
    ("current angles", Kind.IA, None),
)


def findings(result: Estimate) -> list[str]:
    """Return what deserves attention, the gravest first; nothing if all is well."""
    case, found = result.whole_case(), []
    if not result.converged:
        why = result.summary.failure.rstrip(".") or "the solve did not converge"
        found.append(f"Do not rely on this estimate: {why}.")
    families = list(_rejected_families(case))
    found += families
    # Where a whole family is wrong, or the fit is, rejected meters cluster everywhere.
    if result.converged and not families:
        found += _suspect_branches(case)
    found += _weak_buses(result, case)
    test = result.summary.chi_squared
    if result.converged and not test.passed:
        found.append(
            f"The meters in use fit worse than their sigmas promise (chi-squared "
            f"{test.statistic:,.1f} on {test.degrees_of_freedom:,} degrees of freedom): "
            "bad data may remain, or sigmas may be too small, or the grid's model may be wrong."
        )
    return found


def _weak_buses(result: Estimate, case: Case) -> Iterator[str]:
    buses = case.grid.buses
    meanings = {
        BusStatus.UNOBSERVABLE: "too few good meters; `distlav check` says where to add some",
    }
    if result.converged:  # otherwise every bus is in doubt, for the reason already given
        meanings[BusStatus.DOUBTFUL] = "bad data nearby leaves more than one explanation"
    for status, meaning in meanings.items():
        ids = buses.id[(result.buses.status == status) & case.listed].tolist()
        if ids:
            subject = "1 bus is" if len(ids) == 1 else f"{len(ids):,} buses are"
            yield f"{subject} {status.name.lower()} ({name_some(ids)}): {meaning}."


def _rejected_families(case: Case) -> Iterator[str]:
    readings, meters = case.readings, case.meters
    # A meter that reads about zero agrees under any sign or unit, so it is no evidence.
    size = np.fmax(abs(readings.value), abs(meters.estimate))
    telling = (meters.status != MeterStatus.UNUSED) & (size / 4 > readings.sigma)
    for name, kind, on_branch in _FAMILIES:
        family = telling & (readings.kind == kind)
        if on_branch is not None:
            family &= (readings.branch != AT_BUS) == on_branch
        rejected = family & (meters.status == MeterStatus.BAD)
        if rejected.sum() >= max(_FEWEST_OF_A_KIND, _NEARLY_ALL * family.sum()):
            cause = _likely_cause(case, kind, rejected)
            yield f"{rejected.sum():,} of {family.sum():,} {name} were rejected: {cause}."


def _likely_cause(case: Case, kind: Kind, rejected: Mask) -> str:
    """Match the ratio of readings to their estimates against the usual slips."""
    readings = case.readings
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = readings.value[rejected] / case.meters.estimate[rejected]

    def is_about(factor: float) -> bool:
        return bool(np.mean(abs(ratio / factor - 1) < 0.25) > 0.5)

    if kind == Kind.VM and np.median(readings.value[rejected] * readings.scale[rejected]) > 2:
        return "they look like kV, or V, where pu is expected. Name their unit in a `unit` column"
    if is_about(-1):
        return (
            "their sign looks reversed. An injection is generation minus load, "
            "and a flow is positive from the bus into the branch"
        )
    slips = {1e3: "a unit 1,000 times too small", 1e6: "a unit a million times too small"}
    if kind in (Kind.P, Kind.Q):
        slips |= {1e3: "kW or kVAr", 1 / case.grid.base_mva: "per unit"}
    if kind in (Kind.VA, Kind.IA):
        slips = {np.pi / 180: "radians"}
    for factor, unit in slips.items():
        if is_about(factor):
            return f"they look like {unit}. Name their unit in a `unit` column"
    return "check for a reversed sign or a wrong unit, such as kV for pu"


def _suspect_branches(case: Case) -> Iterator[str]:
    """Name branches with more rejected meters on them, and at their ends, than chance explains."""
    from scipy.special import bdtrc

    grid, readings, status = case.grid, case.readings, case.meters.status
    branches = grid.branches
    on_branch = readings.branch != AT_BUS
    injects = ~on_branch & np.isin(readings.kind, (Kind.P, Kind.Q))

    def tally(meters: Mask) -> tuple[np.ndarray, np.ndarray]:
        own = np.bincount(readings.branch[meters & on_branch], minlength=len(branches))
        at_bus = np.bincount(readings.bus[meters & injects], minlength=len(grid.buses))
        return own, own + at_bus[branches.from_bus] + at_bus[branches.to_bus]

    bad, used = status == MeterStatus.BAD, status != MeterStatus.UNUSED
    (own_bad, near_bad), (own_used, near_used) = tally(bad), tally(used)
    candidates = np.flatnonzero((own_bad >= 1) & (2 * own_bad >= own_used) & (near_bad >= 3))
    k, n = near_bad[candidates], near_used[candidates]
    # The binomial chance of k or more among n, at the rate of bad meters elsewhere.
    chance = bdtrc(k - 1, n, (bad.sum() - k + 1) / (used.sum() - n + 2))
    suspects = candidates[np.argsort(chance)[: (chance * len(branches) < _FALSE_ALARM).sum()]]
    for branch in suspects[:_MOST_BRANCHES]:
        ends = grid.buses.id[[branches.from_bus[branch], branches.to_bus[branch]]]
        yield (
            f"{near_bad[branch]} of the {near_used[branch]} meters on branch {branches.id[branch]} "
            f"(bus {ends[0]} to {ends[1]}) and at its ends were rejected: "
            "its status or parameters may be wrong."
        )
    if len(suspects) > _MOST_BRANCHES:
        others = name_some(branches.id[suspects[_MOST_BRANCHES:]].tolist())
        yield f"Rejected meters also cluster on branches {others}."
