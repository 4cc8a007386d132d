"""What an engineer should look at in a result, and the likely cause, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Mask
from distlav.core.errors import name_some
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.meters.readings import AT_BUS, Kind
from distlav.results.data import Case, Estimate
from distlav.results.reasons import bus_reasons
from distlav.screening.hopeless import HOPELESS

_NEARLY_ALL = 0.7
_FEWEST_OF_A_KIND = 3
_MOST_DIAGNOSES = 8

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


class Findings(NamedTuple):
    """Sentences by their subject, the gravest kind first."""

    whole: Sequence[str]  # a failed solve, or a whole family of meters rejected
    causes: Sequence[str] = ()
    buses: Sequence[str] = ()
    fit: Sequence[str] = ()


def findings(result: Estimate) -> list[str]:
    """Return what deserves attention, the gravest first; nothing if all is well."""
    return [sentence for kind in findings_by_kind(result) for sentence in kind]


def findings_by_kind(result: Estimate) -> Findings:
    case, whole, fit = result.whole_case(), [], []
    if not result.converged:
        why = result.summary.failure.rstrip(".") or "the solve did not converge"
        whole.append(f"Do not rely on this estimate: {why}.")
        if why.startswith(HOPELESS):  # nothing else that could be said would be true
            return Findings(whole)
    whole += _rejected_families(case)
    causes = [
        f"{row.detail[0].upper()}{row.detail[1:]}." for row in result.diagnoses[:_MOST_DIAGNOSES]
    ]
    if (more := len(result.diagnoses) - _MOST_DIAGNOSES) > 0:
        causes.append(f"The table `diagnoses` has {more:,} more.")
    test = result.summary.chi_squared
    if result.converged and not test.passed:
        fit.append(
            f"The meters in use fit worse than their sigmas promise (chi-squared "
            f"{test.statistic:,.1f} on {test.degrees_of_freedom:,} degrees of freedom): "
            "bad data may remain, or sigmas may be too small, or the grid's model may be wrong."
        )
    return Findings(whole, causes, list(_weak_buses(result, case)), fit)


def _weak_buses(result: Estimate, case: Case) -> Iterator[str]:
    buses = case.grid.buses
    meanings = {
        BusStatus.UNOBSERVABLE: "too few good meters; `distlav check` says where to add some",
        BusStatus.PSEUDO: "the meters leave them open, so they rest on pseudo-measurements",
    }
    if result.converged:  # otherwise every bus is in doubt, for the reason already given
        reasons = set(bus_reasons(result)[result.buses.status == BusStatus.DOUBTFUL].tolist())
        several = "bad data nearby leaves more than one explanation; each bus's `reason` says which"
        meanings[BusStatus.DOUBTFUL] = reasons.pop() if len(reasons) == 1 else several
    for status, meaning in meanings.items():
        ids = buses.labels[(result.buses.status == status) & case.listed].tolist()
        if ids:
            subject = "1 bus is" if len(ids) == 1 else f"{len(ids):,} buses are"
            yield f"{subject} {status.name.lower()} ({name_some(ids)}): {meaning}."
    if result.converged:
        unsure = buses.reference & (result.buses.status == BusStatus.DOUBTFUL) & case.listed
        for bus in buses.id[unsure][:1]:
            yield f"The reference bus {bus} is doubtful, so all angles may be shifted together."


def _rejected_families(case: Case) -> Iterator[str]:
    readings, meters = case.readings, case.meters
    # A meter that reads about zero agrees under any sign or unit, so it is no evidence.
    size = np.fmax(abs(readings.value), abs(meters.estimate))
    telling = (meters.status != MeterStatus.UNUSED) & (size / 4 > readings.sigma)
    if meters.cause is not None:  # those of a faulty station or device are accounted for
        telling &= ~np.array([*(c.startswith(("station", "device")) for c in case.causes), False])[
            meters.cause
        ]
    place = 2 * readings.kind + (readings.branch != AT_BUS)
    bad = telling & (meters.status == MeterStatus.BAD)
    meters_at, bad_at = (np.bincount(place[m], minlength=2 * len(Kind)) for m in (telling, bad))
    for name, kind, on_branch in _FAMILIES:
        places = [2 * kind + side for side in (False, True) if on_branch in (side, None)]
        count, family = bad_at[places].sum(), meters_at[places].sum()
        if count >= max(_FEWEST_OF_A_KIND, _NEARLY_ALL * family):
            cause = _likely_cause(case, kind, bad & np.isin(place, places))
            yield f"{count:,} of {family:,} {name} were rejected: {cause}."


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
