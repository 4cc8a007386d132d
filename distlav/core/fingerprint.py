"""A digest of all that a kernel's machine code is made from.

numba copies into a kernel the functions that it calls and the constants that it names, from
whatever file. So the digest follows the kernel's globals. It ignores paths, times, line numbers,
comments and the rest of each file.
"""

from __future__ import annotations

import enum
import hashlib
import inspect
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic, np.dtype, types.Type)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def source_digest(compiled: Dispatcher) -> str:
    """Of a compiled function, and of everything that it reaches."""
    found: dict[object, str] = {}
    waiting: list[Any] = [compiled]
    while waiting:
        if (function := waiting.pop()) not in found:
            found[function], callees = _own_digest(function)
            waiting += callees
    return digest(*found.values())


def describe_type(kind: Any) -> object:
    """numba's name for a named tuple leaves out the fields, whose order the code depends on."""
    items, named = getattr(kind, "types", None), getattr(kind, "instance_class", None)
    if items is None:
        return str(kind)
    return _describe_class(named) if named else "", [describe_type(item) for item in items]


@cache
def _own_digest(compiled: Dispatcher | FunctionType) -> tuple[str, list[Any]]:
    """Of one function without its callees, which are returned."""
    function: Any = getattr(compiled, "py_func", compiled)
    package = function.__module__.partition(".")[0]
    names = sorted({name for code in _nested(function.__code__) for name in code.co_names})
    callees: list[Any] = []

    def is_ours(module: str) -> bool:
        return module.partition(".")[0] in (package, "distlav")

    def look_up(space: dict[str, Any], inside: tuple[ModuleType, ...] = ()) -> object:
        return [(name, describe(space[name], inside)) for name in names if name in space]

    def describe(value: Any, inside: tuple[ModuleType, ...] = ()) -> object:
        source = getattr(value, "py_func", value)
        if inspect.isfunction(source) and (source is not value or is_ours(source.__module__)):
            callees.append(value)
            return source.__module__, source.__qualname__
        if isinstance(value, ModuleType):
            enter = is_ours(value.__name__) and value not in inside
            return look_up(vars(value), (*inside, value)) if enter else value.__name__
        if isinstance(value, tuple):
            return _describe_class(type(value)), [describe(item) for item in value]
        return _describe_leaf(value)

    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    own = digest(
        _describe_leaf(function.__code__),
        describe((function.__defaults__, closure)),
        look_up(function.__globals__),
        sorted(getattr(compiled, "targetoptions", {}).items()),
    )
    return own, callees


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _describe_leaf(value: Any) -> object:
    if isinstance(value, CodeType):
        constants = [_describe_leaf(constant) for constant in value.co_consts]
        return value.co_code, value.co_names, value.co_varnames, value.co_argcount, constants
    if isinstance(value, tuple):
        return [_describe_leaf(item) for item in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, _Intrinsic):  # its code comes from Python that numba runs, not compiles
        return value._name, *map(_file_digest, sorted(_files_behind(value._defn)))
    if isinstance(value, type):
        return _describe_class(value)
    if isinstance(value, (*_PLAIN, enum.Enum)):
        return repr(value)
    return getattr(value, "__name__", type(value).__name__)  # a library's function


def _files_behind(function: Any) -> set[str]:
    """Its own, and those of the functions that it closes over."""
    closed = (cell.cell_contents for cell in function.__closure__ or ())
    others = (_files_behind(other) for other in closed if inspect.isfunction(other))
    return {inspect.getfile(function)}.union(*others)


def _describe_class(kind: Any) -> object:
    members = list(kind) if issubclass(kind, enum.Enum) else ()
    fields = getattr(kind, "_fields", ()), getattr(kind, "_field_defaults", {})
    return kind.__module__, kind.__qualname__, fields, members


@cache
def _file_digest(path: str) -> str:
    return digest(Path(path).read_bytes())
