"""The page's account of areas: what they exchange, and what they gain by estimating together."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import texts
from distlav.report.widgets.columns import Column, pick
from distlav.report.widgets.markup import address, note, panel, section
from distlav.report.widgets.table import table
from distlav.results.tables import select_rows
from distlav.results.trends import Comparison, Table

_POWER = ".2f"


def area_section(tables: dict[str, Table]) -> Markup | None:
    areas = tables["areas"]
    tied = len(tables["ties"]["branch"]) > 0
    if len(areas["area"]) < 2 and not tied:
        return None
    columns = [
        Column("Area", areas["area"]),
        Column("Buses", areas["buses"], ","),
        Column("Doubtful", areas["doubtful_buses"], ","),
        Column("Unobservable", areas["unobservable_buses"], ","),
        Column("Meters", areas["meters"], ","),
        Column("Bad meters", areas["bad_meters"], ","),
        Column("Export, MW", areas["export_mw"], _POWER),
        Column("Export, MVAr", areas["export_mvar"], _POWER),
    ]
    return section(
        "areas",
        "Areas",
        "Power between areas is measured where it leaves the first one.",
        panel("Each area", table("area-table", columns, "areas.csv")),
        panel("Interchange", _interchange(tables["interchange"])) if tied else None,
        panel("Tie lines", _ties(tables["ties"])) if tied else note("No line joins the areas."),
    )


def _interchange(both_ways: Table) -> Markup:
    """One row a pair of areas, the exporter first, and the largest exchanges at the top."""
    rows_of_pair: dict[frozenset[str], int] = {}
    for k in np.argsort(-both_ways["p_mw"], kind="stable"):
        rows_of_pair.setdefault(frozenset((both_ways["from_area"][k], both_ways["to_area"][k])), k)
    rows = select_rows(both_ways, np.array(list(rows_of_pair.values())))
    columns = [
        Column("From area", rows["from_area"]),
        Column("To area", rows["to_area"]),
        Column("Tie lines", rows["ties"], ","),
        Column("P, MW", rows["p_mw"], _POWER),
        Column("Sigma, MW", rows["p_sigma_mw"], ".2g"),
        Column("Q, MVAr", rows["q_mvar"], _POWER),
        Column("Sigma, MVAr", rows["q_sigma_mvar"], ".2g"),
    ]
    return table("interchange", columns, "interchange.csv")


def _ties(ties: Table) -> Markup:
    rows = select_rows(ties, np.argsort(-abs(ties["p_from_mw"]), kind="stable"))
    columns = [
        Column("Branch", rows["branch"], link="branch"),
        pick(rows, "phase", "Phase"),
        Column("From area", rows["from_area"]),
        Column("From bus", rows["from_bus"], link="bus"),
        Column("To area", rows["to_area"]),
        Column("To bus", rows["to_bus"], link="bus"),
        Column("P, MW", rows["p_from_mw"], _POWER),
        Column("Q, MVAr", rows["q_from_mvar"], _POWER),
    ]
    return table("ties", columns, "ties.csv")


def comparison_section(comparison: Comparison) -> Markup:
    areas, gains = comparison.areas, comparison.gains
    by_area = [
        Column("Area", areas["area"]),
        Column("Alone, it", np.where(areas["converged_alone"], "converged", "failed"), "status"),
        Column("Unobservable alone", areas["unobservable_alone"], ",.0f"),
        Column("Unobservable together", areas["unobservable_together"], ",.0f"),
        Column("Median sigma alone, pu", areas["vm_sigma_alone_pu"], ".2g"),
        Column("Median sigma together, pu", areas["vm_sigma_together_pu"], ".2g"),
        Column("Bad meters caught only together", areas["caught_only_together"], ",.0f"),
    ]
    one_by_one = [
        Column("Area", gains["area"]),
        Column("Element", gains["element"]),
        Column("Id", gains["id"], link=texts(map(address, gains["element"], gains["id"]))),
        Column("Alone", gains["status_alone"], "status"),
        Column("Together", gains["status_together"], "status"),
    ]
    return section(
        "comparison",
        "Comparison",
        "Each area estimating from its own meters alone, against all areas together.",
        panel("Each area", table("comparison-table", by_area, "comparison.csv")),
        panel(
            "What only the joint estimate sees",
            table("gains", one_by_one, "gains.csv")
            if len(gains["id"])
            else note("It observes no further bus, and catches no further meter."),
        ),
    )
