"""What every source of a table delivers: chunks of named columns, and a list of its bad rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Mask
from distlav.core.errors import DistlavError, name_some, warn

LINE = "line"  # in every chunk: where each row stands in its source, from 1
CHUNK_ROWS = 250_000
MOST_ROWS_ABOVE_HEADER = 100
SCREENFUL = 20

Explain = Callable[[int], tuple[str, str]]  # from a row to its problem and remedy


class Faults:
    """Gathers the bad rows of one source, so that they are reported together."""

    def __init__(self, name: str, counts_in: str = "line") -> None:
        self.name = name
        self.counts_in = counts_in
        self._messages: dict[int, str] = {}
        self._bad_lines: list[Ints] = []

    def place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, {self.counts_in} {line}"

    def error(self, line: int | None, problem: str, remedy: str) -> DistlavError:
        """The error for a fault that ends the reading at once."""
        return DistlavError(f"{self.place(line)}: {problem}. {remedy}.")

    def add(self, lines: Ints, bad: Mask, explain: Explain) -> None:
        """Note the rows marked `bad`. A row's first fault is the one that is shown."""
        rows = np.flatnonzero(bad)
        if len(rows):
            self._bad_lines.append(lines[rows])
        for row in rows[:SCREENFUL].tolist():
            line = int(lines[row])
            if line not in self._messages:
                self._messages[line] = str(self.error(line, *explain(row)))

    def __len__(self) -> int:
        return len(np.unique(np.concatenate(self._bad_lines))) if self._bad_lines else 0

    def raise_any(self) -> None:
        shown = [self._messages[line] for line in sorted(self._messages)[:SCREENFUL]]
        if len(self) > len(shown):
            shown.append(f"{self.name}: at least {len(self) - len(shown):,} more rows are bad.")
        if shown:
            raise DistlavError("\n".join(shown))


@dataclass(frozen=True)
class Schema:
    """The columns that a kind of table may have."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()  # delivered as numbers where the source has them so
    aliases: Mapping[str, str] = field(default_factory=dict)  # by heading, in `_squeeze`d form
    lookalikes: Mapping[str, str] = field(default_factory=dict)  # a pattern for near misses

    def match(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """The positions of the headings that name each column. Its own name beats an alias."""
        own = {_squeeze(name): name for name in self.required + self.optional}
        found: dict[str, list[int]] = {}
        for names in (self.aliases, own):
            positions: dict[str, list[int]] = {}
            for position, heading in enumerate(headings):
                if name := names.get(_squeeze(heading)):
                    positions.setdefault(name, []).append(position)
            found |= positions
        return found

    def score(self, headings: Sequence[str]) -> int:
        """How many of the required columns a row names."""
        return len(self.match(headings).keys() & set(self.required))

    def is_header(self, headings: Sequence[str]) -> bool:
        return self.score(headings) == len(self.required)

    def columns(self, headings: Sequence[str], faults: Faults, line: int | None) -> dict[str, int]:
        """The position of each column under a header."""
        found = self.match(headings)
        if missing := [name for name in self.required if name not in found]:
            seen = name_some([f"{heading!r:.30}" for heading in headings if heading]) or "nothing"
            problem = f"no column is named {' or '.join(missing)} (found {seen})"
            remedy = f"Start the table with a header that names {', '.join(self.required)}"
            raise faults.error(line, problem, remedy)
        for name, positions in found.items():
            if len(positions) > 1:
                both = " and ".join(f"{headings[position]!r:.30}" for position in positions[:2])
                problem = f"the columns {both} both give the {name}"
                raise faults.error(line, problem, "Remove or rename one of them")
        columns = {name: positions[0] for name, positions in found.items()}
        ignored = [heading for k, heading in enumerate(headings) if k not in columns.values()]
        for name, pattern in self.lookalikes.items():
            near = [heading for heading in ignored if re.search(pattern, heading.lower())]
            if near and name not in columns:
                warn(
                    f"{faults.name}: the column {near[0]!r:.40} is ignored. "
                    f"If it gives the {name}, name it `{name}`."
                )
        return columns


def _squeeze(heading: str) -> str:
    return re.sub(r"[\s_\-#\ufeff]", "", unicodedata.normalize("NFKC", heading).lower())


@dataclass(eq=False)
class InputTable:
    """An open table. Its chunks hold trimmed text, null where a cell is empty."""

    faults: Faults
    chunks: Iterator[pl.DataFrame] = field(default_factory=lambda: iter(()))
    separator: str = ""
    unended_line: int | None = None  # the last line, if no line end shows that it is whole
    unended_column: str | None = None  # the column in which that line stops
