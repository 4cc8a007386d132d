"""The words of an OpenDSS script, and the files that it names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from distlav.io.text import read_text

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_WORD = re.compile(
    r"""[ \t]*
    ( "[^"]*"? | '[^']*'? | \([^)]*\)? | \[[^\]]*\]? | \{[^}]*\}? | (?:[^ \t,=!/]|/(?!/))* )
    [ \t]*([,=]?)""",
    re.VERBOSE,
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")


class Argument(NamedTuple):
    name: str  # in lower case; "" where it is given by position
    written: str  # the value with its quotes or brackets, which OpenDSS reads as one word

    @property
    def value(self) -> str:
        return self.written[1:-1] if self.written[:1] in _CLOSING else self.written


def script_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines of a file, without its block comments."""
    in_comment = False
    for number, line in enumerate(read_lines(path), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, _CONTROL.sub(" ", line)
        in_comment = in_comment and "*/" not in line


def read_lines(path: Path) -> list[str]:
    return read_text(path).split("\n") if path.stat().st_size else []


def split_arguments(line: str) -> list[Argument]:
    """Split a line into `value` and `name=value`. As in OpenDSS, an empty value ends it."""
    arguments, name, at = [], "", 0
    while (match := _WORD.match(line, at)) and match[1]:
        word, at = match[1], match.end()
        closing = _CLOSING.get(word[0], "")
        if closing and (len(word) == 1 or word[-1] != closing):
            word += closing
        if match[2] == "=" and not name:
            name = Argument("", word).value.lower()
        else:
            arguments.append(Argument(name, word))
            name = ""
    return arguments


def spell_out(word: str, names: Sequence[str]) -> str | None:
    """The name that a word stands for: itself, or else the first that begins with it."""
    word = word.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)


def find_path(folder: Path, written: str) -> Path | None:
    """Follow a path as Windows would: with either slash, and in any letter case."""
    path = Path(written.strip().replace("\\", "/"))
    if (folder / path).exists():
        return folder / path
    if re.match(r"[A-Za-z]:/|//", str(path)):
        # A drive of another machine: the longest end of the path that is found here will do.
        ends = ("/".join(path.parts[k:]) for k in range(1, len(path.parts)))
        return next(filter(None, (find_path(folder, end) for end in ends)), None)
    for part in path.parts:
        if not (folder / part).exists() and folder.is_dir():
            alike = (p.name for p in folder.iterdir() if p.name.casefold() == part.casefold())
            part = min(alike, default=part)
        folder = folder / part
    return folder if folder.exists() else None
