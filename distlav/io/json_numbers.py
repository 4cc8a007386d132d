"""Long lists of numbers in JSON, read as arrays. Python would make an object of each number."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

_LONG, _PIECE = 2**12, 2**18  # bytes
_UP_TO_A_LIST = re.compile(rb'(?:"(?:[^"\\]++|\\.)*+"|[^"\[]++)*+\[', re.DOTALL)


def long_lists(content: bytes) -> Iterator[tuple[int, int, np.ndarray]]:
    """The start, the end and the numbers of each. Null is NaN. Faults are left for `json`."""
    place = end = 0
    while opening := _UP_TO_A_LIST.match(content, place):
        place = opening.end()
        if end <= place and not (end := content.find(b"]", place) + 1):
            return
        if end - place < _LONG or content.find(b"[", place, end) >= 0:
            continue
        if (numbers := _numbers(content, place - 1, end)) is not None:
            yield place - 1, end, numbers
            place = end
        elif content.find(b"\\", place, end) < 0 and content.count(b'"', place, end) % 2 == 0:
            place = end  # the bracket lies in no text


def _numbers(content: bytes, start: int, end: int) -> np.ndarray | None:
    def holds(signs: bytes) -> bool:
        return any(content.find(sign, start + 1, end) >= 0 for sign in signs)

    if holds(b'"{tf'):  # polars would take texts and truth values for numbers
        return None
    kind = pl.Float64 if holds(b".eEn") else pl.Int64
    pieces = []
    while start < end - 1:  # in pieces, whose working memory serves again
        comma = content.find(b",", start + _PIECE, end)
        stop = end - 1 if comma < 0 else comma
        text = pl.Series([b"[%b]" % content[start + 1 : stop]]).cast(pl.String)
        try:
            numbers = text.str.json_decode(pl.List(kind))[0]
        except pl.exceptions.PolarsError:
            return None
        # After a last comma there is nothing, and a whole number that is too large is null.
        if numbers.is_empty() or (kind == pl.Int64 and numbers.has_nulls()):
            return None
        pieces.append(numbers.to_numpy())
        start = stop
    return np.concatenate(pieces)
