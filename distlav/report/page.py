"""`report.html`: one file that needs no network."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path

from markupsafe import Markup

from distlav.core.version import __version__
from distlav.io.tables.write import whole_file
from distlav.report import browser
from distlav.report.sections.areas import area_section, comparison_section
from distlav.report.sections.causes import cause_section
from distlav.report.sections.events import event_section
from distlav.report.sections.flows import flow_section
from distlav.report.sections.grid_map import grid_section
from distlav.report.sections.meters import meter_section
from distlav.report.sections.overview import overview
from distlav.report.sections.phases import phase_section
from distlav.report.sections.solve import solve_section
from distlav.report.sections.subject import Subject
from distlav.report.sections.trends import trend_section
from distlav.report.sections.voltages import voltage_section
from distlav.report.sections.words import word_section
from distlav.report.widgets.markup import element, together
from distlav.results.data import Case, Estimate
from distlav.results.digest import counted
from distlav.results.trends import Comparison, SeriesTrends, Table

MOST_BYTES = 18_000_000  # what mail servers commonly pass
MOST_ROWS = 800_000  # buses, branches and meters, which fit in that if their ids are short
_MOST_SOURCES = 6


def write_report(
    path: str | PathLike[str],
    result: Estimate,
    tables: dict[str, Table],
    series: SeriesTrends | None = None,
    comparison: Comparison | None = None,
    sources: Sequence[str | PathLike[str]] = (),
) -> None:
    """Write the page for a result and its `result_tables`. In a series, it is the one shown.

    `sources` are the input files, which the page names without their folders.
    """
    subject = Subject.of(result, tables, MOST_ROWS)
    while True:
        body = _body(result, subject, series, comparison, sources)
        page = _document(f"{_title(subject.case)}: state estimate", body).encode(errors="replace")
        if len(page) <= MOST_BYTES or len(subject.excerpt) < MOST_ROWS // 1000:
            break
        subject = subject.cut_to(int(0.9 * len(subject.excerpt) * MOST_BYTES / len(page)))
    with whole_file(path) as file:
        file.write(page)


def _body(
    result: Estimate,
    subject: Subject,
    series: SeriesTrends | None,
    comparison: Comparison | None,
    sources: Sequence[str | PathLike[str]],
) -> Markup:
    sections = {
        "causes": cause_section(subject),
        "events": series and event_section(series, subject),
        "trends": series and trend_section(series),
        "grid": grid_section(subject),
        "voltages": voltage_section(subject),
        "phases": phase_section(subject),
        "flows": flow_section(subject),
        "meters": meter_section(subject),
        "areas": area_section(subject.tables),
        "comparison": comparison and comparison_section(comparison),
        "solve": solve_section(result),
        "words": word_section(),
    }
    links = [element("a", name.title(), href=f"#{name}") for name in sections if sections[name]]
    unscripted = "Open this file in a browser to search it, and to see every row."
    return together(
        _header(result, sources),
        element("div", _search(), element("nav", *links), class_="toolbar"),
        element("noscript", element("p", unscripted, class_="note")),
        element("main", overview(result, subject, series), *sections.values()),
    )


def _title(case: Case) -> str:
    return case.grid.name if case.area is None else f"Area {case.partition.names[case.area]}"


def _header(result: Estimate, sources: Sequence[str | PathLike[str]]) -> Markup:
    summary, now = result.summary, datetime.now().astimezone()
    names = [Path(source).name for source in sources]
    if len(names) > _MOST_SOURCES:
        names[_MOST_SOURCES - 1 :] = [f"and {len(names) - _MOST_SOURCES + 1:,} more files"]
    about = f"State estimate · {summary.method} method · {counted(summary.areas, 'area')}"
    written = element("time", f"{now:%Y-%m-%d %H:%M %Z}", datetime=now.isoformat("T", "minutes"))
    origin = f", from {', '.join(names)}" if names else ""
    return element(
        "header",
        element("h1", _title(result.whole_case())),
        element("p", about),
        element("p", "Written ", written, f" by distlav {__version__}{origin}", id="origin"),
    )


def _search() -> Markup:
    box = Markup(
        '<input type="search" placeholder="Find a bus, branch or meter" autocomplete="off" '
        'aria-label="Find a bus, branch or meter" role="combobox" aria-controls="matches" '
        'aria-expanded="false">'
    )
    return element("div", box, element("ul", id="matches", role="listbox", hidden=""), id="search")


def _document(title: str, body: Markup) -> str:
    style, script = browser.style(), browser.script()
    # A second guard behind escaping: the browser runs this one script, and fetches nothing.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}\n{element('style', style)}\n</head>\n"
        f"{element('body', body, element('script', script))}\n</html>\n"
    )
