"""The page's account of the meters: residuals, and the table of suspects."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints, Texts, texts
from distlav.core.verdicts import MeterStatus
from distlav.meters.readings import default_scale
from distlav.report.widgets.chart import Axis, Chart
from distlav.report.widgets.markup import note, panel, section, side_by_side
from distlav.report.widgets.palette import BAD, BLUE, INK
from distlav.report.widgets.table import Column, table
from distlav.results.data import Case
from distlav.results.tables import select_rows
from distlav.results.trends import Table

_UNITS = texts(["pu", "°", "MW", "MVAr", "kA", "°"])  # by Kind
_BORDERLINE = 3.0  # a normalised residual that earns a meter in use a place among the suspects
_MOST_BYTES = 3_000_000


def sigmas_off(case: Case) -> Floats:
    """How far each reading lies from its estimate, in its own sigmas; NaN for an exact one."""
    sigma = case.readings.sigma
    return abs(case.meters.residual) / np.where(sigma > 0, sigma, np.nan)


def rejected_worst_first(case: Case) -> Ints:
    bad = np.flatnonzero(case.meters.status == MeterStatus.BAD)
    return bad[np.argsort(-sigmas_off(case)[bad], kind="stable")]


def accepted_residuals(case: Case) -> Floats:
    """The normalised residuals of the meters in use, which should be standard normal."""
    residual = case.meters.normalised_residual[case.meters.status == MeterStatus.OK]
    return residual[np.isfinite(residual)]


def unit_names(case: Case, which: Ints) -> Texts:
    """The unit of each meter where it is the usual one, and otherwise nothing."""
    kind, scale = case.readings.kind[which], abs(case.readings.scale[which])
    usual = default_scale(case.grid, kind, case.readings.bus[which])
    return np.where(np.isclose(scale, usual, rtol=1e-9, atol=0), _UNITS[kind], "")


def meter_section(case: Case, meters: Table) -> Markup:
    return section(
        "meters",
        "Meters",
        "A residual is the reading minus the estimate. A bad meter lies too far off for noise.",
        panel("Suspect meters", *_suspects(case, meters)),
        side_by_side(
            panel("Residuals of the meters in use", *_accepted_chart(case)),
            panel("Residuals of the bad meters", _rejected_chart(case)),
        ),
    )


def _suspects(case: Case, meters: Table) -> list[Markup]:
    status, size = case.meters.status, abs(case.meters.normalised_residual)
    borderline = np.flatnonzero((status == MeterStatus.OK) & (size > _BORDERLINE))
    borderline = borderline[np.argsort(-size[borderline], kind="stable")]
    critical = np.flatnonzero(status == MeterStatus.CRITICAL)
    which = np.concatenate([rejected_worst_first(case), borderline, critical])
    if not len(which):
        return [note("No meter is bad, critical or close to rejection.")]
    rows = select_rows(meters, which)
    columns = [
        Column("Meter", rows["id"]),
        Column("Status", rows["status"], "status"),
        Column("Type", rows["type"]),
        Column("Bus", rows["bus"]),
        Column("Branch", rows["branch"]),
        Column("Area", rows["area"]),
        Column("Reading", rows["value"], "z.5g"),
        Column("Estimate", rows["estimate"], "z.5g"),
        Column("Unit", unit_names(case, which)),
        Column("Sigmas off", sigmas_off(case)[which], ",.1f"),
    ]
    return [
        table("suspects", columns, "measurements.csv", _MOST_BYTES),
        note(
            f"Bad meters come first, then meters in use whose normalised residual is over "
            f"{_BORDERLINE:g}, then critical meters, which no other meter can check."
        ),
    ]


def _accepted_chart(case: Case) -> list[Markup]:
    residual = accepted_residuals(case)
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
    return [
        chart.svg("Histogram of normalised residuals"),
        note("The bars follow the curve if the sigmas are true."),
    ]


def _rejected_chart(case: Case) -> Markup:
    size = sigmas_off(case)[case.meters.status == MeterStatus.BAD]
    exponent = np.log10(np.clip(size[~np.isnan(size)], 1, 1e9))
    if not len(exponent):
        return note("No bad meter has an estimate." if len(size) else "No meter was rejected.")
    x_axis = Axis.of_decades(np.r_[0, 2, exponent.max()])
    counts, edges = np.histogram(exponent, 30, (x_axis.low, x_axis.high))
    chart = Chart(x_axis, Axis.covering(0, counts, whole=True), "Sigmas off")
    chart.bars(edges, counts, BAD)
    return chart.svg("Histogram of the bad meters' residuals")
