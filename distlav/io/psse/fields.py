"""One line of a RAW file, as fields that can be read and changed."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path

from distlav.core.errors import DistlavError, file_error

QUOTES = ("'", '"')
# Commas or blanks part the fields, two commas leave one out, and a slash starts a comment.
# PSS/E does not escape an apostrophe in a name, so a comma is the surest sign of a name's end.
_FIELD = re.compile(
    r"""\s*+(?: ( '[^']*+'(?=\s*+(?:,|$))
                | '[^']*+'(?: [^,]{0,40}?'(?=\s*+,) | [^,'/]*+'(?=\s*+(?:/|$)) )
                | '.*?'(?=[\s,/]|$) | ".*?"(?=[\s,/]|$) | [^\s,/'"][^\s,/]*+ ) \s*+,?
              | , | (.+|$) )""",
    re.VERBOSE,
)


def split(line: str) -> list[str] | None:
    """A line's fields as they are written, or None if a quote is not closed."""
    fields = []
    for field, rest in _FIELD.findall(line):
        if rest.startswith(QUOTES):
            return None
        fields.append(field)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def with_field(line: str, position: int, text: str) -> str:
    """The line with one field replaced, or added after any that it leaves out."""
    end = count = 0
    for match in _FIELD.finditer(line):
        if match[2] is not None:  # a comment, or the line's end
            break
        start, end = match.span(1) if match[1] else (match.end() - 1,) * 2
        if count == position:
            return line[:start] + text + line[end:]
        count += 1
    return line[:end] + "," * (position - count + 1) + text + line[end:].lstrip(" \t,")


@dataclass(slots=True)
class Record:
    """One line's fields, by name. A field that is left out or not in the revision has a default."""

    path: Path
    line: int
    kind: str
    fields: list[str]
    positions: dict[str, int]

    def error(self, problem: str, remedy: str) -> DistlavError:
        return file_error(self.path, self.line, problem, remedy)

    def text(self, name: str, default: str = "") -> str:
        return self.field(name).strip("'\"").strip() or default

    def field(self, name: str | int) -> str:
        """A field as it is written, by its name or position."""
        position = name if isinstance(name, int) else self.positions.get(name, len(self.fields))
        return self.fields[position] if position < len(self.fields) else ""

    def number(self, name: str | int, default: float | None = 0.0) -> float:
        """A finite number. With None for the default, it must be given."""
        written = self.field(name)
        if not written and default is not None:
            return default
        try:
            value = float(written.replace("D", "E").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self._refuse(name, "a number")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def whole(self, name: str | int, default: int | None = 0, among: range | None = None) -> int:
        value = self.number(name, default)
        if value != int(value) or (among is not None and int(value) not in among):
            limits = "" if among is None else f" from {among[0]} to {among[-1]}"
            raise self._refuse(name, f"a whole number{limits}")
        return int(value)

    def limit(self, name: str) -> float:
        """A number that no estimate needs, so that NaN will do for one that cannot be read."""
        try:
            return self.number(name, None) if self.field(name) else math.nan
        except DistlavError:
            return math.nan

    def in_service(self, name: str) -> bool:
        return self.whole(name, 1, range(2)) == 1

    def _refuse(self, name: str | int, wanted: str) -> DistlavError:
        label = f"field {name + 1}" if isinstance(name, int) else name
        found = repr(self.field(name)[:30]) if self.field(name) else "missing"
        problem = f"{label} in this {self.kind} record is {found}, but must be {wanted}"
        return self.error(problem, "Correct it, or check the revision in the file's first line")
