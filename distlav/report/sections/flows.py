"""The page's table of branches."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.report.sections.subject import Subject
from distlav.report.widgets.columns import Column, pick
from distlav.report.widgets.markup import panel, section
from distlav.report.widgets.table import Shortlist, long_table

_HEAVIEST = 24


def flow_section(subject: Subject) -> Markup:
    held, branches = subject.excerpt.branches, subject.case.grid.branches
    rows = subject.held("branches", held)
    transformers = set(branches.id[branches.transformer].tolist())
    rows["transformer"] = np.array([name in transformers for name in rows["branch"]], int)
    rows["state"] = np.array(["open", "closed"], object)[rows["in_service"].astype(int)]
    power = subject.power_form
    columns = [
        Column("Branch", rows["branch"], link="branch", key="branch"),
        pick(rows, "phase", "Phase"),
        Column("From bus", rows["from_bus"], link="bus", key="from_bus"),
        Column("To bus", rows["to_bus"], link="bus", key="to_bus"),
        pick(rows, "state", "State"),
        pick(rows, "p_from_mw", "P from, MW", power),
        pick(rows, "q_from_mvar", "Q from, MVAr", power),
        pick(rows, "p_to_mw", "P to, MW", power),
        pick(rows, "q_to_mvar", "Q to, MVAr", power),
        pick(rows, "p_from_sigma_mw", "Sigma of P, MW", ".2g"),
        pick(rows, "loading_percent", "Loading, %", ".1f"),
        pick(rows, "i_from_ka", form=".4g"),
        pick(rows, "circuit"),
        pick(rows, "to_phase"),
        pick(rows, "transformer", form=","),
    ]
    loading = rows.get("loading_percent", np.full(len(held), np.nan))
    order = np.lexsort([-abs(rows["p_from_mw"]), -loading])  # NaN goes last
    by = "loading" if np.isfinite(loading).any() else "flow"
    count = max(_HEAVIEST, np.count_nonzero(loading > 100))
    heaviest = Shortlist("Heaviest", order[:count], f"The highest {by} comes first.")
    total = len(subject.tables["branches"]["branch"])
    return section(
        "flows",
        "Flows",
        "A flow is positive from the bus into the branch.",
        panel("Branches", long_table("branch-table", columns, "branches.csv", total, heaviest)),
    )
