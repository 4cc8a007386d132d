"""JSON files, read within the limits on size and nesting."""

from __future__ import annotations

import json
import re
import uuid
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.errors import file_error
from distlav.io.json_numbers import long_lists
from distlav.io.limits import MAX_GRID_BYTES, MAX_NESTING, check_file

_ALL_BUT_BRACKETS = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)++', re.DOTALL)


def read_json(path: Path, arrays: bool = False) -> Any:
    """Parse a file in UTF-8, UTF-16 or Windows-1252.

    With `arrays`, long lists of numbers may come as NumPy's.
    """
    check_file(path, MAX_GRID_BYTES)
    content, taken = path.read_bytes(), None
    encoding = json.detect_encoding(content)
    if arrays and encoding.startswith("utf-8"):
        content, taken = _without_long_lists(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return parse_json(text, path, taken)


def _without_long_lists(content: bytes) -> tuple[bytes, dict[str, np.ndarray]]:
    """An object with one unguessable key stands in for each, over as many lines."""
    pieces, taken, kept = [], {}, 0
    for start, end, numbers in long_lists(content):
        taken[key := uuid.uuid4().hex] = numbers
        lines = content.count(b"\n", start, end) if content.find(b"\n", start, end) >= 0 else 0
        pieces += [content[kept:start], f'{{"{key}": 0}}'.encode(), b"\n" * lines]
        kept = end
    return b"".join([*pieces, content[kept:]]), taken


def parse_json(text: str, path: Path, taken: Mapping[str, np.ndarray] | None = None) -> Any:
    """Parse text that came from `path`, and put back the lists that were `taken` out of it."""
    brackets = np.frombuffer(_ALL_BUT_BRACKETS.sub("", text).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        problem = f"it nests deeper than the limit of {MAX_NESTING} levels"
        raise file_error(path, None, problem, "Check that it is the right file")

    def without_repeats(pairs: list[tuple[str, Any]]) -> Any:
        if taken and pairs and pairs[0][0] in taken:
            return taken[pairs[0][0]]
        merged = dict(pairs)
        if len(merged) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise file_error(path, None, f"an object holds {key!r:.60} twice", "Merge the two")
        return merged

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except ValueError as error:
        problem = f"this is not valid JSON ({getattr(error, 'msg', 'a number is too long')})"
        remedy = "Correct it, or export it again if it was cut off"
        raise file_error(path, getattr(error, "lineno", None), problem, remedy) from None
