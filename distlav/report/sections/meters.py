"""The page's account of the meters: their table, and their residuals."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints, texts
from distlav.report.sections.subject import Subject, sigmas_off
from distlav.report.widgets.axis import Axis
from distlav.report.widgets.chart import Chart
from distlav.report.widgets.columns import Column, pick
from distlav.report.widgets.markup import note, panel, section, side_by_side
from distlav.report.widgets.palette import BAD, BLUE, INK
from distlav.report.widgets.table import Shortlist, long_table
from distlav.results.trends import Table

_BORDERLINE = 3.0  # a normalised residual that earns a meter in use a place among the notable
_FEWEST_IN_USE = 5  # that are listed even so


def accepted_residuals(meters: Table) -> Floats:
    """The normalised residuals of the meters in use, which should be standard normal."""
    residual = meters["normalised_residual"][meters["status"] == "ok"]
    return residual[np.isfinite(residual)]


def meter_section(subject: Subject) -> Markup:
    meters = subject.tables["measurements"]
    return section(
        "meters",
        "Meters",
        "A residual is the reading minus the estimate. A bad meter lies too far off for noise.",
        panel("Readings and verdicts", _meter_table(subject)),
        side_by_side(
            panel("Residuals of the meters in use", *_accepted_chart(meters)),
            panel("Residuals of the bad meters", _rejected_chart(meters)),
        ),
    )


def _meter_table(subject: Subject) -> Markup:
    held = subject.excerpt.meters
    rows = subject.held("measurements", held)
    rows |= {"unit": subject.units(held), "sigmas_off": sigmas_off(rows)}
    rows["why"] = np.where(rows["reason"] != "", rows["reason"], rows["diagnosis"])
    columns = [
        Column("Meter", rows["id"], link="meter", key="id"),
        Column("Status", rows["status"], "status", key="status"),
        pick(rows, "why", "Why"),
        Column("Type", rows["type"], key="type"),
        Column("Bus", rows["bus"], link="bus", key="bus"),
        pick(rows, "phase", "Phase"),
        pick(rows, "branch", "Branch", link="branch"),
        pick(rows, "area", "Area"),
        Column("Reading", rows["value"], ".5g", key="value"),
        Column("Estimate", rows["estimate"], ".5g", key="estimate"),
        pick(rows, "unit", "Unit"),
        pick(rows, "sigmas_off", "Sigmas off", ".1f"),
        pick(rows, "normalised_residual", "Normalised residual", ".1f"),
        pick(rows, "sigma", form=".2g"),
        pick(rows, "diagnosis"),
        pick(rows, "device"),
    ]
    order = (
        "Bad meters come first, then those in use with the largest normalised residuals, then "
        "those that were unused, then the critical ones, which no other meter can check."
    )
    total = len(subject.tables["measurements"]["id"])
    notable = Shortlist("Notable", _notable(rows), order)
    return long_table("meter-table", columns, "measurements.csv", total, notable)


def _notable(meters: Table) -> Ints:
    def largest_first(status: str, size: Floats) -> Ints:
        rows = np.flatnonzero(meters["status"] == status)
        return rows[np.argsort(-size[rows], kind="stable")]

    size = abs(meters["normalised_residual"])
    in_use = largest_first("ok", size)
    borderline = in_use[: max(np.count_nonzero(size[in_use] > _BORDERLINE), _FEWEST_IN_USE)]
    others = (np.flatnonzero(meters["status"] == status) for status in ("unused", "critical"))
    return np.concatenate([largest_first("bad", meters["sigmas_off"]), borderline, *others])


def _accepted_chart(meters: Table) -> list[Markup]:
    residual = accepted_residuals(meters)
    if not len(residual):
        return [note("No meter in use has a normalised residual.")]
    edges = np.linspace(-5, 5, 41 if len(residual) > 500 else 21)
    counts = np.histogram(np.clip(residual, edges[0], edges[-1]), len(edges) - 1, (-5, 5))[0]
    x = np.linspace(-5, 5, 101)
    bell = len(residual) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    x_axis = Axis(-5, 5, Axis.covering([-4, 4]).ticks)
    chart = Chart(x_axis, Axis.covering(0, counts, bell, whole=True), "Normalised residual")
    chart.bars(edges, counts, BLUE)
    chart.line(x, bell, INK)
    _read_out(chart, edges, edges, counts)
    return [
        chart.svg("Histogram of normalised residuals"),
        note("The bars follow the curve if the sigmas are true."),
    ]


def _rejected_chart(meters: Table) -> Markup:
    size = sigmas_off(meters)[meters["status"] == "bad"]
    exponent = np.log10(np.clip(size[~np.isnan(size)], 1, 1e9))
    if not len(exponent):
        return note("No bad meter has an estimate." if len(size) else "No meter was rejected.")
    x_axis = Axis.of_decades(np.r_[0, 2, exponent.max()])
    counts, edges = np.histogram(exponent, 30, (x_axis.low, x_axis.high))
    chart = Chart(x_axis, Axis.covering(0, counts, whole=True), "Sigmas off")
    chart.bars(edges, counts, BAD)
    _read_out(chart, edges, 10**edges, counts)
    return chart.svg("Histogram of the bad meters' residuals")


def _read_out(chart: Chart, edges: Floats, bounds: Floats, counts: Ints) -> None:
    ranges = texts(f"{low:,.3g} to {high:,.3g}" for low, high in pairwise(bounds))
    chart.read_out((edges[:-1] + edges[1:]) / 2, Column("", ranges), Column("Meters", counts, ","))
