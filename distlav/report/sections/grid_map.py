"""The picture of the grid by area, with its trouble marked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.report.graph.layout import Sketch, sketch
from distlav.report.widgets.chart import legend, picture
from distlav.report.widgets.markup import element, section
from distlav.report.widgets.palette import BAD, DOUBTFUL, INK, MUTED, category_colour
from distlav.results.data import Case, Estimate
from distlav.results.digest import counted

_WIDTH, _MARGIN = 1100, 30
_MOST_LABELS = 130
_MOST_AREAS_NAMED = 12


@dataclass(frozen=True, eq=False)
class Trouble:
    """Counts for each group of a sketch."""

    buses: Ints
    bad_meters: Ints
    buses_with_bad: Ints
    doubtful: Ints
    unobservable: Ints

    @classmethod
    def tally(cls, result: Estimate, drawn: Sketch) -> Trouble:
        case, status = result.whole_case(), result.buses.status
        at_bad = case.readings.bus[case.meters.status == MeterStatus.BAD]
        listed = ~case.grid.buses.internal
        return cls(
            buses=drawn.count(listed),
            bad_meters=drawn.count(at_bad),
            buses_with_bad=drawn.count(np.unique(at_bad)),
            doubtful=drawn.count(listed & (status == BusStatus.DOUBTFUL)),
            unobservable=drawn.count(listed & (status == BusStatus.UNOBSERVABLE)),
        )


def grid_section(result: Estimate) -> Markup:
    case = result.whole_case()
    drawn = sketch(case.grid, case.partition)
    trouble, area = Trouble.tally(result, drawn), case.partition.area[drawn.centre]
    height = 340 if len(area) <= 30 else 600
    spot = _fit(drawn.position, height)
    labelled = len(area) <= _MOST_LABELS and not drawn.coarse
    if drawn.coarse:
        radius = 2.5 + 9 * np.sqrt(trouble.buses / trouble.buses.max())
    else:
        radius = np.where(trouble.buses, 8.0 if len(area) <= 30 else 5.0, 2.0)

    is_tie = area[drawn.links[:, 0]] != area[drawn.links[:, 1]]
    parts = [_lines(spot[drawn.links[~is_tie]], "link"), _lines(spot[drawn.links[is_tie]], "tie")]
    marked = trouble.doubtful + trouble.unobservable > 0
    for k in np.lexsort([-radius, marked]):  # small dots over large ones, and trouble on top
        bus = drawn.centre[k]
        name = _shorten(case.grid.buses.id[bus]) if labelled and trouble.buses[k] else None
        parts.append(
            element(
                "g",
                element("title", _describe(case, drawn, trouble, k)),
                element("circle", r=radius[k], fill=category_colour(area[k]), class_="bus"),
                _arc(radius[k] + 2.5, trouble.buses_with_bad[k] / max(trouble.buses[k], 1)),
                _cross() if trouble.unobservable[k] else None,
                _triangle() if trouble.doubtful[k] else None,
                name and element("text", name, x=radius[k] + 4, y=-radius[k]),
                transform=f"translate({spot[k, 0]:.1f} {spot[k, 1]:.1f})",
            )
        )
    lead = (
        f"Each dot is a group of about {len(drawn.group) / len(area):,.0f} neighbouring buses. "
        "Its red arc is the share of them that have a bad meter."
        if drawn.coarse
        else "Each dot is a bus."
    )
    lead += " Positions follow the connections, not geography. Point at a dot for details."
    drawing = picture(_WIDTH, height, "The grid by area", parts, "map")
    return section("grid", "Grid", lead, element("div", _key(case), drawing, class_="panel"))


def _fit(position: Floats, height: int) -> Floats:
    """Fill the picture, stretching one way at most twice as much as the other."""
    low, high = position.min(0), position.max(0)
    room = np.array([_WIDTH, height])
    scale = (room - 2 * _MARGIN) / np.maximum(high - low, 1e-9)
    return (position - (low + high) / 2) * np.minimum(scale, 2 * scale.min()) + room / 2


def _lines(ends: Floats, kind: str) -> Markup:
    path = "".join("M{:.0f},{:.0f}L{:.0f},{:.0f}".format(*line) for line in ends.reshape(-1, 4))
    return element("path", d=path, class_=kind)


def _arc(radius: float, share: float) -> Markup | None:
    if not share:
        return None
    dashes = f"{max(100 * share, 6):.0f} 100"  # even one bus among many must show
    return element(
        "circle", r=radius, stroke=BAD, pathLength=100, stroke_dasharray=dashes, class_="arc"
    )


def _triangle() -> Markup:
    return element("path", d="M0,-8L8,6H-8Z", fill=DOUBTFUL, stroke=INK, class_="doubtful")


def _cross() -> Markup:
    path = "M-6,-6H6V6H-6ZM-6,-6L6,6M6,-6L-6,6"
    return element("path", d=path, fill="white", stroke=INK, class_="unobservable")


def _shorten(name: str) -> str:
    return name if len(name) <= 12 else name[:11] + "…"


def _describe(case: Case, drawn: Sketch, trouble: Trouble, k: int) -> str:
    bus, partition = drawn.centre[k], case.partition
    name = f"bus {case.grid.buses.id[bus]}"
    if drawn.coarse:
        name = f"{counted(trouble.buses[k], 'bus', 'buses')} with {name}"
    elif case.grid.buses.internal[bus]:
        name = "a point inside a device"
    parts = [f"{name}, area {partition.names[partition.area[bus]]}"]
    if trouble.bad_meters[k]:
        parts.append(counted(trouble.bad_meters[k], "bad meter"))
    for status, count in (("doubtful", trouble.doubtful), ("unobservable", trouble.unobservable)):
        if count[k]:
            parts.append(f"{count[k]:,} {status}" if drawn.coarse else status)
    return "; ".join(parts)


def _key(case: Case) -> Markup:
    names = case.partition.names
    entries = [(category_colour(k), f"Area {name}") for k, name in enumerate(names)]
    if len(names) > _MOST_AREAS_NAMED:
        entries = [(MUTED, f"{len(names):,} areas, whose colours repeat")]
    if len(names) > 1:
        entries.append((element("path", d="M-9,0H9", class_="tie"), "Tie line"))
    ring = element("circle", r=6, stroke=BAD, class_="arc")
    marks = [(ring, "Bad meter"), (_triangle(), "Doubtful bus"), (_cross(), "Unobservable bus")]
    return legend([*entries, *marks])
