"""`report.html`: one file that needs no network."""

from __future__ import annotations

import base64
import hashlib
from os import PathLike
from pathlib import Path

from markupsafe import Markup

from distlav.core.version import __version__
from distlav.io.tables.write import whole_file
from distlav.report.sections.areas import area_section, comparison_section
from distlav.report.sections.grid_map import grid_section
from distlav.report.sections.meters import meter_section
from distlav.report.sections.overview import overview
from distlav.report.sections.solve import solve_section
from distlav.report.sections.trends import trend_section
from distlav.report.sections.voltages import voltage_section
from distlav.report.widgets.markup import element, together
from distlav.results.data import Estimate
from distlav.results.digest import counted
from distlav.results.trends import Comparison, SeriesTrends, Table


def write_report(
    path: str | PathLike[str],
    result: Estimate,
    tables: dict[str, Table],
    series: SeriesTrends | None = None,
    comparison: Comparison | None = None,
) -> None:
    """Write the page for a result and its `result_tables`. In a series, it is the one shown."""
    case, summary = result.whole_case(), result.summary
    sections = {
        "trends": series and trend_section(series),
        "grid": grid_section(result),
        "voltages": voltage_section(case, tables["buses"]),
        "meters": meter_section(case, tables["measurements"]),
        "areas": area_section(tables),
        "comparison": comparison and comparison_section(comparison),
        "solve": solve_section(result),
    }
    links = [element("a", name.title(), href=f"#{name}") for name in sections if sections[name]]
    set_up = f"{counted(summary.areas, 'area')} on {counted(summary.ranks, 'rank')}"
    header = element(
        "header",
        element("h1", case.grid.name),
        element("p", f"State estimate · {summary.method} method · {set_up}"),
        element("nav", *links),
    )
    body = together(
        header,
        element("main", overview(result, tables, series), *sections.values()),
        element("footer", f"Written by distlav {__version__}."),
    )
    with whole_file(path) as file:
        file.write(_document(f"{case.grid.name}: state estimate", body).encode(errors="replace"))


def _document(title: str, body: Markup) -> str:
    style, script = (
        Markup((Path(__file__).parent / "browser" / name).read_text(encoding="utf-8"))
        for name in ("page.css", "page.js")
    )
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
