"""The answers to two questions: did it converge, and can I trust it?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.errors import name_some
from distlav.report.graph.sketch import WEAK
from distlav.report.widgets.clock import short_time
from distlav.results.data import Summary
from distlav.results.digest import counted
from distlav.results.findings import Findings
from distlav.results.trends import SeriesTrends

_CHANCE_FAILURES = 0.1  # a share of snapshots that fail the chi-squared test by bad luck, at most


class Answer(NamedTuple):
    level: str  # good, warn or bad
    headline: str
    detail: str


def converged(summary: Summary) -> Answer:
    work = counted(summary.sweeps + summary.steps, "iteration")
    if summary.converged:
        return Answer("good", "Yes", f"In {summary.seconds:.3g} s, after {work}.")
    why = f": {summary.failure.rstrip('.')}" if summary.failure else ""
    return Answer("bad", "No", f"It stopped after {work}{why}.")


def trust(summary: Summary, found: Findings) -> Answer:
    if not summary.converged:
        return Answer("bad", "No", "The page shows where the solve stopped, which is no estimate.")
    test = summary.chi_squared
    if test.degrees_of_freedom <= 0:
        return Answer("warn", "It is unchecked", "No meter is spare, so a bad one would not show.")
    fit = f"(chi-squared test, p = {test.p_value:.2g})."
    if not test.passed:
        return Answer("warn", "With care", f"The meters in use do not fit the estimate {fit}")
    detail = f"The meters in use fit the estimate {fit}"
    if likely := sum(row.status == "likely" for row in summary.diagnoses):
        detail += f" It allows for {counted(likely, 'diagnosed fault')}."
    if bad := summary.meters.get("bad", 0):
        detail += f" It sets aside {counted(bad, 'bad meter')}."
    if critical := summary.meters.get("critical", 0):
        some = counted(critical, "meter is", "meters are")
        detail += f" {some} critical: no other meter would show an error there."
    weak = sum(summary.buses.get(status, 0) for status in WEAK)
    if found.whole:
        return Answer("warn", "With care", detail)
    if weak:
        return Answer("warn", f"Except at {counted(weak, 'bus', 'buses')}", detail)
    return Answer("good", "Yes", detail)


def series_converged(series: SeriesTrends) -> Answer:
    times, good = series.snapshots["time"], series.snapshots["converged"]
    if not good.all():
        headline = f"In {good.sum():,} of {counted(len(good), 'snapshot')}"
        detail = f"It failed at {name_some([short_time(time) for time in times[~good]])}."
        return Answer("warn" if good.any() else "bad", headline, detail)
    seconds = np.nansum(series.snapshots["seconds"])
    first, last = short_time(times[0]), short_time(times[-1])
    detail = f"{counted(len(good), 'snapshot')} from {first} to {last}, in {seconds:.3g} s."
    return Answer("good", "Yes, every time", detail)


def series_trust(summary: Summary, series: SeriesTrends, found: Findings) -> Answer:
    snapshots = series.snapshots
    good = snapshots["converged"]
    if not good.any() or summary.chi_squared.degrees_of_freedom <= 0:
        return trust(summary, found)
    passed = np.count_nonzero(snapshots["chi_squared_passed"][good])
    counts = [snapshots[f"{status}_buses"] > 0 for status in WEAK]
    weak = np.count_nonzero(np.any(counts, axis=0) & good)
    detail = (
        f"The meters in use fit the estimate in {passed:,} of "
        f"{counted(good.sum(), 'converged snapshot')} (chi-squared test). "
        + (
            f"Buses are doubtful, unobservable or pseudo in {weak:,}."
            if weak
            else "No bus is in doubt."
        )
    )
    if weak or found.whole or found.buses or passed < (1 - _CHANCE_FAILURES) * good.sum():
        return Answer("warn", "With care", detail)
    if not good.all():
        return Answer("warn", "Where it converged", detail)
    return Answer("good", "Yes", detail)
