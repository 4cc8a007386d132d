"""Plots of measured and of projected scaling, from their tables' columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distlav.io.tables.write import whole_file
from distlav.report.widgets.palette import BLUE, INK, MUTED, category_colour
from distlav.results.trends import Table


def plot_scaling(title: str, modes: Mapping[str, Table], path: Path) -> None:
    """A row for each mode: speed-up, time by stage, and what the ranks lose."""
    figure = Figure(figsize=(13, 3.8 * len(modes)), layout="constrained")
    panels = figure.subplots(len(modes), 3, squeeze=False)
    for (mode, table), (gain, stages, losses) in zip(modes.items(), panels, strict=True):
        ranks = table["ranks"]
        _draw_speedup(gain, ranks, table["speedup"], "measured", "o-")
        gain.set(title=f"{mode.capitalize()} scaling", xlabel="ranks")
        seconds = {name.split("_")[1]: table[name] for name in table if name.startswith("stage_")}
        _draw_stack(stages, ranks, seconds)
        stages.set(title="Time by stage, on rank 0", xlabel="ranks", ylabel="seconds")
        waiting = 100 * table["waiting_seconds"] / table["solve_seconds"]
        losses.plot(ranks, waiting, "o-", color=BLUE, label="mean wait, of the solve")
        excess = 100 * (table["imbalance"] - 1)
        losses.plot(ranks, excess, "s-", color=INK, label="busiest rank, above the mean")
        _count_axis(losses, ranks)
        losses.set(title="Waiting and imbalance", xlabel="ranks", ylabel="%")
    _save(figure, title, path)


def plot_projection(title: str, table: Table, parts: Sequence[str], path: Path) -> None:
    """The projected speed-up, and what its critical path is made of."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    gain, shares = figure.subplots(1, 2)
    ranks, total = table["ranks"], table["projected_seconds"]
    _draw_speedup(gain, ranks, table["projected_speedup"], "projected", "o--")
    gain.set(title="Projected speed-up", xlabel="ranks")
    percent = {part.replace("_", " "): 100 * table[f"{part}_seconds"] / total for part in parts}
    _draw_stack(shares, ranks, percent)
    shares.set(title="The critical path", xlabel="ranks", ylabel="%")
    _save(figure, title, path)


def _draw_speedup(
    axes: Axes, counts: np.ndarray, speedup: np.ndarray, label: str, style: str
) -> None:
    axes.plot(counts, counts / counts[0], ":", color=MUTED, label="ideal")
    axes.plot(counts, speedup, style, color=BLUE, label=label)
    axes.set_yscale("log", base=2)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel("speed-up, in buses a second")
    _count_axis(axes, counts)


def _count_axis(axes: Axes, counts: np.ndarray) -> None:
    axes.set_xscale("log", base=2)
    axes.set_xticks(counts, map(str, counts))
    axes.legend(fontsize="small")


def _draw_stack(axes: Axes, counts: np.ndarray, parts: Table) -> None:
    bottom = np.zeros(len(counts))
    for number, (name, height) in enumerate(parts.items()):
        axes.bar(counts.astype(str), height, 0.7, bottom, color=category_colour(number), label=name)
        bottom = bottom + height
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), reverse=True)


def _save(figure: Figure, title: str, path: Path) -> None:
    figure.suptitle(title, parse_math=False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    with whole_file(path) as file:
        figure.savefig(file, format="png", dpi=130)
