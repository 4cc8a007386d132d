"""The axis of a series' times."""

from __future__ import annotations

import re

from distlav.core.arrays import Texts
from distlav.report.widgets.axis import Axis

_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?")


def time_axis(times: Texts) -> tuple[Axis, str]:
    """Snapshots at even spacing. Labels leave out a date that all share."""
    first, last = _ISO_TIME.match(times[0]), _ISO_TIME.match(times[-1])
    day = first[1] if first and last and first[1] == last[1] else None
    ticks = []
    for k in range(0, len(times), -(-len(times) // 4)):
        label = times[k][:16]
        if match := _ISO_TIME.match(times[k]):
            seconds = "" if match[3] in (None, ":00") else match[3]
            label = match[2] + seconds if day else f"{match[1][5:]} {match[2]}"
        ticks.append((k, label))
    return Axis(-0.5, len(times) - 0.5, ticks), day or "Time"


def short_time(time: str) -> str:
    """2026-01-05T08:00:00+01:00 is 2026-01-05 08:00+01:00. Other labels stay as they are."""
    if not (match := _ISO_TIME.match(time)):
        return time
    seconds = "" if match[3] == ":00" and not time[match.end() :].startswith(".") else match[3]
    return f"{match[1]} {match[2]}{seconds or ''}{time[match.end() :]}"
