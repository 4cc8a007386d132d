"""Read which faults are asked for: at a named element, or a number of them anywhere."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distlav.core.errors import DistlavError

# What can be wrong with each element, in the words of the tables `diagnoses` and `events`.
FAULTS = {
    "branch": ("open", "closed", "tap", "shift", "reactance"),
    "bus": ("shunt", "injection"),
    "transducer": ("reversed", "scaled"),
    "station": ("frozen", "dead"),
    "device": ("clock",),
    "meter": ("stuck", "reversed", "scaled", "biased"),
}
ALWAYS = (0.0, np.inf)
_SIZED = ("tap", "shift", "reactance", "shunt", "injection", "scaled", "biased", "clock")
_POSITIVE = ("tap", "reactance")
_COUNTED = {fault: e for e, faults in FAULTS.items() if e != "meter" for fault in faults}
_HOURS = re.compile(r"(?:(\d+)(?::([0-5]\d))?)?-(?:(\d+)(?::([0-5]\d))?)?")

Faults = Mapping[str, str | int]


@dataclass(frozen=True)
class Request:
    element: str
    id: str | None  # None: at a random place
    fault: str
    size: float | None  # None: a usual one
    hours: tuple[float, float]  # from the start of a series; the second is not included


def parse_faults(faults: Faults) -> list[Request]:
    """One request for each fault in a mapping like `{"open": 3, "branch:7": "tap:1.05@8-16"}`."""
    requests = []
    for key, entries in faults.items():
        for entry in str(entries).split(","):
            what, at, when = entry.strip().partition("@")
            hours = _hours(when) if at else ALWAYS
            if what.isdecimal():
                name, size = _sized(str(key), tuple(_COUNTED), "by number")
                requests += [Request(_COUNTED[name], None, name, size, hours)] * int(what)
                continue
            element, colon, place = str(key).partition(":")
            if not (colon and element in FAULTS) or _is_meters_alone(element, what):
                element, place = "meter", str(key)
            name, size = _sized(what, FAULTS[element], f"for a {element}")
            requests.append(Request(element, place, name, size, hours))
    return requests


def _is_meters_alone(element: str, fault: str) -> bool:
    """Whether a key such as `bus:7` must be a meter's id, as only a meter can have this fault."""
    name = fault.partition(":")[0]
    return name in FAULTS["meter"] and name not in FAULTS[element]


def _sized(text: str, known: tuple[str, ...], where: str) -> tuple[str, float | None]:
    name, colon, written = text.partition(":")
    if name in known and not colon:
        return name, None
    try:
        size = float(written)
    except ValueError:
        size = np.nan
    if (
        name in known
        and name in _SIZED
        and np.isfinite(size)
        and (size > 0 or name not in _POSITIVE)
    ):
        return name, size
    choices = ", ".join(each + "[:SIZE]" * (each in _SIZED) for each in known)
    raise DistlavError(
        f"There is no fault {text!r} {where}. Choose from {choices}. "
        "Name another element as in branch:7=open."
    )


def _hours(text: str) -> tuple[float, float]:
    if match := _HOURS.fullmatch(text):
        start = int(match[1] or 0) + int(match[2] or 0) / 60
        stop = int(match[3]) + int(match[4] or 0) / 60 if match[3] else np.inf
        if start < stop:
            return start, stop
    raise DistlavError(
        f"There is no span of time {text!r}. Write it as in open@08:00-16:00, counting the hours "
        "on past 24 for a later day."
    )
