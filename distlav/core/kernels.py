"""How hot loops are compiled. A kernel may use kernels, helpers and constants of any file."""

from __future__ import annotations

import re
from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

import numba
from numba.core import event, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numpy import ndarray

from distlav.core.kernel_cache import KernelCache

_jit: Any = numba.njit
_kind_of = attrgetter("dtype", "ndim", "flags.carray")


class Kernel(CPUDispatcher):
    """numba's compiled function, kept in distlav's cache."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        options = {"nopython": True, "error_model": "numpy", "_nrt": True} | options
        super().__init__(function, locals={}, targetoptions=options)
        self._cache = KernelCache(self)

    def compile(self, signature: Any) -> Any:
        arguments, _ = sigutils.normalize_signature(signature)
        with global_compiler_lock, self._cache.turn(arguments):
            return super().compile(arguments)

    def builds(self) -> list[Path]:
        """Its files in the cache that this process could load."""
        return self._cache.builds()


class _TupleKernel(Kernel):
    """Tells named tuples apart by their class. numba would look at each field, in every call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._entries: dict[tuple[object, ...], Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = tuple([_kind_of(a) if type(a) is ndarray else type(a) for a in arguments])
        if (entry := self._entries.get(kinds)) is None:
            entry = self.compile(tuple(map(self.typeof_pyval, arguments)))
            if tuple not in kinds:
                self._entries[kinds] = entry
        return entry(*arguments)


def kernel(function: Callable[..., Any], **options: object) -> Any:
    """Compile a function on first use."""
    return function if numba.config.DISABLE_JIT else Kernel(function, **options)  # type: ignore[attr-defined]


def tuple_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function of named tuples in which each field always has the same type."""
    return function if numba.config.DISABLE_JIT else _TupleKernel(function)  # type: ignore[attr-defined]


def threaded_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function whose `numba.prange` loops run on several threads."""
    return kernel(function, parallel=True)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that makes no array, and so need not count references to any."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it. It is lean too."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return _jit(function, error_model="numpy", **options)


def all_kernels() -> list[Kernel]:
    """Those of every module that defines some, which this imports."""
    package = Path(__file__).parents[1]
    found: dict[int, Kernel] = {}
    for path in sorted(package.rglob("*.py")):
        if re.search(r"^@\w*kernel$", path.read_text(encoding="utf-8"), re.MULTILINE):
            module = import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            found |= {id(each): each for each in vars(module).values() if isinstance(each, Kernel)}
    return list(found.values())


class _FirstCompilation(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self._pending = [callback]

    def on_start(self, event: event.Event) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, event: event.Event) -> None:
        pass


def announce_compiling(callback: Callable[[], object]) -> None:
    """Call back once, if a kernel is not in the cache and has to be compiled."""
    event.register("numba:compile", _FirstCompilation(callback))
