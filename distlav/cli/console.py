"""What the commands print: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TextIO

from distlav.core.errors import DistlavWarning


def say(text: str) -> None:
    """Print a result."""
    _print(text, sys.stdout)


def note(text: str) -> None:
    """Print progress, a warning or an error."""
    _print(text, sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # the reader has had enough, as `head` does; the work goes on
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def speaking(aloud: bool) -> Iterator[None]:
    """Show each of distlav's warnings once, as a plain line; or, on other ranks, not at all."""
    show_other = warnings.showwarning
    note_once = functools.lru_cache(maxsize=1024)(note)

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if issubclass(category, DistlavWarning):
            note_once(f"distlav: warning: {message}")
        else:
            show_other(message, category, *place)  # type: ignore[arg-type]

    with warnings.catch_warnings():
        warnings.simplefilter("always" if aloud else "ignore", DistlavWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def tabulate(
    rows: Sequence[Mapping[str, object]],
    layout: Mapping[str, tuple[str, str]],
    align: Callable[[str, int], str] = str.rjust,
) -> str:
    """Rows in columns. `layout` gives each column's heading and format."""
    columns = [
        [heading, *(form.format(row[name]) for row in rows)]
        for name, (heading, form) in layout.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    lines = ("  ".join(map(align, cells, widths)) for cells in zip(*columns, strict=True))
    return "\n".join(line.rstrip() for line in lines)
