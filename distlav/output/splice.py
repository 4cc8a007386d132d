"""Join Parquet files of one schema without encoding their rows again, which no library does.

A file is `PAR1`, row groups, a footer that says where those lie, the footer's length, and `PAR1`.
The row groups are copied as they are, under one footer. Field numbers are from `parquet.thrift`.
"""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import BinaryIO

from distlav.output.thrift import I64, LIST, STRUCT, Struct, packed_struct, read_struct

_MARK = b"PAR1"
_ROWS, _ROW_GROUPS = 3, 4  # of FileMetaData
_COLUMNS, _GROUP_OFFSET, _ORDINAL = 1, 5, 7  # of RowGroup
_CHUNK_OFFSET, _METADATA, _PAGE_INDEXES = 2, 3, (4, 5, 6, 7)  # of ColumnChunk
_PAGE_OFFSETS = (9, 10, 11, 14)  # of ColumnMetaData


def splice(parts: Iterable[bytes], file: BinaryIO) -> None:
    """Write the rows of one or more Parquet files to an empty `file`."""
    file.write(_MARK)
    groups, rows = [], 0
    for part in parts:
        end = len(part) - 8 - int.from_bytes(part[-8:-4], "little")
        footer = read_struct(io.BytesIO(part[end:]))
        groups += [_moved(group, file.tell() - len(_MARK)) for group in footer[_ROW_GROUPS][1][1]]
        rows += footer[_ROWS][1]
        file.write(memoryview(part)[len(_MARK) : end])
    packed = packed_struct(footer | {_ROWS: (I64, rows), _ROW_GROUPS: (LIST, (STRUCT, groups))})
    file.write(packed + len(packed).to_bytes(4, "little") + _MARK)


def _moved(group: Struct, distance: int) -> bytes:
    """A row group's entry in the footer, for when it lies further on."""

    def shift(fields: Struct, *offsets: int) -> None:
        for number in offsets:
            if fields.get(number, (I64, 0))[1] > 0:
                fields[number] = I64, fields[number][1] + distance

    group.pop(_ORDINAL, None)
    shift(group, _GROUP_OFFSET)
    for chunk in group[_COLUMNS][1][1]:
        shift(chunk, _CHUNK_OFFSET)
        shift(chunk[_METADATA][1], *_PAGE_OFFSETS)
        for number in _PAGE_INDEXES:  # optional, and they hold offsets of their own
            chunk.pop(number, None)
    return packed_struct(group)
