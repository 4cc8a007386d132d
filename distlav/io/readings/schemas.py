"""The columns of a table of readings, of a point map, and of a historian's exports."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from distlav.core.arrays import Mask
from distlav.io.limits import MAX_LINE_CHARS
from distlav.io.tables.schema import Schema, WideSchema

# What a meter is and where it sits. These do not change with time.
PLACE_COLUMNS = (
    *("id", "type", "bus", "branch", "to_bus", "circuit", "unit"),
    *("device", "element", "element_id", "phase"),
)
_CHARS_PER_TAG = 200


def _aliases(**others: str) -> dict[str, str]:
    return {alias: name for name, listed in others.items() for alias in listed.split()}


_OF_PLACES = _aliases(
    type="kind",
    bus="busid frombus",
    id="meterid",
    branch="branchid",
    circuit="ckt",
    phase="phases conductor",
    sigma="stddev",
    unit="units uom unitofmeasure unitofmeasurement unitsofmeasure engunit engunits "
    "engineeringunit engineeringunits einheit unité unite unidad unità eenheid",
)
_OF_TIMES = _aliases(time="timestamp datetime")
_OF_EXPORTS = _OF_TIMES | _aliases(
    time="index ts localtime zeit zeitstempel zeitpunkt uhrzeit heure horodatage hora",
    date="datum fecha",
)
_OF_TAGS = _aliases(tag="tagname tagid point pointname pointid")

_LIKE_PLACES = {
    "branch": r"branch|^line|^trafo|^transformer",
    "to_bus": r"^to\b|^to_|bus.?(to|2)|^(far|remote|other).?(bus|end)",
    "sigma": r"sigma|^std|deviation|variance|σ|^weight|accuracy|uncertainty",
    "unit": r"unit",
}
_LIKE_QUALITY = {"quality": r"qual|^status$|^flags?$|valid|^(is.?)?(good|bad)$|questionable"}
_SIGN = {
    r"^(side|end|terminal|direction|dir|sign|polarity|invert(ed)?|reversed?)$": (
        "A reading is taken at `bus`, and is positive from there into the branch"
    )
}
_TIME_PARTS = {
    r"^(year|month|day|hour|minute|second|millisecond|msec|period|interval)s?\b": (
        "If it is part of the time, put it in the `time` column"
    ),
    r"^(tz|time.?zone|utc.?offset|dst)$": "Give --timezone, or write each time with its offset",
}
_FACTORS = r"^(scaling|scale.factor|factor|multiplier|mult|gain|slope|exponent|prefix)$"

READINGS = Schema(
    required=("type", "bus", "value"),
    optional=(*PLACE_COLUMNS, "sigma", "time", "date", "quality"),
    numeric=("value", "sigma"),
    aliases=_OF_PLACES | _OF_TIMES,
    instead={"bus": ("branch", "element")},
    lookalikes={**_LIKE_PLACES, "time": r"time(?!.?zone)", **_LIKE_QUALITY},
    remedies={
        **_SIGN,
        **_TIME_PARTS,
        rf"^(scale|offset)$|{_FACTORS}": "Apply it to the values, or use a point map",
        r"^(sigma|std).*(unit|%|percent|rel)": "A sigma is in the unit of its value",
        r"^(in.?service|enabled?|disabled?|active|use[d]?|exclude[d]?|ignore[d]?)$": (
            "To switch a meter off, give it the sigma inf"
        ),
    },
    hints={r"^tag|^point|time|date": ", or give --points for an export of tags"},
    lenient=("quality", "device", "element", "element_id", "phase"),  # stored files' own, perhaps
    shows_ignored=True,
)
POINTS = Schema(
    required=("tag", "type", "bus"),
    optional=(*PLACE_COLUMNS, "sigma", "scale", "offset"),
    numeric=("sigma", "scale", "offset"),
    aliases=_OF_PLACES | _OF_TAGS,
    instead={"bus": ("branch", "element")},
    lookalikes={**_LIKE_PLACES, "scale": _FACTORS, "offset": r"^(bias|intercept|zero)$"},
    remedies=_SIGN,
)
LONG_EXPORT = Schema(
    required=("tag", "value"),
    optional=("time", "date", "quality"),
    numeric=("value",),
    aliases=_OF_EXPORTS
    | _OF_TAGS
    | _aliases(value="val wert valeur valor", quality="qualitycode qualityflag qual qualität"),
    lookalikes={"time": r"time(?!.?zone)", **_LIKE_QUALITY},
    remedies={**_TIME_PARTS, r"^(units?|uom|sigma|scale|offset)$": "The point map gives that"},
    failing={"time": r"time(?!.?zone)|zeit"},
    hints={"": ", or with a time and then the point map's tags"},
)


def wide_export(are_tags: Callable[[Sequence[str]], Mask], tags: int) -> Schema:
    return WideSchema(
        required=("time",),
        optional=("date",),
        numeric=("value",),
        aliases=_OF_EXPORTS,
        remedies=_TIME_PARTS,
        longest_line=max(MAX_LINE_CHARS, _CHARS_PER_TAG * tags),
        are_tags=are_tags,
    )
