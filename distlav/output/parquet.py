"""Parquet for the results, also for a table that comes again with most columns as they were.

No library keeps a column that it has encoded, or joins files without encoding them again. A file is
`PAR1`, row groups, a footer that says where those lie, the footer's length, and `PAR1`. So a new
footer makes one file of a run of files. Field numbers are from `parquet.thrift`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from distlav.core.version import __version__
from distlav.output.chunks import TEXT, ColumnChunk, encode_column, encode_numerals
from distlav.output.thrift import (
    BINARY,
    I32,
    I64,
    LIST,
    STRUCT,
    Struct,
    packed_struct,
    read_whole,
    varint,
)

MARK = b"PAR1"
_SCHEMA, _ROWS, _ROW_GROUPS = 2, 3, 4  # of FileMetaData
_COLUMNS = 1  # of RowGroup
_CHUNK_OFFSET, _METADATA = 2, 3  # of ColumnChunk
_DATA_OFFSET, _DICTIONARY_OFFSET = 9, 11  # of ColumnMetaData
_OPTIONAL = 1
_GROUP_ROWS = 2**17
_AS_STRING: Struct = {6: (I32, 0), 10: (STRUCT, {1: (STRUCT, {})})}

# Footers as `TableEncoder` packs them. To parse each in full would take a tenth of a small solve.
_WHOLE = rb"[\x80-\xff]*[\x00-\x7f]"
_OWN_FOOTER = re.compile(
    rb"(?P<head>.*?\0)\x16(?P<rows>%b)\x19\x1c(?P<group>.*)\x28.distlav version" % _WHOLE, re.DOTALL
)
_OFFSETS = re.compile(rb"((?:\x16%b){3})\x26(%b)(?:\x26(%b))?\0\0" % (_WHOLE, _WHOLE, _WHOLE))


class _Recent(NamedTuple):
    cells: np.ndarray
    key: tuple[np.dtype, int, bytes]
    chunk: ColumnChunk


class TableEncoder:
    """Makes a file of each version of one table."""

    def __init__(self) -> None:
        self._recent: dict[str, _Recent] = {}
        self._types: list[tuple[str, int]] = []
        self.schema = b""  # of the last version; equal for equal names and types

    def encode(self, table: Mapping[str, np.ndarray]) -> list[bytes]:
        """The file in pieces."""
        rows = len(next(iter(table.values())))
        chunks = {name: self._chunk(name, cells) for name, cells in table.items()}
        if (types := [(name, chunk.type) for name, chunk in chunks.items()]) != self._types:
            self._types, self._elements = types, _schema_elements(types)
            self.schema = b"".join(self._elements)
        pages = [part for chunk in chunks.values() for part in chunk.parts] if rows else []
        groups = [_row_group(chunks, rows, len(MARK))] if rows else []
        return [MARK, *pages, _ending(packed_struct(_footer(self._elements, rows, groups)))]

    def _chunk(self, name: str, cells: np.ndarray) -> ColumnChunk:
        """The bytes of text are its addresses, which cannot be reused while a copy holds them."""
        recent, fixed = self._recent.get(name), not cells.flags.writeable and cells.base is None
        if recent is not None and fixed and recent.cells is cells:
            return recent.chunk
        cells, times = _as_stored(cells)
        key = cells.dtype, times, (content := cells.tobytes())
        if recent is None or recent.key != key:
            held = cells if fixed or cells.dtype != object else cells.copy()
            self._recent[name] = recent = _Recent(held, key, encode_column(cells, content, times))
        return recent.chunk


def write_once(table: Mapping[str, np.ndarray], file: BinaryIO, numerals: str = "") -> None:
    """Write a table to a new file. The column named `numerals` holds numbers that are text."""

    def encode(name: str, cells: np.ndarray) -> ColumnChunk:
        if name == numerals:
            return encode_numerals(cells)
        cells, times = _as_stored(cells)
        return encode_column(cells, cells.tobytes(), times, compress=False)

    rows, groups = len(next(iter(table.values()))), []
    file.write(MARK)
    for first in range(0, max(rows, 1), _GROUP_ROWS):
        chunks = {name: encode(name, c[first : first + _GROUP_ROWS]) for name, c in table.items()}
        if rows:
            groups.append(_row_group(chunks, min(rows - first, _GROUP_ROWS), file.tell()))
            file.writelines(part for chunk in chunks.values() for part in chunk.parts)
    elements = _schema_elements([(name, chunk.type) for name, chunk in chunks.items()])
    file.write(_ending(packed_struct(_footer(elements, rows, groups))))


def _as_stored(cells: np.ndarray) -> tuple[np.ndarray, int]:
    """The cells for `encode_column`, and how many times they stand."""
    cells = cells.astype(object) if cells.dtype.kind in "UT" else cells
    if cells.dtype == object and cells.strides == (0,) and len(cells):
        return cells[:1], len(cells)
    return cells, 1


def _footer(elements: list[bytes], rows: int, groups: Sequence[Struct | bytes]) -> Struct:
    return {
        1: (I32, 1),
        _SCHEMA: (LIST, (STRUCT, elements)),
        _ROWS: (I64, rows),
        _ROW_GROUPS: (LIST, (STRUCT, groups)),
        6: (BINARY, f"distlav version {__version__}".encode()),
    }


def joint_ending(file: BinaryIO, parts: Iterable[tuple[int, int]]) -> bytes:
    """What makes one table of the encoded files at these starts and stops.

    They have one schema, and each has rows.
    """
    groups, rows, head = [], 0, b""
    for start, stop in parts:
        file.seek(stop - 8)
        size = int.from_bytes(file.read(4), "little")
        file.seek(stop - 8 - size)
        found = _OWN_FOOTER.match(file.read(size))
        assert found is not None
        head, rows = found["head"], rows + read_whole(found["rows"])
        groups.append(_OFFSETS.sub(partial(_moved, start), found["group"]))
    footer = _footer([], rows, groups)
    # A field's number is stored as the step from the one before, which is the schema's.
    return _ending(head + packed_struct({k - _SCHEMA: footer[k] for k in footer if k > _SCHEMA}))


def _ending(footer: bytes) -> bytes:
    return footer + len(footer).to_bytes(4, "little") + MARK


def _schema_elements(types: list[tuple[str, int]]) -> list[bytes]:
    root = packed_struct({4: (BINARY, b"root"), 5: (I32, len(types))})
    return [root] + [
        packed_struct(
            {1: (I32, kind), 3: (I32, _OPTIONAL), 4: (BINARY, name.encode())}
            | (_AS_STRING if kind == TEXT else {})
        )
        for name, kind in types
    ]


def _row_group(chunks: Mapping[str, ColumnChunk], rows: int, start: int) -> Struct:
    columns, offset = [], start
    for name, chunk in chunks.items():
        metadata: Struct = {
            1: (I32, chunk.type),
            2: (LIST, (I32, chunk.encodings)),
            3: (LIST, (BINARY, [name.encode()])),
            4: (I32, chunk.codec),
            5: (I64, rows),
            6: (I64, chunk.unpacked_size),
            7: (I64, chunk.size),
            _DATA_OFFSET: (I64, offset + chunk.dictionary_size),
        }
        if chunk.dictionary_size:
            metadata[_DICTIONARY_OFFSET] = I64, offset
        columns.append({_CHUNK_OFFSET: (I64, 0), _METADATA: (STRUCT, metadata)})
        offset += chunk.size
    return {
        _COLUMNS: (LIST, (STRUCT, columns)),
        2: (I64, sum(chunk.unpacked_size for chunk in chunks.values())),
        3: (I64, rows),
        6: (I64, offset - start),
    }


def _moved(distance: int, column: re.Match[bytes]) -> bytes:
    """The end of a column's entry in the footer, for when it lies further on."""
    sizes, *offsets = column.groups()
    moved = (varint(2 * (read_whole(offset) + distance)) for offset in offsets if offset)
    return b"\x26".join([sizes, *moved]) + b"\0\0"
