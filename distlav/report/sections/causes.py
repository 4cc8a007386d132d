"""The diagnoses and the violations, each with a link to its evidence and its place."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Texts, texts
from distlav.report.graph.network import ELSEWHERE
from distlav.report.sections.subject import Subject
from distlav.report.widgets.columns import Column, pick
from distlav.report.widgets.markup import address, panel, section
from distlav.report.widgets.table import table
from distlav.results.trends import Table


def cause_section(subject: Subject) -> Markup | None:
    diagnosed, violated = (len(subject.places[name]) for name in ("diagnoses", "violations"))
    if not diagnosed and not violated:
        return None
    return section(
        "causes",
        "Causes and limits",
        "Each leads to its evidence, and has a pin in the picture of the grid.",
        panel("Diagnoses", _diagnoses(subject)) if diagnosed else None,
        panel("Violations", _violations(subject.tables["violations"])) if violated else None,
    )


def cause_names(rows: Table) -> Texts:
    """Such as "branch 1440 open", which is how a meter's `diagnosis` names its cause."""
    return texts(map(" ".join, zip(rows["element"], rows["id"], rows["fault"], strict=True)))


def breach(limit_type: str) -> str:
    overloads = {"apparent_power": "an overload", "current": "too much current"}
    return overloads.get(limit_type, limit_type.replace("_", " "))


def _diagnoses(subject: Subject) -> Markup:
    rows, first_bus = dict(subject.tables["diagnoses"]), subject.places["diagnoses"][:, 0]
    number = np.arange(1, len(first_bus) + 1)
    rows["name"] = cause_names(rows)
    rows["bus"] = np.where(first_bus == ELSEWHERE, "", subject.network.bus[first_bus])
    columns = [
        Column("No.", texts(number), key="number"),
        pick(rows, "name", "Cause", link=texts(address("cause", k) for k in number)),
        pick(rows, "status", "Status", "status"),
        pick(rows, "detail", "What was seen"),
        pick(rows, "filed", "Filed", ".5g"),
        pick(rows, "estimate", "Estimate", ".5g"),
        pick(rows, "sigma", "Sigma", ".2g"),
        pick(rows, "evidence", "Chi-squared", ","),
        pick(rows, "meters", "Meters", ","),
        *(pick(rows, key) for key in ("element", "id", "fault", "bus")),
    ]
    return table("cause-table", columns, "diagnoses.csv")


def _violations(rows: Table) -> Markup:
    names = texts(map(" ".join, zip(rows["element"], rows["id"], strict=True)))
    columns = [
        Column("Where", names, link=texts(map(address, rows["element"], rows["id"])), key="name"),
        pick(rows, "phase", "Phase"),
        Column("What", texts(map(breach, rows["limit_type"])), key="breach"),
        pick(rows, "value", "Estimate", ".5g"),
        pick(rows, "limit", "Limit", ".5g"),
        pick(rows, "sigma", "Sigma", ".2g"),
        pick(rows, "unit", "Unit"),
        Column("Of the limit, %", 100 * rows["value"] / rows["limit"], ".1f"),
        pick(rows, "status", "The estimate is", "status"),
    ]
    return table("violation-table", columns, "violations.csv")
