"""Figures drawn with matplotlib, which is imported only when one is asked for."""

from __future__ import annotations

import sys
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distlav.core.errors import file_error
from distlav.grid.model import Grid
from distlav.io.tables.write import whole_file
from distlav.partition.model import Partition
from distlav.report.graph.layout import lay_out, linked_pairs
from distlav.report.graph.network import BusNetwork
from distlav.report.graph.sketch import Sketch, Trouble
from distlav.report.sections.meters import accepted_residuals
from distlav.report.sections.voltages import SIGMAS_95
from distlav.report.widgets.palette import BAD, BLUE, DOUBTFUL, INK, MUTED, PSEUDO, category_colour
from distlav.results.data import Estimate
from distlav.results.digest import counted
from distlav.results.interchange import tie_lines
from distlav.results.phases import live_magnitudes
from distlav.results.tables import result_tables
from distlav.results.trends import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELLED_AREAS = 40
_MOST_DRAWN_AREAS = 1500  # the layout is dense in their number


def plot_result(result: Estimate) -> Figure:
    """Draw the grid by area, the voltage profile, the residuals and the convergence."""
    case, figure = result.whole_case(), _new_figure(11, 7.5, for_user=True)
    outcome = "converged" if result.converged else "NOT CONVERGED"
    figure.suptitle(f"{case.grid.name}: {outcome}", parse_math=False)
    tables = result_tables(result)
    panels = _draw_grid, _draw_profile, _draw_residuals, _draw_convergence
    for number, draw in enumerate(panels, 1):
        axes = figure.add_subplot(2, 2, number)
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, result, tables)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left" if draw is _draw_profile else "best", fontsize="small")
    return figure


def plot_area_graph(grid: Grid, partition: Partition, path: str | PathLike[str]) -> None:
    """Draw areas as discs and their ties as lines, in the format that the path's suffix names."""
    from matplotlib.collections import LineCollection

    figure, count = _new_figure(8, 6), len(partition)
    form = Path(path).suffix[1:].lower() or "png"
    if form not in ("png", "svg", "pdf"):
        raise file_error(path, None, f"cannot draw a .{form} file", "Use .png, .svg or .pdf")
    if count > _MOST_DRAWN_AREAS:
        problem = f"{count:,} areas are too many to draw"
        raise file_error(path, None, problem, f"Draw {_MOST_DRAWN_AREAS:,} at most")
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus])
    links, ties = linked_pairs(partition.area[ends[tie_lines(grid, partition)]], count)
    spot = lay_out(count, links, np.ones(len(links)))
    buses = np.bincount(partition.area[~grid.buses.internal], minlength=count)

    axes = figure.add_subplot()
    widths = 0.5 + 3 * ties / ties.max(initial=1)
    axes.add_collection(LineCollection(list(spot[links]), colors=MUTED, linewidths=widths))
    discs = min(1200, 12_000 / count) * buses / buses.max()
    axes.scatter(
        spot[:, 0], spot[:, 1], s=discs, c=[category_colour(k) for k in range(count)], zorder=3
    )
    if count <= _MOST_LABELLED_AREAS:
        style: dict[str, Any] = {"ha": "center", "fontsize": 8, "parse_math": False}
        paper = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        for k, name in enumerate(partition.names):
            label, below = f"{name}\n{counted(buses[k], 'bus', 'buses')}", -3 - discs[k] ** 0.5 / 2
            axes.annotate(label, spot[k], (0, below), "data", "offset points", va="top", **style)
        for middle, number in zip(spot[links].mean(1), ties, strict=True):
            axes.annotate(f"{number:,}", middle, va="center", bbox=paper, color=MUTED, **style)
    title = f"{grid.name}: {counted(count, 'area')}, {counted(ties.sum(), 'tie line')}"
    axes.set_title(title, parse_math=False)
    axes.margins(0.15)
    axes.set_axis_off()
    with whole_file(path) as file:
        figure.savefig(file, format=form, dpi=130)


def _new_figure(width: float, height: float, for_user: bool = False) -> Figure:
    """A figure that needs no display. If the user works with pyplot, `show` finds it."""
    if for_user and (pyplot := sys.modules.get("matplotlib.pyplot")):
        return pyplot.figure(figsize=(width, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def _draw_grid(axes: Axes, result: Estimate, tables: dict[str, Table]) -> None:
    from matplotlib.collections import LineCollection

    network = BusNetwork.of(tables, result.whole_case().grid)
    drawn = Sketch.of(network)
    trouble = Trouble.tally(tables, network, drawn)
    spot = np.column_stack([drawn.position.real, drawn.position.imag])
    axes.add_collection(LineCollection(list(spot[drawn.links]), colors=MUTED, linewidths=0.5))
    colours = [category_colour(area) for area in network.area[drawn.centre]]
    axes.scatter(
        spot[:, 0], spot[:, 1], s=4 + 30 * trouble.buses / trouble.buses.max(), c=colours, zorder=3
    )
    for label, count, marker, face, edge in (
        ("bad meter", trouble.bad_meters, "o", "none", BAD),
        ("doubtful", trouble.weak["doubtful"], "^", DOUBTFUL, INK),
        ("unobservable", trouble.weak["unobservable"], "s", "white", INK),
        ("pseudo", trouble.weak["pseudo"], "D", PSEUDO, INK),
    ):
        if count.any():
            x, y = spot[count > 0].T
            axes.scatter(x, y, 60, marker=marker, fc=face, ec=edge, lw=0.8, zorder=4, label=label)
    axes.set_title("Groups of buses, by area" if drawn.coarse else "Buses, by area")
    axes.set_axis_off()


def _draw_profile(axes: Axes, result: Estimate, tables: dict[str, Table]) -> None:
    buses = tables["buses"]
    live = live_magnitudes(buses)
    order = np.argsort(live)[: np.isfinite(live).sum()]
    rank, magnitude = np.arange(1, len(order) + 1), live[order]
    margin = SIGMAS_95 * buses["vm_sigma_pu"][order]
    axes.plot(rank, magnitude, color=BLUE, label="estimate")
    low, high = magnitude - margin, magnitude + margin
    axes.fill_between(rank, low, high, color=BLUE, alpha=0.25, lw=0, label="95% interval")
    if (doubtful := buses["status"][order] == "doubtful").any():
        axes.plot(rank[doubtful], magnitude[doubtful], "^", color=DOUBTFUL, label="doubtful")
    axes.set(title="Voltage profile", xlabel="Buses, from the lowest", ylabel="Magnitude, pu")


def _draw_residuals(axes: Axes, result: Estimate, tables: dict[str, Table]) -> None:
    residual, edges = accepted_residuals(tables["measurements"]), np.linspace(-5, 5, 41)
    axes.hist(np.clip(residual, -5, 5), edges.tolist(), color=BLUE)
    bell = len(residual) * (edges[1] - edges[0]) * np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(edges, bell, color=INK, label="if the sigmas are true")
    axes.set(title="Meters in use", xlabel="Normalised residual", ylabel="Meters")


def _draw_convergence(axes: Axes, result: Estimate, tables: dict[str, Table]) -> None:
    stage = np.array([step.stage for step in result.history])
    change = np.clip([step.change for step in result.history], 1e-16, 1e16)
    for k, name in enumerate(dict.fromkeys(stage.tolist())):
        own = np.where(stage == name, change, np.nan)
        axes.semilogy(np.arange(1, len(own) + 1), own, ".-", color=category_colour(k), label=name)
    axes.set(title="Convergence", xlabel="Iteration", ylabel="Change in voltage, pu")
