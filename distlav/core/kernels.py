"""How hot loops are compiled and cached."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# numba notices a change only in a kernel's own file. The digest of the files that kernels inline
# from goes into each cache file's name.
_INLINED = [
    Path(__file__).parents[1] / name
    for name in ("core/simd.py", "core/modular.py", "core/union_find.py", "linalg/blocks.py")
]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _INLINED)).hexdigest()[:8]
_jit: Any = numba.njit


def _compile(function: Callable[..., Any], **options: object) -> Any:
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return _jit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # no folder to cache in
        return _jit(function, error_model="numpy", **options)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use. It may call only its own file and those in _INLINED."""
    return _compile(function)


def threaded_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function whose `numba.prange` loops run on several threads."""
    return _compile(function, parallel=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    return _jit(function, error_model="numpy", forceinline=True, no_cpython_wrapper=True)


def is_cached(compiled: Any) -> bool:
    """Whether a kernel is loaded, or some build of it lies in the cache."""
    folder = compiled.stats.cache_path
    pattern = f"*{compiled.py_func.__qualname__}-*.nbi"
    return bool(compiled.signatures) or (folder is not None and any(Path(folder).glob(pattern)))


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
