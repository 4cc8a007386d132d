"""Small charts as inline SVG. Marks stretch with the page, while text and dots keep their size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from distlav.core.arrays import Floats, texts
from distlav.report.widgets.axis import Axis
from distlav.report.widgets.columns import Column, carried
from distlav.report.widgets.markup import element, percent, stretched

_SIDE = 1000  # of the square in which paths are written
_NARROW_LETTERS = 28  # of labels, that fit under a chart on a phone


class Chart:
    """Marks on two axes. Dots lie on top, and the rest in the order given. A NaN leaves a gap."""

    def __init__(self, x: Axis, y: Axis, x_label: str) -> None:
        self._x, self._y, self._x_label = x, y, x_label
        self._paths: list[Markup] = []
        self._on_top: list[Markup] = []
        self._hints: list[tuple[float, float, str]] = []
        self._readout: list[Column] = []

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, dashed: bool = False) -> None:
        # Repeating the first point makes a run of one point show as a dot.
        path = "".join(f"M{run[0]}L{' '.join(run)}" for run in self._runs(x, y))
        kind = "line dashed" if dashed else "line"
        self._paths.append(element("path", d=path, stroke=colour, class_=kind))

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        outlines = zip(self._runs(x, low), self._runs(x, high), strict=True)
        path = "".join(f"M{' '.join(lower + upper[::-1])}Z" for lower, upper in outlines)
        self._paths.append(element("path", d=path, fill=colour, class_="band"))

    def whisker(self, x: float, low: float, high: float, colour: str) -> None:
        for run in self._runs([x, x], [low, high]):
            self._paths.append(element("path", d=f"M{' '.join(run)}", stroke=colour, class_="thin"))

    def bars(self, edges: Floats, heights: ArrayLike, colour: str, gaps: bool = True) -> None:
        """Bars that stand on the x axis, each between two edges."""
        sides, tops = (_SIDE * share for share in self._shares(edges, heights))
        gap = min(1, (sides[1] - sides[0]) / 10) if gaps else 0
        path = "".join(
            f"M{left + gap:.1f},{_SIDE}V{top:.0f}H{right - gap:.1f}V{_SIDE}Z"
            for left, right, top in zip(sides[:-1], sides[1:], tops, strict=True)
            if top < _SIDE
        )
        self._paths.append(element("path", d=path, fill=colour))

    def dot(self, x: float, y: float, colour: str, hint: str = "", radius: float = 2.6) -> None:
        """A dot, whose hint shows on hover and by keyboard."""
        across, down = self._shares(x, y)
        self._on_top.append(
            element("circle", cx=percent(across), cy=percent(down), r=radius, fill=colour)
        )
        if hint:
            self._hints.append((float(across), float(down), hint))

    def flag(self, x: float, text: str) -> None:
        """An upright line, with a caption above the chart."""
        across = self._x.share(x)
        at, anchor = percent(across), ("start", "middle", "end")[int(2.99 * across)]
        self._on_top.append(element("line", x1=at, x2=at, y1=0, y2="100%", class_="flag"))
        self._on_top.append(element("text", text, x=at, y=-5, text_anchor=anchor, class_="caption"))

    def read_out(self, x: ArrayLike, heading: Column, *values: Column | None) -> None:
        """What to show at each x, on hover and by keyboard, in place of the dots' hints."""
        place = Column("", self._x.share(x), ".4f", key="x", shown=False)
        self._readout = [place, heading, *(column for column in values if column is not None)]

    def svg(self, description: str) -> Markup:
        drawing = element("svg", *self._frame(), stretched(_SIDE, *self._paths), *self._on_top)
        readout = self._readout or self._hint_columns()
        plot = element(
            "div",
            drawing,
            carried(readout) if readout else None,
            role="group",
            aria_label=description,
            class_="plot",
        )
        return element("div", plot, class_="chart")

    def _hint_columns(self) -> list[Column]:
        if not self._hints:
            return []
        across, down, hints = zip(*sorted(self._hints), strict=True)
        return [
            Column("", np.array(across), ".4f", key="x", shown=False),
            Column("", np.array(down), ".4f", key="y", shown=False),
            Column("", texts(hints)),
        ]

    def _frame(self) -> list[Markup]:
        parts = []
        for value, label in self._y.ticks:
            down = percent(1 - self._y.share(value))
            parts.append(element("line", x2="100%", y1=down, y2=down, class_="rule"))
            parts.append(element("text", label, x=-7, y=down, dy=4, text_anchor="end"))
        crowded = sum(len(label) + 1 for _, label in self._x.ticks) > _NARROW_LETTERS
        for k, (value, label) in enumerate(self._x.ticks):
            tick = element("path", d="M0,0v4", class_="tick")
            text = element("text", label, y=18, class_="spare" if crowded and k % 2 else None)
            across = percent(self._x.share(value))
            parts.append(element("svg", tick, text, x=across, y="100%", text_anchor="middle"))
        name = element("text", self._x_label, x="50%", y="100%", dy=36, text_anchor="middle")
        return [*parts, name]

    def _shares(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """From the left and from the top."""
        return self._x.share(x), 1 - self._y.share(y)

    def _runs(self, x: ArrayLike, y: ArrayLike) -> list[list[str]]:
        """The points as text, split wherever one is missing."""
        runs: list[list[str]] = [[]]
        for across, down in (_SIDE * np.column_stack(self._shares(x, y))).tolist():
            if math.isnan(across + down):
                runs.append([])
            else:
                runs[-1].append(f"{across:.0f},{down:.0f}")
        return [run for run in runs if run]


def legend(entries: Iterable[tuple[str | Markup, str]]) -> Markup:
    """A row of keys, each a colour or a drawn symbol, with their meanings."""
    items = []
    for key, meaning in entries:
        symbol = key if isinstance(key, Markup) else element("circle", r=5, fill=key)
        items.append(element("li", element("svg", symbol, viewBox="-9 -9 18 18"), meaning))
    return element("ul", *items, class_="legend")


def line_key(colour: str, dashed: bool = False) -> Markup:
    return element("path", d="M-8,0H8", stroke=colour, class_="line dashed" if dashed else "line")


def ranked_bars(rows: Sequence[tuple[str, float, str, str]]) -> Markup:
    """A horizontal bar for each (name, size, colour, caption)."""
    longest = max((size for _, size, _, _ in rows), default=0) or 1
    cells = []
    for name, size, colour, caption in rows:
        bar = element("i", style=f"width:{100 * size / longest:.1f}%;background:{colour}")
        cells += [element("span", name), element("span", bar), element("span", caption)]
    return element("div", *cells, class_="bars")
