"""The picture of the grid by area, with its trouble marked, and the place for what is looked up."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Complexes, Ints
from distlav.report.graph.network import ELSEWHERE
from distlav.report.graph.sketch import Sketch, Trouble
from distlav.report.sections.subject import Subject
from distlav.report.widgets.chart import legend
from distlav.report.widgets.markup import address, element, note, percent, section, stretched
from distlav.report.widgets.palette import MUTED, category_colour
from distlav.results.digest import counted

_SIDE = 10_000  # of the square in which lines are written
_MOST_AREAS_NAMED = 12
_MOST_PINS = 60  # of each kind

# `map.js` draws single buses with these too.
_SYMBOLS = {
    "bad": element("circle", r=7, class_="arc"),
    "doubtful": element("path", d="M0,-8L8,6H-8Z", class_="doubtful"),
    "unobservable": element("path", d="M-5,-5H5V5H-5ZM-5,-5L5,5M5,-5L-5,5", class_="unobservable"),
    "pseudo": element("path", d="M0,-7L7,0L0,7L-7,0Z", class_="pseudo"),
}


def grid_section(subject: Subject) -> Markup:
    drawn = subject.sketch
    trouble = Trouble.tally(subject.tables, subject.network, drawn)
    lead = "Each dot is a bus. A click looks it up."
    if drawn.coarse:
        lead = (
            f"Each dot is a group of about {len(drawn.group) / len(drawn.centre):,.0f} buses: zoom "
            "in to see them. Its red arc is the share that have a bad meter, and a number counts "
            "those that are not to be relied on."
        )
    lead += (
        " Positions follow the connections, not geography."
        if drawn.surveyed is None
        else " Positions are those of the grid file."
    )
    buttons = [
        element("button", sign, data_zoom=factor, aria_label=label, title=label)
        for sign, factor, label in (
            ("+", 2, "Zoom in"),
            ("−", 0.5, "Zoom out"),
            ("↺", 0, "Show all"),
        )
    ]
    picture = element(
        "div",
        element("svg", _world(subject, trouble), role="group", aria_label="The grid by area"),
        element("div", *buttons, class_="zoom"),
        style=f"aspect-ratio:{1 / drawn.height:.4f}",
        data_height=f"{drawn.height:.4f}",
        class_="map coarse" if drawn.coarse else "map",
    )
    both = element(
        "div",
        element("div", picture, _key(subject, trouble), _left_out(subject), class_="panel"),
        element("div", id="found", class_="panel", tabindex=-1, hidden=""),
        class_="explorer",
    )
    return section("grid", "Grid", lead, both)


def _world(subject: Subject, trouble: Trouble) -> Markup:
    """Everything is placed in percent of this element, so that zooming is to enlarge it."""
    drawn, network = subject.sketch, subject.network
    area = network.area[drawn.centre]
    is_tie = np.not_equal(*area[drawn.links].T)
    lines = _lines(drawn, drawn.links[~is_tie], "link"), _lines(drawn, drawn.links[is_tie], "tie")
    weak = np.sum(list(trouble.weak.values()), axis=0)
    # Small dots go over large ones, and trouble on top.
    dots = [_dot(subject, trouble, k) for k in np.lexsort([-trouble.buses, weak]).tolist()]
    symbols = (element("g", shape, id=f"sign-{name}") for name, shape in _SYMBOLS.items())
    return element(
        "svg",
        element("defs", *symbols),
        element("g", stretched(_SIDE, *lines), *dots, class_="overview"),
        element("g", class_="detail"),
        element("g", class_="highlight"),
        element("g", *_violation_pins(subject), *_cause_pins(subject), class_="pins"),
        class_="world",
    )


def _lines(drawn: Sketch, links: Ints, kind: str) -> Markup:
    ends = _SIDE * np.stack(drawn.shares(drawn.position[links]), axis=-1).reshape(-1, 4)
    path = "".join("M{:.0f},{:.0f}L{:.0f},{:.0f}".format(*line) for line in ends.tolist())
    return element("path", d=path, class_=kind)


def _place(drawn: Sketch, position: Complexes, target: str | None, *parts: object) -> Markup:
    across, down = drawn.shares(position)
    mark = element("a", *parts, href=target, tabindex=-1) if target else element("g", *parts)
    return element("svg", mark, x=percent(across), y=percent(down), class_="place")


def _dot(subject: Subject, trouble: Trouble, k: int) -> Markup:
    drawn, network = subject.sketch, subject.network
    name, area = network.bus[drawn.centre[k]], network.area[drawn.centre[k]]
    radius = 2.5 + 9 * float(np.sqrt(trouble.buses[k] / trouble.buses.max())) * drawn.coarse
    radius = radius if drawn.coarse else 4.5
    what = f"{counted(trouble.buses[k], 'bus', 'buses')} with bus" if drawn.coarse else "Bus"
    facts = [f"{what} {name}, area {network.area_names[area]}"]
    marks = [element("circle", r=radius, fill=category_colour(area), class_="bus")]
    if trouble.bad_meters[k]:
        facts.append(counted(trouble.bad_meters[k], "bad meter"))
        # Even one bus among many must show.
        dashes = f"{max(100 * trouble.buses_with_bad[k] / trouble.buses[k], 6):.0f} 100"
        style = {"pathLength": 100, "stroke_dasharray": dashes, "class_": "arc"}
        marks.append(element("circle", r=radius + 2.5, **style))
    counts = {status: count[k] for status, count in trouble.weak.items()}
    for row, (status, count) in enumerate(each for each in counts.items() if each[1]):
        facts.append(f"{count:,} {status}" if drawn.coarse else status)
        marks.append(_sign(status, count, row) if drawn.coarse else _SYMBOLS[status])
    if not drawn.coarse:
        x, anchor = (8, None) if drawn.position[k].real < 0.9 else (-8, "end")  # within the edge
        marks.append(element("text", _shorten(name), x=x, y=-5, text_anchor=anchor, class_="name"))
    target = None if drawn.coarse else address("bus", name)
    return _place(drawn, drawn.position[k], target, element("title", "; ".join(facts)), *marks)


def _sign(status: str, count: int, row: int) -> Markup:
    """A symbol that grows with the buses that it stands for, and their number."""
    size = min(0.7 + 0.5 * np.log10(count), 2)
    symbol = element("g", _SYMBOLS[status], transform=f"scale({size:.2f})")
    number = element("text", f"{count:,}", x=float(7 * size + 2), y=4, class_="count")
    return element("g", symbol, number, transform=f"translate(0 {-18 * row})")


def _cause_pins(subject: Subject) -> list[Markup]:
    rows = subject.tables["diagnoses"]
    return [
        _pin(subject, ends, "cause", k + 1, address("cause", k + 1), f"{kind} {name}: {fault}")
        for k, ends in reversed(list(enumerate(subject.places["diagnoses"][:_MOST_PINS])))
        for kind, name, fault in [(rows["element"][k], rows["id"][k], rows["fault"][k])]
    ]


def _violation_pins(subject: Subject) -> list[Markup]:
    rows = subject.tables["violations"]
    return [
        _pin(subject, ends, "violation", "!", address(kind, name), f"{kind} {name}: beyond a limit")
        for k, ends in enumerate(subject.places["violations"][:_MOST_PINS])
        for kind, name in [(rows["element"][k], rows["id"][k])]
    ]


def _pin(subject: Subject, ends: Ints, kind: str, text: object, target: str, hint: str) -> Markup:
    middle = subject.position[ends].mean()
    if ELSEWHERE in ends or not np.isfinite(middle):
        return Markup()
    shape = element("path", d="M0,0L-7,-10A9,9 0 1 1 7,-10Z"), element("text", text, y=-12)
    pin = element("g", *shape, class_=f"pin {kind}")
    return _place(subject.sketch, middle, target, element("title", hint), pin)


def _shorten(name: str) -> str:
    return name if len(name) <= 12 else name[:11] + "…"


def _key(subject: Subject, trouble: Trouble) -> Markup:
    names = subject.network.area_names
    entries: list[tuple[str | Markup, str]] = [(MUTED, f"{len(names):,} areas, colours repeating")]
    if len(names) <= _MOST_AREAS_NAMED:
        entries = [(category_colour(k), f"Area {name}") for k, name in enumerate(names)]
    entries.append((element("path", d="M-9,0H9", class_="tie"), "Tie line"))
    entries = [*(entries if len(names) > 1 else []), (_SYMBOLS["bad"], "Bad meter")]
    entries += [(_SYMBOLS[s], f"{s.title()} bus") for s, n in trouble.weak.items() if n.any()]
    for name, kind in (("diagnoses", "cause"), ("violations", "violation")):
        if count := len(subject.places[name]):
            pin = element("g", element("path", d="M0,9L-5,1A6,6 0 1 1 5,1Z"), class_=f"pin {kind}")
            some = f" (the first {_MOST_PINS} of {count:,})" if count > _MOST_PINS else ""
            entries.append((pin, kind.title() + some))
    return legend(entries)


def _left_out(subject: Subject) -> Markup | None:
    excerpt, tables = subject.excerpt, subject.tables
    meters, branches = len(tables["measurements"]["id"]), len(tables["branches"]["branch"])
    buses = len(tables["buses"]["bus"])
    if len(excerpt) == buses + branches + meters:
        return None
    return element(
        "div",
        note(
            f"To stay small, this page holds {len(excerpt.buses):,} of {buses:,} buses, "
            f"{len(excerpt.branches):,} of {branches:,} branches and {len(excerpt.meters):,} of "
            f"{meters:,} meters: those around the worst trouble. The rest are left out of the "
            "search, the tables and the close view. The result files have them all."
        ),
        id="left-out",
    )
