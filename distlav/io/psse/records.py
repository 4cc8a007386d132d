"""A RAW file's header, sections and records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from distlav.core.errors import file_error, warn
from distlav.io.psse.fields import QUOTES, Record, split
from distlav.io.psse.layouts import REVISIONS, field_positions, sections
from distlav.io.validation import check_base

_END_OF_SECTION = re.compile(r"\s*+0++(?![^\s,/])[\s,]*+(?:/|$|end\b)", re.IGNORECASE)
_END_OF_FILE = re.compile(r"\s*+Q[\s,]*+(?:/|$)", re.IGNORECASE)
_LABEL = re.compile(r"end (?:of )?([a-z -]{1,40}?) data")
_STATED_REVISION = re.compile(r"(?:PSS\S{0,4}E[- ]?|rawd)(\d\d)", re.IGNORECASE)
_COMMENT_STARTS = ("@!", "/")
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d+)([DEde][-+]?\d+)?|")
_SECTION_NAMES = {name for revision in REVISIONS for name in sections(revision)}


class RawFile:
    """A cursor over the records that follow the header."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.ends: dict[str, int] = {}  # the line that closes each section
        self._lines = text.removesuffix("\n").split("\n")
        self._next = 0
        self._positions = field_positions(REVISIONS[0])
        self.header = header = self.following("header")
        self._skip_titles()
        self.base_mva = header.number("SBASE", 100.0)
        check_base(self.base_mva, path, header.line)
        # PSS/E 35 also sets this flag in whole cases.
        self.may_be_changes = header.whole("IC", 0, range(2)) == 1
        self.revision = self._revision(header)
        self._positions = field_positions(self.revision)
        self._sections = sections(self.revision)
        if self.revision >= 34 and not re.match(r"\s*[1-9]", self._peek() or ""):
            self._skip_system_wide_data()

    def record(self, text: str, line: int, kind: str) -> Record:
        """The record in a line's text."""
        fields = split(text)
        if fields is None:
            raise file_error(self.path, line, "a quote is not closed", "Close it")
        return Record(self.path, line, kind, fields, self._positions.get(kind, {}))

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
                self.ends[kind] = self._next
                if not empty:
                    self._check_label(kind, line)
                return
            if empty and kind == "branch":
                self._find_bypass()
            empty = False
            yield self._take(kind)

    def following(self, kind: str) -> Record:
        """The next line of a record that spans several."""
        line = self._require(kind)
        if kind != "header" and (_END_OF_FILE.match(line) or _LABEL.search(line.lower())):
            problem = f"the section ends where a record's {kind} line belongs"
            raise file_error(self.path, self._next + 1, problem, "Complete the record above")
        return self._take(kind)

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

    def _take(self, kind: str) -> Record:
        self._next += 1
        return self.record(self._lines[self._next - 1], self._next, kind)

    def _skip_titles(self) -> None:
        """There should be two, which may be blank, but an editor may have dropped those."""
        for line in self._lines[self._next : self._next + 2]:
            fields = split(line) or []
            numbers = [field for field in fields if _NUMBER.fullmatch(field)]
            named = any(field.startswith(QUOTES) for field in fields)
            if named and len(numbers) == len(fields) - 1 >= 3 and fields[0].isdigit():
                warn(
                    f"{self.path}, line {self._next + 1}: a title line is missing, since two "
                    "belong after the header. This line was read as the first bus."
                )
                return
            self._next += 1

    def _find_bypass(self) -> None:
        """Revision 36 can bypass a branch. The section's heading says where that flag stands."""
        above = self._lines[self._next - 1].lstrip().upper()
        names = re.sub(r"[\s']", "", above[2:]).split(",") if above.startswith("@!") else []
        for name in {"BP", "BYPASS"}.intersection(names):
            self._positions["branch"]["BP"] = names.index(name)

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
            raise header.error(problem, "Export the case as revision 23, or 29 to 36")
        return revision

    def _infer(self) -> int:
        """Before revision 31 the header need not give one; the first bus then tells them apart."""
        bus = self.record(self._require("bus"), self._next + 1, "bus")
        if not bus.field(1).startswith(QUOTES):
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
