"""A cursor over MATLAB text."""

from __future__ import annotations

import re
from pathlib import Path

from distlav.core.errors import DistlavError, file_error
from distlav.io.text import line_at

RESAVE = "Run the file in MATPOWER and save the result with savecase"

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
STRING = re.compile(r"'(?:[^'\n]|'')*+'" r'|"(?:[^"\n]|"")*+"')

_BLANKS = re.compile(r"(?:[ \t\f]+|\.\.\..*\n?|[%#].*)*+")  # with continuations and comments
_LANDMARK = re.compile(r"""[][(){}'"%#;,\n]|\.\.\.""")
_NESTED_RUN = re.compile(r"""(?:[^][(){}'"%#.]+|(?<=[\s{\[;,])'(?:[^'\n]|'')*+'|\.(?!\.\.))*+""")
_BLOCK_MARK = re.compile(r"^[ \t]*%([{}])[ \t]*$", re.MULTILINE)


class Scanner:
    """Reads tokens on demand, since what a blank or a quote means depends on where it stands."""

    def __init__(self, text: str, path: Path) -> None:
        self.text = _without_block_comments(text)
        self.path = path
        self.offset = 0

    def error(self, problem: str, remedy: str = RESAVE, at: int | None = None) -> DistlavError:
        """Build the error for the line at the cursor, or at another offset."""
        return file_error(self.path, self.line(self.offset if at is None else at), problem, remedy)

    def line(self, offset: int) -> int:
        """The number of the line that holds an offset."""
        return line_at(self.text, min(offset, len(self.text) - 1))

    def unexpected(self) -> DistlavError:
        """Build the error for text that cannot stand at the cursor."""
        if not self.peek():
            return self.error("the file ends inside a statement", "Export or copy it again")
        rest = self.text[self.offset : self.offset + 30].partition("\n")[0].strip()
        found = repr(rest) if rest else "the end of the line"
        return self.error(f"{found} cannot be read here", "Correct the line")

    def skip_blanks(self) -> bool:
        """Move to the next token or line end, and tell whether anything was passed."""
        return bool(self._take_here(_BLANKS))

    def peek(self) -> str:
        """The next character that is not blank; "" at the end of the file."""
        self.skip_blanks()
        return self.text[self.offset : self.offset + 1]

    def take(self, pattern: re.Pattern[str]) -> str:
        """Consume and return the next token if it matches; otherwise return ""."""
        self.skip_blanks()
        return self._take_here(pattern)

    def accept(self, symbol: str) -> bool:
        """Consume a symbol if it comes next."""
        self.skip_blanks()
        return self.accept_adjacent(symbol)

    def accept_adjacent(self, symbol: str) -> bool:
        """Consume a symbol if it comes next with no blank before it."""
        found = self.text.startswith(symbol, self.offset)
        self.offset += found * len(symbol)
        return found

    def expect(self, symbol: str) -> None:
        """Consume a symbol that must come next."""
        if not self.accept(symbol):
            raise self.unexpected()

    def name(self) -> str:
        """Consume a name that must come next."""
        if name := self.take(NAME):
            return name
        raise self.unexpected()

    def skip_statement(self) -> None:
        """Move to the end of the statement without evaluating it."""
        opened: list[int] = []
        while True:
            if opened:
                self._take_here(_NESTED_RUN)
            landmark = _LANDMARK.search(self.text, self.offset)
            if landmark is None:
                break
            self.offset, mark = landmark.start(), landmark[0]
            if mark in ("%", "#", "..."):
                self.skip_blanks()
            elif mark in ";,\n":
                return
            elif mark in "'\"" and not self._at_transpose():
                if not self._take_here(STRING):
                    raise self.error("a quote is not closed", "Close it")
            else:
                if mark in "[({":
                    opened.append(self.offset)
                elif mark in "])}":
                    if not opened:
                        raise self.unexpected()
                    opened.pop()
                self.offset += 1
        if opened:
            raise self.never_closed(opened[0])
        self.offset = len(self.text)

    def never_closed(self, bracket: int) -> DistlavError:
        """Build the error for a file that ends inside the bracket at an offset."""
        problem = f"the file ends inside the table that starts on line {self.line(bracket)}"
        return self.error(problem, "It may be cut off; export or copy it again", len(self.text))

    def _at_transpose(self) -> bool:
        before = self.text[self.offset - 1]
        return self.text[self.offset] == "'" and (before.isalnum() or before in "_.)]}'")

    def _take_here(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.text, self.offset)
        if match is None:
            return ""
        self.offset = match.end()
        return match[0]


def _without_block_comments(text: str) -> str:
    """Blank out whatever stands between `%{` and `%}`, keeping every offset."""
    if "%{" not in text:
        return text
    pieces, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        piece = text[start : mark.start()]
        pieces += [_blank(piece) if depth else piece, _blank(mark[0])]
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        start = mark.end()
    pieces.append(_blank(text[start:]) if depth else text[start:])
    return "".join(pieces)


def _blank(text: str) -> str:
    return "\n".join(" " * len(line) for line in text.split("\n"))
