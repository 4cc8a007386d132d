"""GridPACK's measurement XML.

The files in use are not well-formed: a blank precedes the declaration, or `<Values>` is closed by
`</Value>`. So tags are scanned here, with no XML parser, and no entity is ever expanded.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from distlav.core.arrays import Ints, texts
from distlav.core.errors import DistlavError, file_error, name_some, warn
from distlav.grid.model import Grid
from distlav.io.limits import MAX_NESTING
from distlav.io.text import line_at, read_text
from distlav.meters.locate import Located, Locator
from distlav.meters.readings import AT_BUS, Kind, Measurements

# For each Type: what it reads, the tag of the meter's bus, and that of a branch's far end.
_TYPES = {
    "VM": (Kind.VM, "Bus", None),
    "VA": (Kind.VA, "Bus", None),
    "PI": (Kind.P, "Bus", None),
    "QI": (Kind.Q, "Bus", None),
    "PIJ": (Kind.P, "FromBus", "ToBus"),
    "QIJ": (Kind.Q, "FromBus", "ToBus"),
    "IIJ": (Kind.IM, "FromBus", "ToBus"),
    "PJI": (Kind.P, "ToBus", "FromBus"),
    "QJI": (Kind.Q, "ToBus", "FromBus"),
    "IJI": (Kind.IM, "ToBus", "FromBus"),
}
_VOLTAGE_LIMITS = ("VUL", "VLL")  # constraints for GridPACK's own solver
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_TAG = re.compile(r"<(/?)([^<>\s/]*+)([^<>]*+)>([^<]*+)")


@dataclass
class _Entry:
    """One <Measurement>."""

    path: Path
    line: int
    texts: dict[str, str] = field(default_factory=dict)  # by the tag's plain name

    def error(self, problem: str, remedy: str) -> DistlavError:
        return file_error(self.path, self.line, problem, remedy)

    def text(self, tag: str) -> str:
        if not (text := self.texts.get(tag.lower())):
            raise self.error(f"this measurement has no <{tag}>", "Add it")
        return text

    def number(self, tag: str) -> float:
        text = self.text(tag)
        try:
            return float(text.replace("_", "?"))
        except ValueError:
            problem = f"<{tag}> is {text[:30]!r}, not a number"
            raise self.error(problem, "Write a number, with a point for decimals") from None


def read_gridpack(path: str | PathLike[str], grid: Grid) -> Measurements:
    """Read the measurements, which are in per unit and degrees, and go by their numbers from 1."""
    path = Path(path)
    entries = list(_entries(read_text(path), path))
    numbers = [k for k, e in enumerate(entries, 1) if e.text("Type").upper() not in _VOLTAGE_LIMITS]
    if not numbers:
        raise file_error(path, None, "it holds no <Measurement>", "Check that it is the right file")
    limits = [e.line for e in entries if e.text("Type").upper() in _VOLTAGE_LIMITS]
    entries = [entries[number - 1] for number in numbers]
    kinds, near, far, circuits, values, sigmas = zip(*map(_row, entries), strict=True)

    locator, everyone = Locator(grid), np.arange(len(entries))
    bus = _found(locator.buses(near), entries, everyone)
    flows = np.flatnonzero([bool(name) for name in far])
    to_bus = _found(locator.buses([far[k] for k in flows]), entries, flows)
    branch = np.full(len(entries), AT_BUS, np.int32)
    # GridPACK reads RAW files, so its circuit ids mean nothing in a grid without any.
    named = any(grid.branches.circuit)
    circuit = [circuits[k] if named or circuits[k].isdigit() else "" for k in flows]
    branch[flows] = _found(locator.branches_between(bus[flows], to_bus, circuit), entries, flows)
    angles = np.array(kinds) == Kind.VA
    if angles.any():
        warn(f"{path}: VA is taken as degrees. Files for early GridPACK releases hold radians.")
    if limits:
        warn(
            f"{path}: voltage limits are not readings, and were left out: line {name_some(limits)}."
        )
    return Measurements(
        kind=np.array(kinds, np.int8),
        bus=bus,
        branch=branch,
        value=np.array(values),
        sigma=np.array(sigmas),
        scale=np.where(angles, np.pi / 180, 1.0),
        id=texts(numbers) if limits else None,
    )


def _row(entry: _Entry) -> tuple[Kind, str, str, str, float, float]:
    name = entry.text("Type").upper()
    if name not in _TYPES:
        raise entry.error(f"the type {name[:30]!r} is unknown", f"Use one of {', '.join(_TYPES)}")
    kind, near, far = _TYPES[name]
    value, sigma = entry.number("Value"), entry.number("Deviation")
    if math.isinf(value):
        raise entry.error("<Value> is infinite", "Correct it, or remove the measurement")
    if not sigma >= 0:
        raise entry.error(f"<Deviation> is {sigma:g}", "Give a standard deviation, 0 or more")
    sigma = sigma or math.inf  # GridPACK gives no weight to a deviation of 0
    circuit = entry.texts.get("ckt", "").strip("'\" ")
    return kind, entry.text(near), entry.text(far) if far else "", circuit, value, sigma


def _found(located: Located, entries: list[_Entry], rows: Ints) -> Ints:
    if located.failed.any():
        first = int(located.failed.argmax())
        raise entries[rows[first]].error(*located.explain(first))
    return located.position


def _entries(text: str, path: Path) -> Iterator[_Entry]:
    open_tags: list[str] = []
    entry, line, counted = None, 1, 0
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    for tag in _TAG.finditer(text):
        line, counted = line + text.count("\n", counted, tag.start()), tag.start()
        closing, name, attributes, content = tag.groups()
        if name.startswith("?") or attributes.endswith("/"):
            continue
        if name.startswith("!"):
            problem = "XML declarations, entities and CDATA are not read"
            raise file_error(path, line, problem, "Remove them, and write the values out")
        name = name.lower().replace("values", "value")
        if closing:
            if open_tags[-1:] != [name]:
                raise file_error(path, line, f"</{tag[2][:30]}> closes no tag", "Correct the tags")
            if open_tags.pop() == "measurement" and entry:
                yield entry
                entry = None
            continue
        open_tags.append(name)
        if len(open_tags) > MAX_NESTING:
            problem = f"tags are nested more than {MAX_NESTING} deep"
            raise file_error(path, line, problem, "Close each tag")
        if entry is None:
            if name == "deviation":
                raise file_error(
                    path, line, "this is outside any <Measurement>", "Correct the tags"
                )
            entry = _Entry(path, line) if name == "measurement" else None
        elif name == "measurement" or name in entry.texts:
            problem = f"the measurement on line {entry.line} has a second <{tag[2][:30]}>"
            raise file_error(path, line, problem, "Remove it, or close that measurement")
        else:
            entry.texts[name] = content.strip()
    if open_tags:
        problem = f"the file ends inside <{open_tags[-1][:30]}>"
        remedy = "It may be cut off; export or copy it again"
        raise file_error(path, line_at(text, len(text) - 1), problem, remedy)
