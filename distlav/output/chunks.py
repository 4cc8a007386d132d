"""One column of a Parquet row group, encoded. Field numbers are from `parquet.thrift`.

Estimates do not compress, so they are stored as they lie in memory. Text gets a dictionary.
NaN and empty text are null.
"""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.kernels import kernel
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


def encode_column(cells: np.ndarray, content: bytes, times: int = 1) -> ColumnChunk:
    """`content` is `cells.tobytes()`. A single cell of text may stand for so many `times`."""
    if cells.dtype.kind == "O":
        return _text(cells, content, times)
    known = np.ones(1, bool)
    if cells.dtype.kind == "b":
        kind, content = BOOLEAN, np.packbits(cells, bitorder="little").tobytes()
    elif cells.dtype.kind in "iu":
        kind, content = INT64, cells.astype("<i8").tobytes()
    else:
        kind, known = DOUBLE, cells == cells
        if cells.dtype != "<f8" or not known.all():
            content = cells[known].astype("<f8", copy=False).tobytes()
    repeats = len(cells) >= _SHORT and 2 * _distinct_probes(cells) < _PROBES
    codec = _GZIP if repeats and kind != BOOLEAN else _RAW
    parts, unpacked = _data_page(len(cells), known, _PLAIN, content, codec)
    return ColumnChunk(kind, codec, (_PLAIN, _RLE), parts, sum(map(len, parts)), unpacked, 0)


def _distinct_probes(cells: np.ndarray) -> int:
    return len(set(cells[:: len(cells) // _PROBES][:_PROBES].tolist()))


def _text(cells: np.ndarray, addresses: bytes, times: int) -> ColumnChunk:
    """Most cells are one of a few objects, so each object is looked at once."""
    code, firsts = _number(np.frombuffer(addresses, np.uintp))
    words: dict[str, int] = {"": -1}
    texts = ["" if cell is None else str(cell) for cell in cells[firsts].tolist()]
    renumbered = np.array([words.setdefault(text, len(words) - 1) for text in texts], np.int32)
    spelled = [word.encode(errors="replace") for word in words][1:]
    listed = b"".join([len(word).to_bytes(4, "little") + word for word in spelled])
    rows, codec = len(cells) * times, _GZIP if len(spelled) >= _SHORT else _RAW

    if len(firsts) > 1 and not np.array_equal(renumbered, np.arange(len(firsts))):
        code = renumbered.take(code)
    known = code >= 0 if len(firsts) > 1 else renumbered >= 0
    if len(spelled) > 1:
        indices = _packed(code if known.all() else code[known], len(spelled))
    else:
        indices = b"\1" + _run(rows if known.all() else int(known.sum()), 0)
    head, head_unpacked = _page(_DICTIONARY_PAGE, (len(spelled), _PLAIN), [listed], codec)
    data, unpacked = _data_page(rows, known, _INDICES, indices, codec)
    sizes = sum(map(len, head + data)), head_unpacked + unpacked, sum(map(len, head))
    return ColumnChunk(TEXT, codec, (_PLAIN, _RLE, _INDICES), head + data, *sizes)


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


def _packed(code: Ints, count: int) -> bytes:
    """The width in bits, and one run of codes below `count`, in groups of eight."""
    width = next(bits for bits in (1, 2, 4, 8, 16, 24, 32) if count <= 2**bits)
    return bytes([width]) + varint(-(-len(code) // 8) * 2 + 1) + _pack(code, width).tobytes()


@kernel
def _pack(code: Ints, width: int) -> np.ndarray:
    packed = np.zeros((len(code) + 7) // 8 * width, np.uint8)
    for k in range(len(code)):
        if code[k]:
            for byte in range((width + 7) // 8):
                packed[k * width // 8 + byte] |= (code[k] >> 8 * byte << k * width % 8) & 255
    return packed


@kernel
def _number(keys: np.ndarray) -> tuple[Ints, Ints]:
    """Each key's number in the order of first sight, and where each is first seen."""
    code, firsts = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    number = {np.uint64(0): 0}
    number.clear()
    last, recent = np.uint64(0), 0
    for k in range(len(keys)):
        if keys[k] != last:
            last = np.uint64(keys[k])
            if last not in number:
                firsts[len(number)] = k
                number[last] = len(number)
            recent = number[last]
        code[k] = recent
    return code, firsts[: len(number)]
