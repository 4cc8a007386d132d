"""Grade readings by the quality that a historian stored with them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from enum import IntEnum
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Ints
from distlav.core.errors import DistlavError, name_some
from distlav.io.tables.cells import NOTHING
from distlav.io.tables.distinct import Distinct
from distlav.io.tables.table import LINE, Chunk, InputTable

SUSPECT_WIDENING = 10.0  # of a suspect or manual reading's sigma


class Grade(IntEnum):
    GOOD = 0
    SUSPECT = 1
    BAD = 2


# What historians store in place of a value, without blanks and marks.
NO_VALUE = (
    "iotimeout|timeout|badinput|commfail(ure)?|commerror|commloss|nocomm|nodata|noresult|nosample"
    "|notconnect(ed)?|disconnected|scanoff|offscan|(intf|interface)shut|shutdown|ptcreated"
    "|configure|(calc|device|sensor)?fail(ed|ure)?|(arc)?offline|outofserv(ice)?|(over|under)range"
    "|invalid(data)?|bad|missing|lost|error"
)
_WORDS = (  # the first that matches counts
    (Grade.GOOD, "^(good|ok)(nonspecific|notlimited|[0-9]*$)"),
    (Grade.SUSPECT, "^(uncertain|suspect|questionable|doubtful)"),
    (Grade.BAD, f"^(bad|invalid|notgood|notvalid|notok)|^({NO_VALUE})$"),
    (Grade.SUSPECT, "manual|overrid|substitut|forced|^(estimated|replaced|stale|old|blocked)$"),
    (Grade.GOOD, "^good|^(valid|normal|telemetered|measured)$"),
)
# OPC DA: the low byte is QQSSSSLL, for quality, reason and limit. These are its QQSSSS.
_OPC = {
    **dict.fromkeys(range(9), Grade.BAD),
    **dict.fromkeys((16, 17, 20, 21, 22), Grade.SUSPECT),
    48: Grade.GOOD,
    54: Grade.SUSPECT,  # a local override
}


def own_grades(given: Mapping[Any, str]) -> dict[str, Grade]:
    """The user's meanings of codes."""
    names = {**{grade.name.lower(): grade for grade in Grade}, "manual": Grade.SUSPECT}
    for code, name in given.items():
        if str(name).strip().lower() not in names:
            raise DistlavError(
                f"--quality: the code {code!r:.40} cannot mean {name!r:.40}. "
                "Give each code as good, suspect or bad, as in --quality 0=good,1=bad."
            )
    return {_plain(str(code)): names[name.strip().lower()] for code, name in given.items()}


class Grader:
    """Grades the rows of one table.

    Many systems write 0 for a good reading, and OPC for a bad one. So numbers count as OPC's only
    where `columns`, all the qualities that belong together, also hold a good one.
    """

    def __init__(
        self, table: InputTable, own: dict[str, Grade], columns: Callable[[], Iterable[pl.Series]]
    ) -> None:
        self._table, self._own, self._columns = table, own, columns
        self._codes = Distinct()
        self._grades: list[Grade] = []
        self._is_opc: bool | None = None
        self._unknown: list[tuple[str, int]] = []  # each with its first line

    def grade(self, chunk: Chunk) -> Ints:
        number, new = self._codes.number(chunk["quality"].to_frame())
        codes = chunk["quality"].gather(new).fill_null("").to_list()
        if any(map(_shows_opc, codes)):
            self._is_opc = True
        for code, line in zip(codes, chunk[LINE].gather(new), strict=True):
            grade = self._grade(_plain(code))
            if grade is None:
                self._unknown.append((code, line))
            self._grades.append(grade or Grade.GOOD)
        return np.array(self._grades, np.int8)[number]

    def report(self) -> None:
        """Say which codes were not understood."""
        if self._unknown:
            codes = name_some([f"{code!r:.30}" for code, _ in self._unknown])
            code, line = self._unknown[0]
            self._table.warn(
                line,
                f"the quality {codes} is not understood, so it is ignored and those readings are "
                f"used. Map each code to good, suspect or bad, as in --quality '{code:.30}=bad'",
            )

    def _grade(self, code: str) -> Grade | None:
        if code in self._own:
            return self._own[code]
        if code in NOTHING:
            return Grade.GOOD
        if not code.isdecimal():
            return _grade_word(code)
        if (grade := _grade_number(code)) is not None and self._is_opc is None:
            found = (code for column in self._columns() for code in column.drop_nulls().unique())
            self._is_opc = any(map(_shows_opc, found))
        return grade if self._is_opc else None


def _plain(code: str) -> str:
    """A code in lower case; a number such as 192.0 or 0xC0 as its digits."""
    text = unicodedata.normalize("NFKC", code).strip().lower()
    with suppress(ValueError):
        return str(int(text, 16) if text[:2] == "0x" else int(re.sub(r"[.,]0+$", "", text)))
    return text


def _grade_word(code: str) -> Grade | None:
    squeezed = re.sub(r"[\W_]", "", code).removeprefix("opcquality")
    return next((grade for grade, words in _WORDS if re.search(words, squeezed)), None)


def _grade_number(code: str) -> Grade | None:
    return _OPC.get(int(code) % 256 >> 2) if len(code) < 6 and int(code) < 2**16 else None


def _shows_opc(code: str) -> bool:
    plain = _plain(code)
    if plain.isdecimal():
        return _grade_number(plain) is not None and int(plain) % 256 >= 192
    return _grade_word(plain) is Grade.GOOD
