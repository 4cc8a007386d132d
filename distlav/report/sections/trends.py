"""The page's account of a series: meters that are bad again and again, and curves over time."""

from __future__ import annotations

import re

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Texts
from distlav.report.widgets.chart import Axis, Chart, legend
from distlav.report.widgets.markup import note, panel, section, side_by_side
from distlav.report.widgets.palette import BAD, BLUE, DOUBTFUL, INK, category_colour
from distlav.report.widgets.table import Column, table
from distlav.results.trends import SeriesTrends, Table

_MOST_POINTS = 1000
_FAILED = "#f6d5d5"
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?")


def trend_section(series: SeriesTrends) -> Markup:
    snapshots = series.snapshots
    curves = {
        "Voltage range, pu": [
            ("highest", snapshots["vm_max_pu"], category_colour(3)),
            ("lowest", snapshots["vm_min_pu"], BLUE),
        ],
        "Bad meters and weak buses": [
            ("unobservable buses", snapshots["unobservable_buses"], INK),
            ("doubtful buses", snapshots["doubtful_buses"], DOUBTFUL),
            ("bad meters", snapshots["bad_meters"], BAD),
        ],
        "Losses, MW": [("losses", snapshots["losses_mw"], BLUE)],
        "Interchange, MW": [
            (f"{first} to {second}", power, category_colour(k))
            for k, ((first, second), power) in enumerate(series.interchange.items())
        ],
    }
    charts = [_over_time(title, snapshots, lines) for title, lines in curves.items() if lines]
    return section(
        "trends",
        "Trends",
        f"The series as a whole. The sections after this one show {series.shown_time}.",
        panel("Meters that are bad again and again", _ranking(series.ranking)),
        side_by_side(*charts),
    )


def _ranking(ranking: Table) -> Markup:
    if not len(ranking["id"]):
        return note("No meter was rejected more than once.")
    columns = [
        Column("Meter", ranking["id"]),
        Column("Likely fault", ranking["fault"], "status"),
        Column("Type", ranking["type"]),
        Column("Bus", ranking["bus"]),
        Column("Branch", ranking["branch"]),
        Column("Area", ranking["area"]),
        Column("Times bad", ranking["bad_snapshots"], ","),
        Column("Times read", ranking["reported_snapshots"], ","),
        Column("Evidence", ranking["detail"]),
    ]
    return table("ranking", columns, "ranking.csv")


def _over_time(title: str, snapshots: Table, lines: list[tuple[str, np.ndarray, str]]) -> Markup:
    good = snapshots["converged"]
    values = [np.where(good, value, np.nan) for _, value, _ in lines]
    counts = all(value.dtype.kind in "iu" for _, value, _ in lines)
    x_axis, x_label = _time_axis(snapshots["time"])
    y_axis = Axis.covering(*values, whole=counts)
    chart = Chart(x_axis, y_axis, x_label)
    keys = [(colour, name) for name, _, colour in lines]
    starts = np.arange(0, len(good), -(-len(good) // _MOST_POINTS))
    if not good.all():
        failed = np.logical_or.reduceat(~good, starts)
        chart.bars(
            np.r_[starts, len(good)] - 0.5, np.where(failed, y_axis.high, y_axis.low), _FAILED
        )
        keys.append((_FAILED, "failed snapshot"))
    for value, (_, _, colour) in zip(values, lines, strict=True):
        if len(starts) == len(good):
            chart.line(starts, value, colour)
        else:  # through both extremes of each stretch, so that no peak is lost
            extremes: Floats = np.c_[
                np.fmin.reduceat(value, starts), np.fmax.reduceat(value, starts)
            ]
            chart.line(starts.repeat(2), extremes.ravel(), colour)
    return panel(title, chart.svg(title), legend(keys))


def _time_axis(times: Texts) -> tuple[Axis, str]:
    """Snapshots at even spacing. Labels leave out a date that all share."""
    first, last = _ISO_TIME.match(times[0]), _ISO_TIME.match(times[-1])
    day = first[1] if first and last and first[1] == last[1] else None
    ticks = []
    for k in range(0, len(times), -(-len(times) // 4)):
        label = times[k][:16]
        if match := _ISO_TIME.match(times[k]):
            seconds = "" if match[3] in (None, ":00") else match[3]
            label = match[2] + seconds if day else f"{match[1][5:]} {match[2]}"
        ticks.append((k, label))
    return Axis(-0.5, len(times) - 0.5, ticks), day or "Time"
