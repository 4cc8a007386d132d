"""The page's account of the solve: its convergence, and where the time went."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import texts
from distlav.report.widgets.axis import Axis
from distlav.report.widgets.chart import Chart, legend, ranked_bars
from distlav.report.widgets.columns import Column
from distlav.report.widgets.markup import note, panel, section, side_by_side
from distlav.report.widgets.palette import category_colour
from distlav.results.data import Estimate, Iteration
from distlav.results.digest import counted

_ROUNDING = 1e-16


def solve_section(result: Estimate) -> Markup:
    summary = result.summary
    stages = dict.fromkeys([*(step.stage for step in result.history), *summary.stage_seconds])
    colours = {stage: category_colour(k) for k, stage in enumerate(stages)}
    times = [
        (stage, seconds, colours[stage], f"{1e3 * seconds:,.1f} ms")
        for stage, seconds in summary.stage_seconds.items()
    ]
    start = "an earlier estimate" if summary.warm_start else "cold"
    return section(
        "solve",
        "Solve",
        f"The {summary.method} method started from {start}, with seed {summary.seed}, on "
        f"{counted(summary.ranks, 'process', 'processes')}. It made "
        f"{counted(summary.sweeps, 'sweep')} (a pass over the meters, a few at a time) and "
        f"{counted(summary.steps, 'step')} (a correction of all voltages at once).",
        side_by_side(
            panel("Change in voltage at each iteration, pu", *_progress(result.history, colours)),
            panel("Time per stage", ranked_bars(times)),
        ),
    )


def _progress(history: tuple[Iteration, ...], colours: dict[str, str]) -> list[Markup]:
    if not history:
        return [note("The solve made no iteration.")]
    stage = np.array([step.stage for step in history])
    exponent = np.log10(np.clip([step.change for step in history], _ROUNDING, 1 / _ROUNDING))
    number = np.arange(1, len(history) + 1)
    chart = Chart(Axis.covering(0, number, whole=True), Axis.of_decades(exponent), "Iteration")
    stages = list(dict.fromkeys(stage.tolist()))
    for name in stages:
        chart.line(number, np.where(stage == name, exponent, np.nan), colours[name])
    steps = texts(
        f"Iteration {k}, {step.stage}: {step.change:.2g}" for k, step in enumerate(history, 1)
    )
    chart.read_out(number, Column("", steps))
    return [chart.svg("Convergence"), legend((colours[name], name) for name in stages)]
