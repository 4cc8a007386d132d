"""The page's voltage profile, and its list of buses that cannot be relied on."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints
from distlav.report.widgets.chart import Axis, Chart
from distlav.report.widgets.markup import note, panel, section, side_by_side
from distlav.report.widgets.palette import BLUE, DOUBTFUL, category_colour
from distlav.report.widgets.table import Column, table
from distlav.results.data import Case
from distlav.results.tables import select_rows
from distlav.results.trends import Table

SIGMAS_95 = 1.96
_MOST_DOTS = 320
_BINS = 240


def voltage_section(case: Case, buses: Table) -> Markup:
    area = case.partition.area[~case.grid.buses.internal]
    few = len(area) <= _MOST_DOTS
    panels = []
    for title, value, sigma, unit in (
        ("Magnitude, pu", buses["vm_pu"], buses["vm_sigma_pu"], " pu"),
        ("Angle, degrees", buses["va_deg"], buses["va_sigma_deg"], "°"),
    ):
        if not np.isfinite(value).any():
            panels.append(panel(title, note("No voltage is known.")))
            continue
        margin = SIGMAS_95 * sigma
        chart = _bus_by_bus(buses, area, value, margin) if few else _sorted(buses, value, margin)
        panels.append(panel(title, chart.svg(title), _margins(buses, margin, unit)))
    lead = (
        "Each dot is a bus, in its area's colour, with its 95% interval."
        if few
        else "The buses are sorted by value. The band holds their 95% intervals."
    )
    lead += " Doubtful buses are amber."
    return section("voltages", "Voltages", lead, side_by_side(*panels), _weak_buses(buses))


def _y_axis(value: Floats, margin: Floats) -> Axis:
    """Wide enough for the intervals, unless a few huge ones would flatten the profile."""
    span = np.nanmax(value) - np.nanmin(value)
    usual = np.median(np.nan_to_num(margin))
    shown = np.fmin(np.nan_to_num(margin), max(span / 4, 2 * usual))
    return Axis.covering(value - shown, value + shown)


def _bus_by_bus(buses: Table, area: Ints, value: Floats, margin: Floats) -> Chart:
    names = buses["bus"]
    widest = min(max(map(len, names)), 8)
    every = -(-len(names) // (56 // (widest + 2)))
    ticks = [
        (k, names[k] if len(names[k]) <= 8 else names[k][:7] + "…")
        for k in range(0, len(names), every)
    ]
    chart = Chart(Axis(-1, len(names), ticks), _y_axis(value, margin), "Bus")
    for k in np.flatnonzero(np.isfinite(value)).tolist():
        colour = DOUBTFUL if buses["status"][k] == "doubtful" else category_colour(area[k])
        hint = f"bus {names[k]}: {value[k]:.4f}"
        if np.isfinite(margin[k]):
            chart.whisker(k, value[k] - margin[k], value[k] + margin[k], colour)
            hint += f" ± {margin[k]:.2g}"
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
    doubtful = np.flatnonzero(buses["status"][order] == "doubtful")
    for k in doubtful[:: len(doubtful) // _MOST_DOTS + 1]:
        chart.dot(percent[k], value[k], DOUBTFUL, f"bus {buses['bus'][order[k]]}: {value[k]:.4f}")
    return chart


def _margins(buses: Table, margin: Floats, unit: str) -> Markup:
    if np.isnan(margin).all():
        return note("This estimate comes without uncertainties.")
    widest = np.nanargmax(margin)
    return note(
        f"The median interval is ± {np.nanmedian(margin):.2g}{unit}. "
        f"The widest is ± {margin[widest]:.2g}{unit}, at bus {buses['bus'][widest]}."
    )


def _weak_buses(buses: Table) -> Markup | None:
    weak = np.flatnonzero(buses["status"] != "ok")
    if not len(weak):
        return None
    rows = select_rows(buses, weak[np.argsort(buses["status"][weak] != "doubtful", kind="stable")])
    columns = [
        Column("Bus", rows["bus"]),
        Column("Status", rows["status"], "status"),
        Column("Area", rows["area"]),
        Column("Magnitude, pu", rows["vm_pu"], ".4f"),
        Column("Sigma, pu", np.where(np.isnan(rows["vm_pu"]), np.nan, rows["vm_sigma_pu"]), ".2g"),
        Column("Angle, degrees", rows["va_deg"], "z.2f"),
        Column("Sigma, degrees", rows["va_sigma_deg"], ".2g"),
    ]
    return panel("Buses not to rely on", table("weak-buses", columns, "buses.csv"))
