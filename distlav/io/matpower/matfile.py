"""The numeric matrices and structs in a MATLAB file of level 5, which `save -v7` writes.

SciPy's reader trusts the sizes and type codes in a file, so a damaged one can crash the process or
exhaust its memory. This one reads only what a case needs, and checks every size against the data.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.errors import file_error
from distlav.io.limits import MAX_GRID_BYTES, check_file, most_unpacked, too_large_unpacked

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the header ends in version and mark
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"
}  # fmt: skip
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES = 2, range(6, 16)
_COMPLEX_FLAG = 0x800
_MOST_ELEMENTS = 100_000
_TAG_WITHIN = 4096  # bytes of compressed data

_Element = tuple[int, memoryview]  # a type code and the bytes


def read_variables(path: Path) -> dict[str, Any]:
    """Each variable as a matrix, as a dict of matrices if it is a struct, or else as None."""
    check_file(path, MAX_GRID_BYTES)
    data = memoryview(path.read_bytes())
    order = _BYTE_ORDERS.get(bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES]))
    if order is None:
        problem = "this is not a MATLAB file of version 5 to 7"
        raise file_error(path, None, problem, "In MATLAB, save the case with the option -v7")
    reader = _Reader(path, order, most_unpacked(len(data)))
    try:
        elements = list(reader.elements(data[_HEADER_BYTES:]))
        reader.spend(sum(reader.declared(part) for kind, part in elements if kind == _COMPRESSED))
        return dict(map(reader.variable, elements))
    except (ValueError, LookupError, struct.error, zlib.error) as error:
        problem = f"the file is damaged or cut off ({error})"
        raise file_error(path, None, problem, "Save or copy it again") from None


class _Reader:
    def __init__(self, path: Path, order: str, most_bytes: int) -> None:
        self.path, self.order = path, order
        self.bytes_left = most_bytes  # that may still be unpacked
        self.elements_left = _MOST_ELEMENTS

    def elements(self, data: memoryview) -> Iterator[_Element]:
        start = 0
        while start < len(data):
            self.elements_left -= 1
            if self.elements_left < 0:
                raise ValueError(f"it has more than {_MOST_ELEMENTS:,} parts")
            kind, size = struct.unpack_from(f"{self.order}II", data, start)
            if small_size := kind >> 16:  # up to four bytes share eight with their tag
                yield kind & 0xFFFF, data[start + 4 : start + 8][:small_size]
                start += 8
                continue
            if start + 8 + size > len(data):
                raise ValueError("an element runs past the end")
            yield kind, data[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def variable(self, element: _Element) -> tuple[str, Any]:
        kind, data = element
        if kind == _COMPRESSED:
            [element] = self.elements(self._unpack(data))
        return self._array(element, outermost=True)

    def declared(self, data: memoryview) -> int:
        """The size of a compressed element by its own tag, which is all that is unpacked for it."""
        tag = zlib.decompressobj().decompress(data[:_TAG_WITHIN], 8)
        return 8 + int(struct.unpack(f"{self.order}II", tag)[1])

    def _unpack(self, data: memoryview) -> memoryview:
        unpacker = zlib.decompressobj()
        unpacked = unpacker.decompress(data, self.declared(data) + 8)  # with any padding
        if not unpacker.eof:
            raise ValueError("compressed data does not end where it says")
        return memoryview(unpacked)

    def spend(self, size: int) -> None:
        self.bytes_left -= size
        if self.bytes_left < 0:
            raise too_large_unpacked(self.path)

    def _array(self, element: _Element, outermost: bool = False) -> tuple[str, Any]:
        kind, data = element
        if kind != _MATRIX:
            raise ValueError("an array is missing")
        if not data:
            return "", np.zeros((0, 0))
        parts = self.elements(data)
        header = next(parts)
        [flags] = struct.unpack_from(f"{self.order}I", header[1])
        is_struct = flags & 0xFF == _STRUCT_CLASS
        if not (is_struct and outermost) and flags & 0xFF not in _NUMERIC_CLASSES:
            return "", None
        dimensions, (_, name), *contents = parts
        shape = tuple(self._numbers(dimensions, "i4").tolist())
        value: Any = None
        if not is_struct:
            cells = self._numbers(contents[0])
            self.spend(8 * cells.size - cells.nbytes)  # MATLAB stores small doubles as integers
            cells = cells.astype(float)
            if flags & _COMPLEX_FLAG:
                cells = cells + 1j * self._numbers(contents[1])
            value = cells.reshape(shape, order="F")
        elif shape == (1, 1):
            value = self._fields(contents)
        return bytes(name).decode("latin-1"), value

    def _fields(self, contents: list[_Element]) -> dict[str, Any]:
        name_bytes, (_, packed), *values = contents
        step = self._numbers(name_bytes, "i4").item()
        names = [
            bytes(packed[k : k + step]).partition(b"\0")[0] for k in range(0, len(packed), step)
        ]
        return {n.decode("latin-1"): self._array(v)[1] for n, v in zip(names, values, strict=True)}

    def _numbers(self, element: _Element, dtype: str | None = None) -> np.ndarray:
        kind, data = element
        return np.frombuffer(data, self.order + (dtype or _NUMBER_TYPES[kind]))
