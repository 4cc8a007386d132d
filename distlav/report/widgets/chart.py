"""Small charts as inline SVG."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from distlav.core.arrays import Floats
from distlav.report.widgets.markup import element

_WIDTH, _HEIGHT = 540, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 54, 526, 10, 206

Ticks = Sequence[tuple[float, str]]


class Axis:
    """A range of values that covers some data, with labelled ticks."""

    def __init__(self, low: float, high: float, ticks: Ticks) -> None:
        self.low, self.high, self.ticks = low, high, ticks

    @classmethod
    def covering(cls, *data: ArrayLike, whole: bool = False) -> Axis:
        """An axis from one round number to another; with `whole`, at whole numbers only."""
        values = np.concatenate([np.ravel(part) for part in data]).astype(float)
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        if high - low <= 1e-9 * max(abs(high), 1e-3):
            low, high = low, high + max(0.01 * abs(high), 0.01)
        rough = max((high - low) / 6, 1 if whole else 0)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
        marks = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        digits = max(0, -math.floor(math.log10(step)))
        form = f"z,.{digits}f" if abs(marks).max() < 1e7 else ".3g"
        return cls(marks[0], marks[-1], [(x, format(x, form).replace("-", "−")) for x in marks])

    @classmethod
    def of_decades(cls, exponents: ArrayLike) -> Axis:
        """An axis for logarithms to base ten, labelled with the numbers themselves."""
        axis = cls.covering(exponents, whole=True)
        labels = [(x, f"{10**x:,.0f}" if 0 <= x < 6 else f"1e{x:.0f}") for x, _ in axis.ticks]
        return cls(axis.low, axis.high, labels)

    def share(self, values: ArrayLike) -> Floats:
        return np.clip((np.asarray(values, float) - self.low) / (self.high - self.low), 0, 1)


class Chart:
    """Marks on two axes, drawn in the order given. A NaN leaves a gap."""

    def __init__(self, x: Axis, y: Axis, x_label: str) -> None:
        self._x, self._y, self._x_label = x, y, x_label
        self._marks: list[Markup] = []

    def line(self, x: ArrayLike, y: ArrayLike, colour: str) -> None:
        runs = self._runs(x, y)
        # Repeating the first point makes a run of one point show as a dot.
        path = "".join(f"M{run[0]}L{' '.join(run)}" for run in runs)
        self._marks.append(element("path", d=path, stroke=colour, class_="line"))

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        outlines = zip(self._runs(x, low), self._runs(x, high), strict=True)
        path = "".join(f"M{' '.join(lower + upper[::-1])}Z" for lower, upper in outlines)
        self._marks.append(element("path", d=path, fill=colour, class_="band"))

    def whisker(self, x: float, low: float, high: float, colour: str) -> None:
        for run in self._runs([x, x], [low, high]):
            self._marks.append(element("path", d=f"M{' '.join(run)}", stroke=colour, class_="thin"))

    def dot(self, x: float, y: float, colour: str, hint: str, radius: float = 2.6) -> None:
        across, down = self._pixels(x, y)
        tip = element("title", hint)
        self._marks.append(element("circle", tip, cx=across, cy=down, r=radius, fill=colour))

    def bars(self, edges: Floats, heights: ArrayLike, colour: str) -> None:
        """Bars that stand on the x axis, each between two edges."""
        sides, tops = self._pixels(edges, heights)
        gap = min(0.5, (sides[1] - sides[0]) / 10)
        path = "".join(
            f"M{left + gap:.1f},{_BOTTOM}V{top:.1f}H{right - gap:.1f}V{_BOTTOM}Z"
            for left, right, top in zip(sides[:-1], sides[1:], tops, strict=True)
            if top < _BOTTOM
        )
        self._marks.append(element("path", d=path, fill=colour))

    def svg(self, description: str) -> Markup:
        frame = []
        for value, label in self._y.ticks:
            down = self._pixels(0, value)[1]
            frame.append(element("path", d=f"M{_LEFT},{down:.1f}H{_RIGHT}", class_="rule"))
            frame.append(element("text", label, x=_LEFT - 7, y=down + 4, text_anchor="end"))
        for value, label in self._x.ticks:
            across = self._pixels(value, 0)[0]
            frame.append(element("path", d=f"M{across:.1f},{_BOTTOM}v4", class_="tick"))
            frame.append(element("text", label, x=across, y=_BOTTOM + 18, text_anchor="middle"))
        middle = (_LEFT + _RIGHT) // 2
        frame.append(element("text", self._x_label, x=middle, y=_HEIGHT - 5, text_anchor="middle"))
        return picture(_WIDTH, _HEIGHT, description, [*frame, *self._marks], "chart")

    def _pixels(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        across = _LEFT + (_RIGHT - _LEFT) * self._x.share(x)
        return across, _BOTTOM - (_BOTTOM - _TOP) * self._y.share(y)

    def _runs(self, x: ArrayLike, y: ArrayLike) -> list[list[str]]:
        """The points as text, split wherever one is missing."""
        runs: list[list[str]] = [[]]
        for across, down in zip(*self._pixels(x, y), strict=True):
            if math.isnan(down):
                runs.append([])
            else:
                runs[-1].append(f"{across:.1f},{down:.1f}")
        return [run for run in runs if run]


def picture(width: int, height: int, description: str, parts: list[Markup], kind: str) -> Markup:
    box = f"0 0 {width} {height}"
    return element("svg", *parts, viewBox=box, role="img", aria_label=description, class_=kind)


def legend(entries: Iterable[tuple[str | Markup, str]]) -> Markup:
    """A row of keys, each a colour or a drawn symbol, with their meanings."""
    items = []
    for key, meaning in entries:
        symbol = key if isinstance(key, Markup) else element("circle", r=5, fill=key)
        items.append(element("li", element("svg", symbol, viewBox="-9 -9 18 18"), meaning))
    return element("ul", *items, class_="legend")


def ranked_bars(rows: Sequence[tuple[str, float, str, str]]) -> Markup:
    """A horizontal bar for each (name, size, colour, caption)."""
    longest = max((size for _, size, _, _ in rows), default=0) or 1
    cells = []
    for name, size, colour, caption in rows:
        bar = element("i", style=f"width:{100 * size / longest:.1f}%;background:{colour}")
        cells += [element("span", name), element("span", bar), element("span", caption)]
    return element("div", *cells, class_="bars")
