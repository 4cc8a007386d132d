"""Thrift's compact protocol, as far as a Parquet file needs it.

A struct is a dict from field numbers to (type, value), and a list is (type, items).
"""

from __future__ import annotations

from typing import Any

Struct = dict[int, tuple[int, Any]]

_I16, I32, I64, BINARY, LIST, STRUCT = 4, 5, 6, 8, 9, 12
_LONG_LIST = 15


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
        else:
            packed += _packed(kind, value)
        last = number
    packed.append(0)
    return bytes(packed)


def _packed(kind: int, value: Any) -> bytes:
    if kind in (_I16, I32, I64):
        return varint((value << 1) ^ (value >> 63))
    if kind == STRUCT:
        return value if isinstance(value, bytes) else packed_struct(value)
    if kind == LIST:
        item, items = value
        head = bytes([16 * min(len(items), _LONG_LIST) + item])
        size = varint(len(items)) if len(items) >= _LONG_LIST else b""
        return b"".join([head, size, *(_packed(item, each) for each in items)])
    return varint(len(value)) + value


def read_whole(packed: bytes) -> int:
    """A packed I64 from 0 up."""
    number = 0
    for byte in reversed(packed):
        number = number << 7 | byte & 127
    return number >> 1


def varint(number: int) -> bytes:
    digits = bytearray()
    while number >= 128:
        digits.append(number % 128 + 128)
        number >>= 7
    digits.append(number)
    return bytes(digits)
