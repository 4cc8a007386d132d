"""One column of a Parquet row group, encoded. Field numbers are from `parquet.thrift`.

Estimates do not compress, so they are stored as they lie in memory. Text, and numbers that
repeat, get a dictionary. NaN and empty text are null.
"""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.kernels import kernel
from distlav.core.lookup import NOT_FOUND, empty_table, slot_for
from distlav.output.thrift import I32, STRUCT, packed_struct, varint

BOOLEAN, INT64, DOUBLE, TEXT = 0, 2, 5, 6  # of Type
_PLAIN, _RLE, _INDICES = 0, 3, 8  # of Encoding
_RAW, _GZIP = 0, 2  # of CompressionCodec
_DATA_PAGE, _DICTIONARY_PAGE = (0, 5), (2, 7)  # its type, and the field for its own header
_SHORT = 2048  # rows, too few to compress
_PROBES = 128


class ColumnChunk(NamedTuple):
    type: int
    codec: int
    encodings: tuple[int, ...]
    parts: list[bytes]  # its pages, in pieces
    size: int
    unpacked_size: int
    dictionary_size: int  # 0 if it has none


def encode_column(
    cells: np.ndarray, content: bytes, times: int = 1, compress: bool = True
) -> ColumnChunk:
    """`content` is `cells.tobytes()`. A single cell of text may stand for so many `times`.

    To `compress` is slow, and pays for a column that is written again and again.
    """
    if cells.dtype.kind == "O":
        return _text(cells, content, times, compress)
    known = np.ones(1, bool)
    if cells.dtype.kind == "b":
        kind, content = BOOLEAN, np.packbits(cells, bitorder="little").tobytes()
    elif cells.dtype.kind in "iu":
        kind, content = INT64, cells.astype("<i8").tobytes()
    else:
        kind, known = DOUBLE, cells == cells
        if cells.dtype != "<f8" or not known.all():
            content = cells[known].astype("<f8", copy=False).tobytes()
    if kind != BOOLEAN and len(content) >= 8 * _SHORT:
        words = np.frombuffer(content, np.uint64)
        if 2 * len(set(words[:: len(words) // _PROBES][:_PROBES].tolist())) < _PROBES:
            code, firsts = _number(words)
            entries = len(firsts), words[firsts].tobytes()
            return _with_dictionary(kind, entries, len(cells), known, code, compress)
    return _plain(kind, len(cells), known, content)


def encode_numerals(numbers: Ints) -> ColumnChunk:
    """Whole numbers from 0 up, as text."""
    return _plain(TEXT, len(numbers), np.ones(1, bool), _spell(numbers.astype("u4")).tobytes())


def _plain(kind: int, rows: int, known: Mask, content: bytes) -> ColumnChunk:
    parts, size = _data_page(rows, known, _PLAIN, content, _RAW)
    return ColumnChunk(kind, _RAW, (_PLAIN, _RLE), parts, size, size, 0)


def _text(cells: np.ndarray, addresses: bytes, times: int, compress: bool) -> ColumnChunk:
    """Most cells are one of a few objects, so each object is looked at once."""
    code, firsts = _number(np.frombuffer(addresses, np.uint64))
    words = cells[firsts].tolist()
    try:
        joined = "\0".join(words)
    except TypeError:
        words = ["" if word is None else str(word) for word in words]
        joined = "\0".join(words)
    letters = np.frombuffer(joined.encode(errors="replace") + b"\0" * bool(words), np.uint8)
    lengths = np.diff(np.flatnonzero(letters == 0), prepend=-1) - 1
    if len(lengths) > len(words):  # some have that mark in them
        lengths = np.array([len(word.encode(errors="replace")) for word in words])
    known = (filled := lengths > 0)[:1]
    if len(words) > 1 and not filled.all():
        known = filled.take(code)
        code = (np.cumsum(filled, dtype=np.int32) - 1).take(code[known])
    entries = int(filled.sum()), _after_lengths(lengths, letters).tobytes()
    return _with_dictionary(TEXT, entries, len(cells) * times, known, code, compress)


def _with_dictionary(
    kind: int, entries: tuple[int, bytes], rows: int, known: Mask, code: Ints, compress: bool
) -> ColumnChunk:
    """`entries` are counted and listed. `code` has the one in each row that is `known`."""
    count, listed = entries
    codec = _GZIP if compress and count >= _SHORT else _RAW
    if count > 1:
        indices = _packed(code, count, in_bytes=codec == _GZIP)
    else:
        indices = b"\1" + _run(rows if known.all() else int(known.sum()), 0)
    head, head_unpacked = _page(_DICTIONARY_PAGE, (count, _PLAIN), [listed], codec)
    data, unpacked = _data_page(rows, known, _INDICES, indices, codec)
    sizes = sum(map(len, head + data)), head_unpacked + unpacked, sum(map(len, head))
    return ColumnChunk(kind, codec, (_PLAIN, _RLE, _INDICES), head + data, *sizes)


def _data_page(
    rows: int, known: Mask, encoding: int, values: bytes, codec: int
) -> tuple[list[bytes], int]:
    if known.all() or not known.any():
        levels = _run(rows, int(known.all()))
    else:
        levels = varint(-(-rows // 8) * 2 + 1) + np.packbits(known, bitorder="little").tobytes()
    body = [len(levels).to_bytes(4, "little") + levels, values]
    return _page(_DATA_PAGE, (rows, encoding, _RLE, _RLE), body, codec)


def _page(
    kind: tuple[int, int], facts: tuple[int, ...], body: list[bytes], codec: int
) -> tuple[list[bytes], int]:
    """Its pieces, and its size before compression."""
    size = sum(map(len, body))
    if codec == _GZIP:
        body = [zlib.compress(b"".join(body), 1, wbits=31)]
    own = {number: (I32, fact) for number, fact in enumerate(facts, 1)}
    sizes = {2: (I32, size), 3: (I32, sum(map(len, body)))}
    header = packed_struct({1: (I32, kind[0]), **sizes, kind[1]: (STRUCT, own)})
    return [header, *body], len(header) + size


def _run(length: int, value: int) -> bytes:
    """So many equal numbers of one bit."""
    return varint(2 * length) + bytes([value]) if length else b""


def _packed(code: Ints, count: int, in_bytes: bool) -> bytes:
    """The width in bits, and one run of codes below `count`, in groups of eight."""
    width = (count - 1).bit_length()
    width += -width % 8 * in_bytes  # which compress better
    return bytes([width]) + varint(-(-len(code) // 8) * 2 + 1) + _pack(code, width).tobytes()


@kernel
def _pack(code: Ints, width: int) -> np.ndarray:
    size = (len(code) + 7) // 8 * width
    words, pending, bits, k = np.zeros(size // 4 + 1, np.uint32), 0, 0, 0
    for number in code:
        pending, bits = pending | (number & 0xFFFFFFFF) << bits, bits + width
        if bits >= 32:
            words[k], pending, bits, k = pending, pending >> 32, bits - 32, k + 1
    if bits:
        words[k] = pending
    return words.view(np.uint8)[:size]


@kernel
def _number(keys: np.ndarray) -> tuple[Ints, Ints]:
    """Each key's number in the order of first sight, and where each is first seen."""
    code, firsts, count = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32), 0
    table = empty_table(len(keys))
    for k in range(len(keys)):
        if k and keys[k] == keys[k - 1]:
            code[k] = code[k - 1]
            continue
        slot = slot_for(table, keys, keys[k])
        if table[slot] == NOT_FOUND:
            table[slot], firsts[count], code[k], count = k, k, count, count + 1
        else:
            code[k] = code[table[slot]]
    return code, firsts[:count]


@kernel
def _after_lengths(lengths: Ints, letters: np.ndarray) -> np.ndarray:
    """Each word that has any, after its length in four bytes. A mark follows each in `letters`."""
    listed, read, written = np.empty(3 * len(lengths) + len(letters), np.uint8), 0, 0
    for length in lengths:
        for k in range(4 * (length > 0)):
            listed[written + k] = length >> 8 * k & 255
        for k in range(length):
            listed[written + 4 + k] = letters[read + k]
        read, written = read + length + 1, written + 4 * (length > 0) + length
    return listed[:written]


@kernel
def _spell(numbers: Ints) -> np.ndarray:
    """The digits of each, after their count in four bytes. They are written from the last."""
    listed = np.zeros(14 * len(numbers), np.uint8)
    place, ten = len(listed), np.uint32(10)
    for left in numbers[::-1]:
        end = place
        while left or place == end:
            place -= 1
            listed[place], left = 48 + left % ten, np.uint32(left // ten)
        listed[place - 4], place = end - place, place - 4
    return listed[place:]
