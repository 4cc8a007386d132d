"""A feeder's voltages against the distance from its source, and its unbalance."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints
from distlav.report.sections.subject import Subject
from distlav.report.widgets.axis import Axis
from distlav.report.widgets.chart import Chart
from distlav.report.widgets.markup import element, link, note, panel, section, side_by_side
from distlav.report.widgets.palette import BLUE, DOUBTFUL, category_colour
from distlav.results.phases import distances
from distlav.results.trends import Table

_MOST_DOTS, _MOST_LINES = 300, 20_000


def phase_section(subject: Subject) -> Markup | None:
    grid, buses, listed = subject.case.grid, subject.tables["buses"], subject.case.listed
    if not grid.multiphase:
        return None
    known = np.isfinite(buses["vm_pu"]) & ~grid.buses.neutral[listed]
    distance, label = buses["distance_km"], "Distance from the source, km"
    if np.isnan(distance[known]).any():
        distance = distances(grid, abs(grid.branches.impedance))[listed]
        label = "Impedance from the source, pu"
    known &= np.isfinite(distance)
    if not known.any():
        return None
    row = np.where(listed, np.cumsum(listed) - 1, -1)
    ends = row[np.column_stack([grid.branches.from_bus, grid.branches.to_bus])[grid.conducting]]
    ends = ends[np.append(known, False)[ends].all(axis=1)]
    lead = "Each line is a conductor. Buses not to rely on are amber."
    return section(
        "phases",
        "Phases",
        lead,
        side_by_side(
            _profile(buses, np.flatnonzero(known), ends, distance, label),
            _unbalance(buses, np.flatnonzero(known), distance, label),
        ),
    )


def _profile(buses: Table, rows: Ints, ends: Ints, distance: Floats, label: str) -> Markup:
    title, magnitude, phase = "Voltage by phase, pu", buses["vm_pu"], buses["phase"]
    chart = Chart(Axis.covering(distance[rows]), Axis.covering(magnitude[rows]), label)
    colours = {name: category_colour(k) for k, name in enumerate(sorted(set(phase[rows])))}
    ends = ends[:: len(ends) // _MOST_LINES + 1]
    for name, colour in colours.items():
        some = ends[phase[ends[:, 1]] == name]
        gap = np.full(len(some), np.nan)
        chart.line(np.c_[distance[some], gap].ravel(), np.c_[magnitude[some], gap].ravel(), colour)
    for k in _notable(rows, magnitude).tolist():
        colour = colours[phase[k]] if buses["status"][k] == "ok" else DOUBTFUL
        hint = f"Bus {buses['bus'][k]}, phase {phase[k]}: {magnitude[k]:.4f} pu"
        chart.dot(distance[k], magnitude[k], colour, hint, 2.0)
    keys = (element("b", f"● {name} ", style=f"color:{colour}") for name, colour in colours.items())
    return panel(title, chart.svg(title), note("Phase ", *keys))


def _unbalance(buses: Table, rows: Ints, distance: Floats, label: str) -> Markup:
    title, factor = "Unbalance factor, %", buses["unbalance_percent"]
    rows = rows[np.isfinite(factor[rows]) & (buses["phase"][rows] == "a")]
    if not len(rows):
        return panel(title, note("No bus has three known phases."))
    chart = Chart(Axis.covering(distance[rows]), Axis.covering(np.r_[0, factor[rows]]), label)
    for k in _notable(rows, factor).tolist():
        colour = BLUE if buses["status"][k] == "ok" else DOUBTFUL
        chart.dot(distance[k], factor[k], colour, f"Bus {buses['bus'][k]}: {factor[k]:.2f}%")
    worst = rows[factor[rows].argmax()]
    text = f"The negative sequence over the positive one. The largest is {factor[worst]:.2f}%, at "
    return panel(title, chart.svg(title), note(text, link("bus", buses["bus"][worst]), "."))


def _notable(rows: Ints, value: Floats) -> Ints:
    """Rows from all over the range of values, with both extremes."""
    places = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_DOTS)).astype(int)
    return rows[np.argsort(value[rows], stable=True)[places]]
