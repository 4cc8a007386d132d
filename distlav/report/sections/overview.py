"""The first screen: did it converge, can I trust it, what should I look at?"""

from __future__ import annotations

import re

import numpy as np
from markupsafe import Markup

from distlav.report.sections import answers
from distlav.report.sections.answers import Answer
from distlav.report.sections.causes import breach, cause_names
from distlav.report.sections.events import event_addresses, gravest_events, span
from distlav.report.sections.subject import Subject, meter_place, on_phase
from distlav.report.widgets.clock import short_time
from distlav.report.widgets.markup import element, link, note, together
from distlav.results.data import Estimate, Summary
from distlav.results.digest import counted
from distlav.results.findings import findings_by_kind
from distlav.results.phases import live_magnitudes
from distlav.results.trends import SeriesTrends, Table

_MOST_ITEMS = 8
_NAMED = 3  # of each kind: diagnoses, violations, events and bad meters
_SIGNS = {"good": "✓", "warn": "!", "bad": "✕"}


def overview(result: Estimate, subject: Subject, series: SeriesTrends | None) -> Markup:
    found, summary = findings_by_kind(result), result.summary
    items = [*map(_prose, found.whole), *(_causes(subject) if found.causes else [])]
    items += _violations(subject)
    items += map(_prose, [*found.buses, *found.fit])
    if series is None:
        converged, trust = answers.converged(summary), answers.trust(summary, found)
        items += _worst_meters(subject) if result.converged else []
    else:
        converged = answers.series_converged(series)
        trust, shown = answers.series_trust(summary, series, found), short_time(series.shown_time)
        items = [*_events(series.events), *(together(f"At {shown}: ", item) for item in items)]
    cards = (
        _card("converged", "Did it converge?", converged),
        _card("trust", "Can I trust it?", trust),
    )
    return element(
        "section",
        element("div", *cards, class_="columns"),
        _to_do(items),
        _figures(summary, subject.tables["buses"]),
        series and note(f"These figures are for the snapshot at {shown}."),
        id="overview",
    )


def _and_more(items: list[Markup], total: int, thing: str, section: str) -> list[Markup]:
    """Let the last item point to the section that has the rest."""
    if total <= len(items):
        return items
    rest = element("a", counted(total - len(items), f"more {thing}"), href=f"#{section}")
    return [*items[:-1], together(items[-1], " See ", rest, ".")]


def _causes(subject: Subject) -> list[Markup]:
    details = subject.tables["diagnoses"]["detail"]
    items = [
        together(_capital(detail), ". ", link("cause", number, "Evidence"), ".")
        for number, detail in enumerate(details[:_NAMED], 1)
    ]
    return _and_more(items, len(details), "cause", "causes")


def _violations(subject: Subject) -> list[Markup]:
    rows, items = subject.tables["violations"], []
    for k, (kind, name) in enumerate(zip(rows["element"][:_NAMED], rows["id"], strict=False)):
        amount = f"{rows['value'][k]:,.4g} {rows['unit'][k]}"
        problem = breach(rows["limit_type"][k]) + on_phase(rows, k)
        what = f" has {problem}: {amount}, against {rows['limit'][k]:,.4g}."
        items.append(together(link(kind, name, f"{kind.title()} {name}"), what))
    return _and_more(items, len(rows["id"]), "violation", "causes")


def _events(events: Table) -> list[Markup]:
    names, targets = cause_names(events), event_addresses(events)
    items = [
        together(element("a", _capital(names[k]), href=targets[k]), f", {span(events, k)}.")
        for k in gravest_events(events)[: _NAMED + 1].tolist()
    ]
    return _and_more(items, len(names), "event", "events")


def _worst_meters(subject: Subject) -> list[Markup]:
    """Those that no diagnosis accounts for."""
    meters, bad = subject.tables["measurements"], subject.bad_meters
    bad = bad[meters["diagnosis"][bad] == ""]
    items = []
    for k, unit in zip(bad[:_NAMED], subject.units(bad[:_NAMED]), strict=True):
        reads = f"reads {meters['value'][k]:,.5g}{unit and ' '}{unit}"
        if np.isfinite(meters["estimate"][k]):
            reads += f", against an estimate of {meters['estimate'][k]:z,.5g}"
        name = link("meter", meters["id"][k], f"Meter {meters['id'][k]}")
        items.append(together(name, f" ({meter_place(meters, k)}) {reads}."))
    return _and_more(items, len(bad), "bad meter", "meters")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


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


def _to_do(items: list[Markup]) -> Markup:
    points = [element("li", item) for item in items]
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


def _prose(text: str) -> Markup:
    """Set what a finding quotes of distlav's own words, such as `distlav check`, as code."""
    parts = re.split(r"`(distlav \w+|unit|reason)`", text)
    marked = (element("code", part) if k % 2 else part for k, part in enumerate(parts))
    return element("span", *marked, class_="prose")  # whose ids `links.js` turns into links


def _figures(summary: Summary, buses: Table) -> Markup:
    def of(counts: dict[str, int], status: str, things: str) -> tuple[str, str]:
        return f"{counts.get(status, 0):,}", f"{status} of {sum(counts.values()):,} {things}"

    figures = [
        of(summary.buses, "ok", "conductors" if "phase" in buses else "buses"),
        (f"{summary.buses.get('doubtful', 0):,}", "doubtful"),
        (f"{summary.buses.get('unobservable', 0):,}", "unobservable"),
        *([(f"{pseudo:,}", "pseudo")] if (pseudo := summary.buses.get("pseudo")) else []),
        of(summary.meters, "bad", "meters"),
    ]
    magnitude = live_magnitudes(buses)
    if np.isfinite(magnitude).any():
        for name, k in (("lowest", np.nanargmin(magnitude)), ("highest", np.nanargmax(magnitude))):
            figures.append(
                (f"{magnitude[k]:.3f} pu", together(f"{name}, at ", link("bus", buses["bus"][k])))
            )
    tiles = [
        element("div", element("b", number), element("span", label)) for number, label in figures
    ]
    return element("div", *tiles, class_="panel figures")
