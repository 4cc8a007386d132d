"""A RAW file's header, sections, records and fields."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from distlav.core.errors import DistlavError, file_error, warn
from distlav.io.psse.layouts import REVISIONS, field_positions, sections
from distlav.io.text import read_text
from distlav.io.validation import check_base

# Commas or blanks part the fields, two commas leave one out, and a slash starts a comment.
_FIELD = re.compile(
    r"""\s*+(?: ( '.*?'(?=[\s,/]|$) | ".*?"(?=[\s,/]|$) | [^\s,/'"][^\s,/]*+ ) \s*+,?
              | , | (.+|$) )""",
    re.VERBOSE,
)
_END_OF_SECTION = re.compile(r"\s*+0++(?![^\s,/])[\s,]*+(?:/|$|end\b)", re.IGNORECASE)
_END_OF_FILE = re.compile(r"\s*+Q[\s,]*+(?:/|$)", re.IGNORECASE)
_LABEL = re.compile(r"end (?:of )?([a-z -]{1,40}?) data")
_STATED_REVISION = re.compile(r"(?:PSS\S{0,4}E[- ]?|rawd)(\d\d)", re.IGNORECASE)
_COMMENT_STARTS = ("@!", "/")
_QUOTES = ("'", '"')
_SECTION_NAMES = {name for revision in REVISIONS for name in sections(revision)}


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

    def in_service(self, name: str) -> bool:
        return self.whole(name, 1, range(2)) == 1

    def _refuse(self, name: str | int, wanted: str) -> DistlavError:
        label = f"field {name + 1}" if isinstance(name, int) else name
        found = repr(self.field(name)[:30]) if self.field(name) else "missing"
        problem = f"{label} in this {self.kind} record is {found}, but must be {wanted}"
        return self.error(problem, "Correct it, or check the revision in the file's first line")


class RawFile:
    """A cursor over the records that follow the header."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = read_text(path).removesuffix("\n").split("\n")
        self._next = 0
        self._positions = field_positions(REVISIONS[0])
        header = self.following("header")
        self._next += 2  # the titles, which may be blank
        if header.whole("IC", 0, range(2)):
            problem = "this file holds changes to another case (IC is 1)"
            raise header.error(problem, "Export the whole case")
        self.base_mva = header.number("SBASE", 100.0)
        check_base(self.base_mva, path, header.line)
        self.revision = self._revision(header)
        self._positions = field_positions(self.revision)
        self._sections = sections(self.revision)
        if self.revision >= 34 and not re.match(r"\s*[1-9]", self._peek() or ""):
            self._skip_system_wide_data()

    def all_records(self) -> Iterator[Record]:
        """The first line of every record. The caller takes any further lines with `following`."""
        complete = False  # whether all the sections that hold admittances have been seen
        for name in self._sections:
            if complete and self._peek() is None:
                return
            yield from self.section(name)
            complete |= name == "switched shunt"
        if (line := self._peek()) and not (_END_OF_FILE.match(line) or _END_OF_SECTION.match(line)):
            warn(f"{self.path}: whatever stands from line {self._next + 1} on was not read.")

    def section(self, kind: str) -> Iterator[Record]:
        """The records up to the next line of `0`."""
        empty = True
        while not _END_OF_FILE.match(line := self._require(kind)):
            if _END_OF_SECTION.match(line):
                self._next += 1
                if not empty:
                    self._check_label(kind, line)
                return
            empty = False
            yield self._take(kind, line)

    def following(self, kind: str) -> Record:
        """The next line of a record that spans several."""
        line = self._require(kind)
        if kind != "header" and (_END_OF_FILE.match(line) or _LABEL.search(line.lower())):
            problem = f"the section ends where a record's {kind} line belongs"
            raise file_error(self.path, self._next + 1, problem, "Complete the record above")
        return self._take(kind, line)

    def _peek(self) -> str | None:
        while self._next < len(self._lines):
            line = self._lines[self._next].lstrip()
            if line and not line.startswith(_COMMENT_STARTS):
                return line
            self._next += 1
        return None

    def _require(self, kind: str) -> str:
        line = self._peek()
        if line is None:
            remedy = "It may be cut off: export it again, or if it is whole, end it with a line `Q`"
            raise file_error(
                self.path, len(self._lines), f"the file ends in its {kind} data", remedy
            )
        return line

    def _take(self, kind: str, line: str) -> Record:
        self._next += 1
        return Record(self.path, self._next, kind, self._split(line), self._positions.get(kind, {}))

    def _split(self, line: str) -> list[str]:
        fields = []
        for field, rest in _FIELD.findall(line):
            if rest.startswith(_QUOTES):
                raise file_error(self.path, self._next, "a quote is not closed", "Close it")
            fields.append(field)
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def _check_label(self, kind: str, line: str) -> None:
        """A comment that names another section shows that records were read as the wrong kind."""
        label = _LABEL.search(line.lower())
        if label and label[1] != kind and label[1] in _SECTION_NAMES:
            problem = (
                f"this ends {label[1]} data, but revision {self.revision} has {kind} data here"
            )
            remedy = "Check the revision in the first line, and that no section's `0` is missing"
            raise file_error(self.path, self._next, problem, remedy)

    def _revision(self, header: Record) -> int:
        in_comment = _STATED_REVISION.search(self._lines[header.line - 1])
        revision = header.whole("REV") or (int(in_comment[1]) if in_comment else self._infer())
        if revision not in REVISIONS:
            problem = f"revision {revision} of the RAW format is not supported"
            raise header.error(problem, "Export the case as revision 23, or 29 to 35")
        return revision

    def _infer(self) -> int:
        """Before revision 31 the header need not give one; the first bus then tells them apart."""
        bus = self._take("bus", self._require("bus"))
        self._next -= 1
        if not bus.field(1).startswith(_QUOTES):
            return 23
        if len(bus.fields) in (10, 11):
            return 30  # or 29, which its switched shunts will show
        problem = "the header gives no revision, and the first bus does not show it"
        raise bus.error(problem, "Give it as the header's third field, as in `0, 100.0, 33`")

    def _skip_system_wide_data(self) -> None:
        """These are settings for PSS/E's own solvers."""
        while not _END_OF_SECTION.match(self._require("system-wide")):
            self._next += 1
        self._next += 1
