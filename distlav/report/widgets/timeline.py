"""Stretches of time as bars, one lane under another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from markupsafe import Markup

from distlav.report.widgets.axis import Axis
from distlav.report.widgets.markup import element, percent


class Lane(NamedTuple):
    name: str
    colour: str
    bars: Sequence[tuple[int, int, str]]  # the first snapshot, the last, and a hint


def timeline(axis: Axis, label: str, lanes: Sequence[Lane]) -> Markup:
    cells = []
    for name, colour, bars in lanes:
        track = []
        for first, last, hint in bars:
            left, right = axis.share([first - 0.5, last + 0.5])
            style = f"left:{percent(left)};width:{percent(right - left)};background:{colour}"
            track.append(element("i", style=style, title=hint))
        cells += [element("span", name), element("div", *track, class_="track")]
    ticks = [element("b", text, style=f"left:{percent(axis.share(x))}") for x, text in axis.ticks]
    cells += [element("span", label, class_="note"), element("div", *ticks, class_="ticks")]
    return element("div", *cells, class_="timeline")
