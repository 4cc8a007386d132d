"""The page's voltage profile, and its table of buses."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints, Texts, texts
from distlav.report.graph.sketch import WEAK
from distlav.report.sections.subject import Subject, notable_buses
from distlav.report.widgets.axis import Axis
from distlav.report.widgets.chart import Chart
from distlav.report.widgets.columns import Column, pick
from distlav.report.widgets.markup import link, note, panel, section, side_by_side
from distlav.report.widgets.palette import BLUE, DOUBTFUL, category_colour
from distlav.report.widgets.table import Shortlist, long_table
from distlav.results.phases import live_magnitudes
from distlav.results.trends import Table

SIGMAS_95 = 1.96
_MOST_DOTS = 320
_BINS = 240


def voltage_section(subject: Subject) -> Markup:
    buses, area = subject.tables["buses"], subject.network.area[subject.network.bus_of_row]
    few = len(area) <= _MOST_DOTS
    panels = []
    for title, value, sigma, unit in (
        ("Magnitude, pu", live_magnitudes(buses), buses["vm_sigma_pu"], " pu"),
        ("Angle, degrees", buses["va_deg"], buses["va_sigma_deg"], "°"),
    ):
        if not np.isfinite(value).any():
            panels.append(panel(title, note("No voltage is known.")))
            continue
        margin = np.where(np.isnan(value), np.nan, SIGMAS_95 * sigma)
        chart = _bus_by_bus(buses, area, value, margin) if few else _sorted(buses, value, margin)
        panels.append(panel(title, chart.svg(title), _margins(buses, margin, unit)))
    lead = (
        "Each dot is a bus, in its area's colour, with its 95% interval."
        if few
        else "The buses are sorted by value. The band holds their 95% intervals."
    )
    lead += " Buses not to rely on are amber."
    listed = panel("Buses", _bus_table(subject))
    return section("voltages", "Voltages", lead, side_by_side(*panels), listed)


def _y_axis(value: Floats, margin: Floats) -> Axis:
    """Wide enough for the intervals, unless a few huge ones would flatten the profile."""
    span = np.nanmax(value) - np.nanmin(value)
    usual = np.median(np.nan_to_num(margin))
    shown = np.fmin(np.nan_to_num(margin), max(span / 4, 2 * usual))
    return Axis.covering(value - shown, value + shown)


def _bus_by_bus(buses: Table, area: Ints, value: Floats, margin: Floats) -> Chart:
    names, labels = buses["bus"], _labels(buses, np.arange(len(area)))
    widest = min(max(map(len, names)), 8)
    every = -(-len(names) // (56 // (widest + 2)))
    ticks = [
        (k, names[k] if len(names[k]) <= 8 else names[k][:7] + "…")
        for k in range(0, len(names), every)
    ]
    chart = Chart(Axis(-1, len(names), ticks), _y_axis(value, margin), "Bus")
    for k in np.flatnonzero(np.isfinite(value)).tolist():
        colour = DOUBTFUL if buses["status"][k] in WEAK else category_colour(area[k])
        hint = f"{labels[k]}: {value[k]:.4f}"
        if np.isfinite(margin[k]):
            chart.whisker(k, value[k] - margin[k], value[k] + margin[k], colour)
            hint += f" ±\N{NO-BREAK SPACE}{margin[k]:.2g}"
        chart.dot(k, value[k], colour, hint, 2.0 if len(names) > 60 else 3.0)
    return chart


def _sorted(buses: Table, value: Floats, margin: Floats) -> Chart:
    order = np.argsort(value)[: np.isfinite(value).sum()]
    y_axis = _y_axis(value, margin)
    value, margin = value[order], np.nan_to_num(margin[order])
    percent = np.linspace(0, 100, len(order))
    x_axis = Axis(0, 100, [(x, f"{x}%") for x in range(0, 101, 20)])
    chart = Chart(x_axis, y_axis, "Share of buses below")
    starts = np.unique(np.linspace(0, len(order) - 1, _BINS).astype(int))
    low, high = (
        np.minimum.reduceat(value - margin, starts),
        np.maximum.reduceat(value + margin, starts),
    )
    chart.band(percent[starts], low, high, BLUE)
    chart.line(percent[starts], value[starts], BLUE)
    weak = np.flatnonzero((buses["status"] != "ok")[order])
    for k in weak[:: len(weak) // _MOST_DOTS + 1]:
        chart.dot(percent[k], value[k], DOUBTFUL)
    chart.read_out(
        percent[starts],
        Column("", _labels(buses, order[starts])),
        Column("Estimate", value[starts], ".4f"),
        Column("Interval, ±", margin[starts], ".2g"),
        Column("Buses below, %", percent[starts], ".1f"),
    )
    return chart


def _margins(buses: Table, margin: Floats, unit: str) -> Markup:
    if np.isnan(margin).all():
        return note("This estimate comes without uncertainties.")
    widest = np.nanargmax(margin)
    return note(
        f"The median interval is ±\N{NO-BREAK SPACE}{np.nanmedian(margin):.2g}{unit}. "
        f"The widest is ±\N{NO-BREAK SPACE}{margin[widest]:.2g}{unit}, at ",
        link("bus", buses["bus"][widest]),
        ".",
    )


def _labels(buses: Table, rows: Ints) -> Texts:
    phase = buses.get("phase")
    return texts(
        f"Bus {buses['bus'][k]}" + ("" if phase is None else f", phase {phase[k]}") for k in rows
    )


def _bus_table(subject: Subject) -> Markup:
    held, network, power = subject.excerpt.buses, subject.network, subject.power_form
    rows, bus = subject.held("buses", held), network.bus_of_row[held]
    rows["x"], rows["y"] = subject.sketch.shares(subject.position[bus])
    rows["colour"] = texts(map(category_colour, range(len(network.area_names))))[network.area[bus]]
    rows["whole"] = subject.excerpt.whole
    columns = [
        Column("Bus", rows["bus"], link="bus", key="bus"),
        pick(rows, "phase", "Phase"),
        Column("Status", rows["status"], "status", key="status"),
        pick(rows, "area", "Area"),
        pick(rows, "vm_pu", "Magnitude, pu", ".4f"),
        pick(rows, "vm_sigma_pu", "Sigma, pu", ".2g"),
        pick(rows, "va_deg", "Angle, degrees", ".2f"),
        pick(rows, "va_sigma_deg", "Sigma, degrees", ".2g"),
        pick(rows, "p_mw", "Injection, MW", power),
        pick(rows, "q_mvar", "Injection, MVAr", power),
        pick(rows, "unbalance_percent", "Unbalance, %", ".2f"),
        pick(rows, "reason", "Why"),
        pick(rows, "vm_kv", form=".4g"),
        *(pick(rows, key, form=".5f") for key in "xy"),
        pick(rows, "colour"),
        pick(rows, "whole", form=","),
    ]
    order = "Buses not to rely on come first, then those with the lowest and the highest voltages."
    notable = Shortlist("Notable", notable_buses(rows), order)
    return long_table("bus-table", columns, "buses.csv", len(network.bus_of_row), notable)
