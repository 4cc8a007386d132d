"""Compiled kernels on disk: one file for each build, named by all that went into it.

So a cache can be copied, moved, shared by several versions and processors, or read-only. numba's
own notices a change only in a kernel's own file, and is tied to that file's path.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.serialize import dumps

from distlav.core.errors import warn
from distlav.core.fingerprint import describe_type, digest, source_digest
from distlav.core.machine_code import load_build

_BESIDE_THE_PACKAGE = Path(__file__).parents[1] / "__pycache__" / "kernels"
_SETTINGS: Any = numba.config


def cache_folders() -> list[Path]:
    """Where builds are looked for, in order."""
    chosen = [Path(_SETTINGS.CACHE_DIR, "distlav")] if _SETTINGS.CACHE_DIR else []
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [*chosen, _BESIDE_THE_PACKAGE, Path(home, "distlav")]


def writable_folder() -> Path | None:
    """Where new builds go: the first folder that takes them."""
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


class KernelCache(NullCache):
    """The builds of one kernel. numba calls `load_overload` and `save_overload`."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._name = f"{compiled.py_func.__module__}.{compiled.py_func.__name__}"

    def builds(self) -> list[Path]:
        """Those of today's source for this processor, whatever their arguments' types."""
        return [path for folder in cache_folders() for path in folder.glob(f"{self._stem}-*.nbc")]

    def load_overload(self, signature: Any, context: Any) -> Any:
        for path in self._places(signature):
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return load_build(context, pickle.loads(path.read_bytes()))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        if (folder := writable_folder()) is None:
            _warn_once("no folder for them can be written")
            return
        draft = folder / f"{uuid.uuid4().hex}.draft"
        try:
            draft.write_bytes(dumps(result._reduce()))
            draft.replace(folder / self._file_name(signature))
            if folder == _BESIDE_THE_PACKAGE:  # no other version of the source looks there
                self._remove_outdated(folder)
        except OSError as error:
            _warn_once(f"{folder}: {error.strerror}")
            draft.unlink(missing_ok=True)

    @contextlib.contextmanager
    def turn(self, signature: Any) -> Iterator[None]:
        """Wait while another process makes the same build, so that ranks compile it once."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, ImportError):  # without locks, each compiles
                missing = not any(path.exists() for path in self._places(signature))
                if missing and (folder := writable_folder()):
                    import fcntl

                    lock = folder / f"{self._file_name(signature)}.lock"
                    file = stack.enter_context(lock.open("w"))
                    stack.callback(lock.unlink, missing_ok=True)
                    fcntl.flock(file, fcntl.LOCK_EX)
            yield

    @cached_property
    def _source(self) -> str:
        return f"{self._name}-{source_digest(self._compiled)}"

    @cached_property
    def _stem(self) -> str:
        processor = self._compiled.targetctx.codegen().magic_tuple()
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        return f"{self._source}-{digest(processor, versions, _SETTINGS.BOUNDSCHECK)}"

    def _file_name(self, signature: Any) -> str:
        return f"{self._stem}-{digest(*map(describe_type, signature))}.nbc"

    def _places(self, signature: Any) -> list[Path]:
        name = self._file_name(signature)
        return [folder / name for folder in cache_folders()]

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*.nbc"):
            if not path.name.startswith(self._source):
                path.unlink(missing_ok=True)


@cache
def _warn_once(cause: str) -> None:
    warn(
        f"compiled kernels cannot be kept ({cause}), so every run will compile them. "
        "Set NUMBA_CACHE_DIR to a folder that you can write."
    )
