"""The columns that a kind of table may have, and which headings name them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from distlav.core.arrays import Mask
from distlav.core.errors import DistlavError, name_some
from distlav.io.limits import MAX_LINE_CHARS

_MOST_IGNORED = 32
_NOT_A_HEADING = re.compile(r"[0-9]+([.,][0-9]+)?$|.*[0-9]:[0-9]{2}|[0-9]+[./-][0-9]+[./-][0-9]")


@dataclass(frozen=True)
class Schema:
    """A table with a column for each of a few names."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()  # delivered as numbers where the source has them so
    aliases: Mapping[str, str] = field(default_factory=dict)  # by heading, in `_squeeze`d form
    instead: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of a required column
    lookalikes: Mapping[str, str] = field(default_factory=dict)  # a pattern for near misses
    remedies: Mapping[str, str] = field(default_factory=dict)  # by a pattern of ignored headings
    hints: Mapping[str, str] = field(default_factory=dict)  # likewise, where the header is refused
    failing: Mapping[str, str] = field(default_factory=dict)  # a pattern, if no heading names it
    lenient: tuple[str, ...] = ()  # may be absent from a row's end, or hold what is not text
    shows_ignored: bool = False  # whether the first chunk holds the ignored columns too
    longest_line: int = MAX_LINE_CHARS

    def match(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """The positions of the headings that name each column. Its own name beats an alias."""
        columns = self.required + self.optional
        own, squeezed = dict(zip(_squeeze(columns), columns, strict=True)), _squeeze(headings)
        found: dict[str, list[int]] = {}
        for names in (self.aliases, own):
            positions: dict[str, list[int]] = {}
            for position, heading in enumerate(squeezed):
                if name := names.get(heading):
                    positions.setdefault(name, []).append(position)
            found |= positions
        return found

    def fit(self, headings: Sequence[str]) -> float:
        """The share of the required columns that a row names."""
        return 1 - len(self._missing(self.match(headings))) / len(self.required)

    def header(self, headings: list[str], place: str) -> Header:
        found = self.match(headings)
        if missing := self._missing(found):
            seen = name_some([f"{heading!r:.30}" for heading in headings if heading]) or "nothing"
            hints = [hint for pattern, hint in self.hints.items() if _like(pattern, headings)]
            raise DistlavError(
                f"{place}: no column is named {' or '.join(missing)} (found {seen}). Start the "
                f"table with a header that names {', '.join(self.required)}{''.join(hints[:1])}."
            )
        for name, pattern in self.failing.items():
            taken = {k for positions in found.values() for k in positions}
            like = [k for k, h in enumerate(headings) if k not in taken and _like(pattern, [h])]
            if name not in found and len(like) == 1:
                found[name] = like
        return Header(self, headings, _one_each(found, headings, place))

    def _missing(self, found: Mapping[str, object]) -> list[str]:
        return [n for n in self.required if set(found).isdisjoint([n, *self.instead.get(n, ())])]


@dataclass(frozen=True)
class WideSchema(Schema):
    """A table with a column for each of many tags. Its first column may have any heading."""

    are_tags: Callable[[Sequence[str]], Mask] = lambda headings: np.zeros(len(headings), bool)

    def fit(self, headings: Sequence[str]) -> float:
        # A row of a long table holds a tag too, beside a time or a number.
        if len(headings) < 2 or not (tagged := self.are_tags(headings)).any():
            return 0
        return float(
            not any(_NOT_A_HEADING.match(headings[k]) for k in np.flatnonzero(~tagged)[:2])
        )

    def header(self, headings: list[str], place: str) -> Header:
        tagged = self.are_tags(headings)
        others = ["" if tag else heading for heading, tag in zip(headings, tagged, strict=True)]
        columns = _one_each(self.match(others), headings, place)
        if not columns and tagged[0]:
            raise DistlavError(
                f"{place}: the first column is the tag {headings[0]}, and none is named "
                f"{self.required[0]}. Start the table with a column of that name."
            )
        columns = columns or {self.required[0]: 0}
        return Header(self, headings, columns, np.flatnonzero(tagged).tolist())


@dataclass(frozen=True)
class Header:
    """A table's headings, and what they were taken for."""

    schema: Schema
    headings: list[str]
    columns: dict[str, int]  # the position of each column
    spread: list[int] = field(default_factory=list)  # in a wide table: those of the tags

    def unread(self) -> list[int]:
        read = {*self.columns.values(), *self.spread}
        return [k for k in range(len(self.headings)) if k not in read]

    def shown(self) -> dict[str, int]:
        """The ignored columns that come with the first chunk, by their names there."""
        shown = self.unread()[:_MOST_IGNORED] if self.schema.shows_ignored else []
        return {f"ignored {k}": k for k in shown}

    def cautioned(self) -> dict[str, str]:
        """The ignored headings which suggest that they matter, each with its remedy."""
        remedies = {
            pattern: f"If it gives the {name}, name it `{name}`"
            for name, pattern in self.schema.lookalikes.items()
            if name not in self.columns
        }
        ignored = [self.headings[k] for k in self.unread()]
        return {
            heading: remedy
            for pattern, remedy in {**remedies, **self.schema.remedies}.items()
            for heading in _like(pattern, ignored)[:1]
        }


def _one_each(found: dict[str, list[int]], headings: list[str], place: str) -> dict[str, int]:
    for name, positions in found.items():
        if len(positions) > 1:
            both = " and ".join(f"{headings[position]!r:.30}" for position in positions[:2])
            raise DistlavError(
                f"{place}: the columns {both} both give the {name}. Remove or rename one of them."
            )
    return {name: positions[0] for name, positions in found.items()}


def _like(pattern: str, headings: Sequence[str]) -> list[str]:
    return [heading for heading in headings if re.search(pattern, heading.lower())]


def _squeeze(headings: Sequence[str]) -> list[str]:
    joined = "\0".join(heading.replace("\0", "?") for heading in headings)
    plain = unicodedata.normalize("NFKC", joined).lower()
    return re.sub(r"[\s_\-#\u200b\ufeff]", "", plain).split("\0")
