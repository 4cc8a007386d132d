"""The first screen: did it converge, can I trust it, what should I look at?"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from distlav.core.errors import name_some
from distlav.report.sections.meters import rejected_worst_first, unit_names
from distlav.report.widgets.markup import element, note
from distlav.results.data import Estimate, Summary
from distlav.results.digest import counted
from distlav.results.findings import findings
from distlav.results.trends import SeriesTrends, Table

_MOST_ITEMS = 6
_NAMED_METERS = 3
_CHANCE_FAILURES = 0.1  # a share of snapshots that fail the chi-squared test by bad luck, at most
_OFTEN = 0.1  # of its snapshots: a meter that is bad more seldom stays off the first screen
_SIGNS = {"good": "✓", "warn": "!", "bad": "✕"}


class Answer(NamedTuple):
    level: str  # good, warn or bad
    headline: str
    detail: str


def overview(result: Estimate, tables: dict[str, Table], series: SeriesTrends | None) -> Markup:
    found = findings(result)
    if series is None:
        converged, trust = _converged(result.summary), _trust(result.summary, found)
        items = [*found, *_worst_meters(result, tables["measurements"])]
    else:
        converged, trust = _series_converged(series), _series_trust(result.summary, series, found)
        items = [*_often_bad(series), *(f"At {series.shown_time}: {text}" for text in found)]
    cards = (
        _card("converged", "Did it converge?", converged),
        _card("trust", "Can I trust it?", trust),
    )
    return element(
        "section",
        element("div", *cards, class_="columns"),
        _to_do(items),
        _figures(result.summary, tables["buses"]),
        series and note(f"These figures are for the snapshot at {series.shown_time}."),
        id="overview",
    )


def _converged(summary: Summary) -> Answer:
    work = f"{counted(summary.sweeps, 'sweep')} and {counted(summary.steps, 'step')}"
    if summary.converged:
        return Answer("good", "Yes", f"In {summary.seconds:.3g} s, after {work}.")
    why = f": {summary.failure.rstrip('.')}" if summary.failure else ""
    return Answer("bad", "No", f"It stopped after {work}{why}.")


def _trust(summary: Summary, found: list[str]) -> Answer:
    if not summary.converged:
        return Answer("bad", "No", "The page shows where the solve stopped, which is no estimate.")
    test = summary.chi_squared
    if test.degrees_of_freedom <= 0:
        return Answer("warn", "It is unchecked", "No meter is spare, so a bad one would not show.")
    fit = f"(chi-squared test, p = {test.p_value:.2g})."
    if not test.passed:
        return Answer("warn", "With care", f"The meters in use do not fit the estimate {fit}")
    detail = f"The meters in use fit the estimate {fit}"
    if bad := summary.meters.get("bad", 0):
        detail += f" It sets aside {counted(bad, 'bad meter')}."
    if critical := summary.meters.get("critical", 0):
        detail += f" Nothing checks {counted(critical, 'critical meter')}."
    weak = [summary.buses.get(status, 0) for status in ("doubtful", "unobservable")]
    if len(found) > np.count_nonzero(weak):  # a finding besides the one on each kind of weak bus
        return Answer("warn", "With care", detail)
    if any(weak):
        return Answer("warn", f"Except at {counted(sum(weak), 'bus', 'buses')}", detail)
    return Answer("good", "Yes", detail)


def _series_converged(series: SeriesTrends) -> Answer:
    times, good = series.snapshots["time"], series.snapshots["converged"]
    if not good.all():
        headline = f"In {good.sum():,} of {counted(len(good), 'snapshot')}"
        detail = f"It failed at {name_some(times[~good].tolist())}."
        return Answer("warn" if good.any() else "bad", headline, detail)
    seconds = np.nansum(series.snapshots["seconds"])
    detail = f"{counted(len(good), 'snapshot')} from {times[0]} to {times[-1]}, in {seconds:.3g} s."
    return Answer("good", "Yes, every time", detail)


def _series_trust(summary: Summary, series: SeriesTrends, found: list[str]) -> Answer:
    snapshots = series.snapshots
    good = snapshots["converged"]
    if not good.any() or summary.chi_squared.degrees_of_freedom <= 0:
        return _trust(summary, found)
    passed = np.count_nonzero(snapshots["chi_squared_passed"][good])
    weak = np.count_nonzero((snapshots["doubtful_buses"] + snapshots["unobservable_buses"])[good])
    detail = (
        f"The meters in use fit the estimate in {passed:,} of "
        f"{counted(good.sum(), 'converged snapshot')} (chi-squared test). "
        + (f"Buses are doubtful or unobservable in {weak:,}." if weak else "No bus is in doubt.")
    )
    if weak or found or passed < (1 - _CHANCE_FAILURES) * good.sum():
        return Answer("warn", "With care", detail)
    if not good.all():
        return Answer("warn", "Where it converged", detail)
    return Answer("good", "Yes", detail)


def _place(table: Table, row: int) -> str:
    into = f" into branch {table['branch'][row]}" if table["branch"][row] else ""
    return f"Meter {table['id'][row]} ({table['type'][row]} at bus {table['bus'][row]}{into})"


def _worst_meters(result: Estimate, meters: Table) -> list[str]:
    case = result.whole_case()
    bad = rejected_worst_first(case)
    worst = bad[:_NAMED_METERS]
    items = [
        f"{_place(meters, k)} reads {meters['value'][k]:.5g}{unit and ' '}{unit}, "
        f"against an estimate of {meters['estimate'][k]:.5g}."
        for k, unit in zip(worst, unit_names(case, worst), strict=True)
    ]
    if len(bad) > len(worst):
        items.append(f"And {counted(len(bad) - len(worst), 'more bad meter')}: see Meters.")
    return items


def _often_bad(series: SeriesTrends) -> list[str]:
    ranking = series.ranking
    often = np.flatnonzero(ranking["bad_snapshots"] >= _OFTEN * ranking["reported_snapshots"])
    items = [
        f"{_place(ranking, k)} was bad in {ranking['bad_snapshots'][k]:,} of "
        f"{ranking['reported_snapshots'][k]:,} snapshots. Likely fault: {ranking['fault'][k]}."
        for k in often[:_NAMED_METERS]
    ]
    if rest := len(ranking["id"]) - len(items):
        items.append(f"Trends ranks {counted(rest, 'other meter')} rejected more than once.")
    return items


def _card(name: str, question: str, answer: Answer) -> Markup:
    sign = element("span", _SIGNS[answer.level], aria_hidden="true")
    return element(
        "div",
        element("h3", question),
        element("p", sign, element("strong", answer.headline), class_="answer"),
        element("p", answer.detail),
        id=name,
        class_=f"panel card {answer.level}",
    )


def _to_do(items: list[str]) -> Markup:
    points = [element("li", *_with_commands(item)) for item in items]
    listed, rest = element("ul", *points[:_MOST_ITEMS]), points[_MOST_ITEMS:]
    more = element("details", element("summary", f"{len(rest):,} more"), element("ul", *rest))
    return element(
        "div",
        element("h3", "What should I look at?"),
        listed if items else element("p", "Nothing stands out."),
        more if rest else None,
        id="look",
        class_="panel card",
    )


def _with_commands(text: str) -> list[str]:
    """Set what a finding quotes of distlav's own words, such as `distlav check`, as code."""
    parts = re.split(r"`(distlav \w+|unit)`", text)
    return [element("code", part) if k % 2 else part for k, part in enumerate(parts)]


def _figures(summary: Summary, buses: Table) -> Markup:
    def of(counts: dict[str, int], status: str, things: str) -> tuple[str, str]:
        return f"{counts.get(status, 0):,}", f"{status} of {sum(counts.values()):,} {things}"

    figures = [
        of(summary.buses, "ok", "buses"),
        (f"{summary.buses.get('doubtful', 0):,}", "doubtful"),
        (f"{summary.buses.get('unobservable', 0):,}", "unobservable"),
        of(summary.meters, "bad", "meters"),
    ]
    magnitude = buses["vm_pu"]
    if np.isfinite(magnitude).any():
        for name, k in (("lowest", np.nanargmin(magnitude)), ("highest", np.nanargmax(magnitude))):
            figures.append((f"{magnitude[k]:.3f} pu", f"{name}, at bus {buses['bus'][k]}"))
    tiles = [
        element("div", element("b", number), element("span", label)) for number, label in figures
    ]
    return element("div", *tiles, class_="panel figures")
