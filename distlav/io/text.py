"""Decoding of text files, however an editor or another program saved them."""

from __future__ import annotations

import codecs
from dataclasses import dataclass
from pathlib import Path

from distlav.core.errors import file_error
from distlav.io.limits import MAX_GRID_BYTES, MAX_LINE_CHARS, check_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 2**16


def read_text(path: Path) -> str:
    """Return a file's text with plain line ends. Refuses binary files and those past the limits."""
    check_file(path, MAX_GRID_BYTES)
    _check_text(path, read_head(path))  # a large file of the wrong kind is not even loaded
    text = _decode(path.read_bytes())
    _check_text(path, text)
    return text


def read_head(path: Path) -> str:
    """Return enough of a file's text to tell its format."""
    with path.open("rb") as file:
        return _decode(file.read(_HEAD_BYTES))


@dataclass(frozen=True)
class Verbatim:
    """A file's text, offset for offset as `read_text` gives it, to be saved as it came."""

    text: str
    encoding: str
    line_end: str

    @classmethod
    def read(cls, path: Path) -> Verbatim:
        data = path.read_bytes()
        marked = data.startswith(codecs.BOM_UTF8)
        encoding = _wide_encoding(data) or ("utf-8-sig" if marked else "utf-8")
        try:
            text = data.decode(encoding, "strict" if "8" in encoding else "replace")
        except UnicodeDecodeError:
            encoding = "latin-1"  # gives every byte back, whatever the code page
            text = data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        return cls(_plain(text), encoding, "\r\n" if "\r\n" in text else "\n")

    def encode(self, text: str) -> bytes:
        return text.replace("\n", self.line_end).encode(self.encoding)


def line_at(text: str, offset: int) -> int:
    """The number, from 1, of the line that holds a character."""
    return text.count("\n", 0, offset) + 1


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return _plain(text)


def _plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")
    return text.removesuffix("\x1a")  # the end-of-file mark of DOS programs


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside every Latin letter.
    even, odd = data[0:16:2], data[1:16:2]
    if all(even) and odd and not any(odd):
        return "utf-16-le"
    if all(odd) and odd and not any(even):
        return "utf-16-be"
    return None


def _check_text(path: Path, text: str) -> None:
    if (zero := text.find("\0")) >= 0:
        problem = "this is binary data, not text"
        raise file_error(path, line_at(text, zero), problem, "Check that it is the right file")
    start = 0
    while len(text) - start > MAX_LINE_CHARS:
        end = text.rfind("\n", start, start + MAX_LINE_CHARS + 1)
        if end < 0:
            problem = f"the line is longer than the limit of {MAX_LINE_CHARS:,} characters"
            raise file_error(path, line_at(text, start), problem, "Put one record on each line")
        start = end + 1
