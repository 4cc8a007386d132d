"""The page's curves over time: voltages, trouble, losses, and what areas exchange."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints, Mask, texts
from distlav.report.sections.voltages import SIGMAS_95
from distlav.report.widgets.axis import Axis
from distlav.report.widgets.chart import Chart, legend, line_key
from distlav.report.widgets.clock import short_time, time_axis
from distlav.report.widgets.columns import Column
from distlav.report.widgets.markup import element, panel, section, side_by_side
from distlav.report.widgets.palette import BAD, BLUE, DOUBTFUL, INK, PSEUDO, category_colour
from distlav.results.trends import Exchange, SeriesTrends, Table

_MOST_POINTS = 700  # a week of quarter hours; beyond, a point stands for a stretch


class _Curve(NamedTuple):
    name: str
    value: np.ndarray
    colour: str
    form: str
    margin: Floats | None = None  # half the width of its 95% interval
    dashed: bool = False


class Failure(NamedTuple):
    name: str
    colour: str
    snapshots: Mask


def failures(snapshots: Table) -> list[Failure]:
    """The ways in which some of the snapshots failed."""
    good = snapshots["converged"]
    both = (
        Failure("failed the chi-squared test", "#fbe7b8", good & ~snapshots["chi_squared_passed"]),
        Failure("did not converge", "#f3bcbc", ~good),
    )
    return [failure for failure in both if failure.snapshots.any()]


def stretches(count: int) -> Ints:
    """The first snapshot of each stretch that is drawn as one."""
    return np.arange(0, count, -(-count // _MOST_POINTS))


def trend_section(series: SeriesTrends) -> Markup:
    snapshots = series.snapshots
    curves = {
        "Voltage range, pu": [
            _Curve("highest", snapshots["vm_max_pu"], category_colour(3), ".4f"),
            _Curve("lowest", snapshots["vm_min_pu"], BLUE, ".4f"),
        ],
        "Bad meters and weak buses": [
            _Curve("unobservable buses", snapshots["unobservable_buses"], INK, ","),
            _Curve("doubtful buses", snapshots["doubtful_buses"], DOUBTFUL, ","),
            _Curve("bad meters", snapshots["bad_meters"], BAD, ","),
        ],
        "Losses, MW": [_Curve("losses", snapshots["losses_mw"], BLUE, ".5g")],
    }
    if (snapshots["pseudo_buses"] > 0).any():
        pseudo = np.nan_to_num(snapshots["pseudo_buses"]).astype(int)
        curves["Bad meters and weak buses"].insert(0, _Curve("pseudo buses", pseudo, PSEUDO, ","))
    for (sender, receiver), exchange in series.exchanges.items():
        curves[f"Interchange from area {sender} to {receiver}, MW"] = _ends(
            sender, receiver, exchange
        )
    return section(
        "trends",
        "Trends",
        f"The series as a whole. The sections after this one show {short_time(series.shown_time)}.",
        side_by_side(*(_over_time(title, snapshots, lines) for title, lines in curves.items())),
        element(
            "p",
            "Point at a chart for its values, or tab to it and use the arrow keys.",
            class_="note on-screen",
        ),
    )


def _ends(sender: str, receiver: str, exchange: Exchange) -> list[_Curve]:
    sent, received = SIGMAS_95 * exchange.sent_sigma, SIGMAS_95 * exchange.received_sigma
    green = category_colour(1)
    return [
        _Curve(f"leaves area {sender}", exchange.sent, BLUE, ".5g", sent),
        _Curve(f"reaches area {receiver}", exchange.received, green, ".5g", received, dashed=True),
    ]


def _over_time(title: str, snapshots: Table, curves: Sequence[_Curve]) -> Markup:
    good, starts = snapshots["converged"], stretches(len(snapshots["time"]))
    counts = all(curve.value.dtype.kind in "iu" for curve in curves)
    curves = [curve._replace(value=np.where(good, curve.value, np.nan)) for curve in curves]
    banded = [(curve, *_band(curve, starts)) for curve in curves if curve.margin is not None]
    bounds = (edge for _, *edges in banded for edge in edges)
    y_axis = Axis.covering(*(curve.value for curve in curves), *bounds, whole=counts)
    x_axis, x_label = time_axis(snapshots["time"])
    chart = Chart(x_axis, y_axis, x_label)

    keys = [(line_key(curve.colour, curve.dashed), curve.name) for curve in curves]
    if any(np.isfinite(low).any() for _, low, _ in banded):
        keys.append((_patch(BLUE, "band"), "95% interval"))
    headings = _headings(snapshots, starts)
    for name, colour, failed in failures(snapshots):
        hit = np.logical_or.reduceat(failed, starts)
        heights = np.where(hit, y_axis.high, y_axis.low)
        chart.bars(np.r_[starts, len(good)] - 0.5, heights, colour, gaps=False)
        keys.append((_patch(colour), name))
        headings[hit] += f": {name}"
    for curve, low, high in banded:
        chart.band(starts, low, high, curve.colour)
    values = [column for curve in curves for column in _draw(chart, curve, starts)]
    chart.read_out(starts, Column("", headings), *values)
    return panel(title, chart.svg(title), legend(keys))


def _band(curve: _Curve, starts: Ints) -> tuple[Floats, Floats]:
    low, high = curve.value - curve.margin, curve.value + curve.margin
    return np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def _draw(chart: Chart, curve: _Curve, starts: Ints) -> list[Column]:
    """Draw a curve, and return the values to read out."""
    if len(starts) == len(curve.value):
        chart.line(starts, curve.value, curve.colour, curve.dashed)
        values = [Column(curve.name, curve.value, curve.form)]
    else:  # through both extremes of each stretch, so that no peak is lost
        least, most = np.fmin.reduceat(curve.value, starts), np.fmax.reduceat(curve.value, starts)
        chart.line(starts.repeat(2), np.c_[least, most].ravel(), curve.colour, curve.dashed)
        values = [Column(f"{curve.name}, from", least, curve.form), Column("to", most, curve.form)]
    if curve.margin is not None:
        margin = np.where(np.isnan(curve.value), np.nan, curve.margin)
        values.append(Column("±", np.fmax.reduceat(margin, starts), ".2g"))
    return values


def _headings(snapshots: Table, starts: Ints) -> np.ndarray:
    times = snapshots["time"]
    spans = zip(times[starts], times[np.r_[starts[1:], len(times)] - 1], strict=True)
    return texts(" to ".join(map(short_time, dict.fromkeys(span))) for span in spans)


def _patch(colour: str, kind: str | None = None) -> Markup:
    return element("path", d="M-7,-7H7V7H-7Z", fill=colour, class_=kind)
