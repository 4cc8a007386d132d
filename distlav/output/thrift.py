"""Thrift's compact protocol, as far as a Parquet file needs it.

A struct is a dict from field numbers to (type, value), and a list is (type, items).
"""

from __future__ import annotations

from typing import Any, BinaryIO

Struct = dict[int, tuple[int, Any]]

_TRUE, _FALSE, _BYTE, _I16, I32, I64, _DOUBLE, BINARY, LIST, _SET, _, STRUCT = range(1, 13)
_WIDTHS = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}  # a flag has a byte only inside a list
_LONG_LIST = 15


def read_struct(file: BinaryIO) -> Struct:
    fields: Struct = {}
    number = 0
    while head := file.read(1)[0]:
        step, kind = divmod(head, 16)
        number = number + step if step else _read(file, _I16)
        fields[number] = kind, None if kind in (_TRUE, _FALSE) else _read(file, kind)
    return fields


def packed_struct(fields: Struct) -> bytes:
    """A value that is `bytes` in place of a struct is taken as packed already."""
    packed, last = bytearray(), 0
    for number, (kind, value) in sorted(fields.items()):
        if number - last <= 15:
            packed.append(16 * (number - last) + kind)
        else:
            packed += bytes([kind]) + _packed(_I16, number)
        if _I16 <= kind <= I64 and 0 <= value < 64:  # as most are
            packed.append(2 * value)
        elif kind > _FALSE:
            packed += _packed(kind, value)
        last = number
    packed.append(0)
    return bytes(packed)


def _read(file: BinaryIO, kind: int) -> Any:
    if kind in (_I16, I32, I64):
        zigzag = _read_varint(file)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == STRUCT:
        return read_struct(file)
    if kind in (LIST, _SET):
        size, item = divmod(file.read(1)[0], 16)
        size = _read_varint(file) if size == _LONG_LIST else size
        return item, [_read(file, item) for _ in range(size)]
    return file.read(_read_varint(file) if kind == BINARY else _WIDTHS[kind])


def _packed(kind: int, value: Any) -> bytes:
    if kind in (_I16, I32, I64):
        return varint((value << 1) ^ (value >> 63))
    if kind == STRUCT:
        return value if isinstance(value, bytes) else packed_struct(value)
    if kind in (LIST, _SET):
        item, items = value
        head = bytes([16 * min(len(items), _LONG_LIST) + item])
        size = varint(len(items)) if len(items) >= _LONG_LIST else b""
        return b"".join([head, size, *(_packed(item, each) for each in items)])
    return varint(len(value)) + value if kind == BINARY else value


def _read_varint(file: BinaryIO) -> int:
    number = shift = 0
    while (byte := file.read(1)[0]) >= 128:
        number, shift = number | (byte - 128) << shift, shift + 7
    return number | byte << shift


def varint(number: int) -> bytes:
    digits = bytearray()
    while number >= 128:
        digits.append(number % 128 + 128)
        number >>= 7
    digits.append(number)
    return bytes(digits)
