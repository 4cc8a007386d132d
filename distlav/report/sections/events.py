"""What happened in a series and when, and what each faulty meter read."""

from __future__ import annotations

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Ints, Texts, texts
from distlav.report.graph.network import first_rows
from distlav.report.sections.causes import cause_names
from distlav.report.sections.subject import Subject, meter_place
from distlav.report.sections.trends import failures, stretches
from distlav.report.widgets.axis import Axis
from distlav.report.widgets.chart import Chart, legend, line_key
from distlav.report.widgets.clock import short_time, time_axis
from distlav.report.widgets.columns import Column, pick
from distlav.report.widgets.markup import address, element, link, note, panel, section
from distlav.report.widgets.palette import BAD, BLUE, INK, MUTED
from distlav.report.widgets.table import table
from distlav.report.widgets.timeline import Lane, timeline
from distlav.results.trends import MeterHistory, SeriesTrends, Table

_MOST_LANES = 20
_OPEN_HISTORIES = 4  # the others are folded away
_LOOKED_UP_AS = {"transducer": "meter", "station": "bus"}


def event_section(series: SeriesTrends, subject: Subject) -> Markup:
    events, ranking = series.events, series.ranking

    return section(
        "events",
        "Events",
        "Faults that lasted, and snapshots that failed.",
        panel("Timeline", *_timeline(series)),
        panel("Each event", _event_table(events)) if len(events["id"]) else None,
        panel("Meters that are bad again and again", _ranking(ranking))
        if len(ranking["id"])
        else None,
        *_histories(series, subject),
    )


def event_addresses(events: Table) -> Texts:
    pairs = zip(events["element"], events["id"], strict=True)
    return texts(address(_LOOKED_UP_AS.get(kind, kind), name) for kind, name in pairs)


def gravest_events(events: Table) -> Ints:
    """Their rows: diagnoses before single meters, and the longest first."""
    return np.lexsort([-events["snapshots"], events["element"] == "meter"])


def span(events: Table, row: int) -> str:
    first, last = (short_time(events[end][row]) for end in ("first_time", "last_time"))
    return f"at {first}" if first == last else f"from {first} to {last}"


def _timeline(series: SeriesTrends) -> list[Markup | None]:
    events, times = series.events, series.snapshots["time"]
    snapshot = {time: k for k, time in enumerate(times.tolist())}
    names, targets, lanes = cause_names(events), event_addresses(events), []
    drawn = list(dict.fromkeys(names[gravest_events(events)]))[:_MOST_LANES]
    for rows in sorted((np.flatnonzero(names == name) for name in drawn), key=min):
        first, last = ([snapshot[t] for t in events[e][rows]] for e in ("first_time", "last_time"))
        bars = list(zip(first, last, (span(events, k) for k in rows.tolist()), strict=True))
        colour = BAD if events["element"][rows[0]] == "meter" else INK
        colour = MUTED if (events["status"][rows] == "possible").all() else colour
        lanes.append(Lane(element("a", names[rows[0]], href=targets[rows[0]]), colour, bars))
    starts = stretches(len(times))
    lasts = np.r_[starts[1:], len(times)] - 1
    for name, colour, failed in failures(series.snapshots):
        hit = np.logical_or.reduceat(failed, starts)
        bars = [(a, b, short_time(times[a])) for a, b in zip(starts[hit], lasts[hit], strict=True)]
        lanes.append(Lane(f"{failed.sum():,} {name}", colour, bars))
    if not lanes:
        return [note("No fault lasted, and no snapshot failed.")]
    faults = len(set(names))
    some = note(f"These are the {len(drawn)} gravest of {faults:,} faults.")
    return [timeline(*time_axis(times), lanes), some if len(drawn) < faults else None]


def _event_table(events: Table) -> Markup:
    columns = [
        Column("Event", cause_names(events), link=event_addresses(events), key="name"),
        pick(events, "status", "Status", "status"),
        Column("From", texts(map(short_time, events["first_time"])), key="first"),
        Column("To", texts(map(short_time, events["last_time"])), key="last"),
        pick(events, "snapshots", "Snapshots", ","),
        pick(events, "detail", "Detail"),
    ]
    return table("event-table", columns, "events.csv")


def _ranking(ranking: Table) -> Markup:
    columns = [
        Column("Meter", ranking["id"], link="meter"),
        Column("Likely fault", ranking["fault"], "status"),
        Column("Type", ranking["type"]),
        Column("Bus", ranking["bus"], link="bus"),
        pick(ranking, "phase", "Phase"),
        pick(ranking, "branch", "Branch", link="branch"),
        Column("Area", ranking["area"]),
        Column("Times bad", ranking["bad_snapshots"], ","),
        Column("Times read", ranking["reported_snapshots"], ","),
        Column("Evidence", ranking["detail"]),
    ]
    return table("ranking", columns, "ranking.csv")


def _histories(series: SeriesTrends, subject: Subject) -> list[Markup | None]:
    ranking, meters = series.ranking, subject.tables["measurements"]
    rows = first_rows(meters["id"], texts(series.histories))
    faults = dict(zip(ranking["id"], ranking["fault"], strict=True))
    panels = []
    for (name, history), row, unit in zip(
        series.histories.items(), rows, subject.units(rows), strict=True
    ):
        what = f"{meter_place(meters, row)}{unit and ', '}{unit}"
        title = element("h3", link("meter", name, f"Meter {name}"), f" ({what}): {faults[name]}")
        chart = _history(name, history, series)
        panels.append(element("div", title, *chart, class_="panel", data_history=name))
    shown, folded = panels[:_OPEN_HISTORIES], panels[_OPEN_HISTORIES:]
    more = element("summary", f"The readings of {len(folded)} more")
    rest = len(ranking["id"]) - len(panels)
    return [
        element("div", *shown, class_="columns") if shown else None,
        element("details", more, element("div", *folded, class_="columns")) if folded else None,
        note(f"The readings of {rest:,} more are in measurements.csv.") if rest else None,
    ]


def _history(name: str, history: MeterHistory, series: SeriesTrends) -> list[Markup]:
    times, at = series.snapshots["time"], history.snapshot
    x_axis, x_label = time_axis(times)
    chart = Chart(x_axis, Axis.covering(history.value, history.estimate), x_label)
    chart.line(at, history.estimate, BLUE)
    chart.line(at, history.value, MUTED)
    chart.line(at, np.where(history.bad, history.value, np.nan), BAD)
    if (began := _onset(name, history, series)) is not None:
        chart.flag(began, f"bad from {short_time(times[began])}")
    headings = texts(map(short_time, times[at]))
    headings[history.bad] += ": bad"
    values = Column("reading", history.value, ".5g"), Column("estimate", history.estimate, ".5g")
    chart.read_out(at, Column("", headings), *values)
    keys = (BLUE, "estimate"), (MUTED, "reading"), (BAD, "reading, rejected")
    return [
        chart.svg(f"Readings and estimates of meter {name}"),
        legend((line_key(colour), meaning) for colour, meaning in keys),
    ]


def _onset(name: str, history: MeterHistory, series: SeriesTrends) -> int | None:
    """The snapshot in which its first event began, or else in which it was first rejected."""
    events = series.events
    own = events["first_time"][(events["element"] == "meter") & (events["id"] == name)]
    if len(own):
        return series.snapshots["time"].tolist().index(own[0])
    return int(history.snapshot[history.bad][0]) if history.bad.any() else None
