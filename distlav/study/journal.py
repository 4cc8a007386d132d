"""The folder in which a series grows, so that a run that is cut off can go on.

Files are only appended to. After each snapshot a checkpoint, replaced in one step, records their
lengths and what the next solve needs. Whatever lies past those lengths is dropped on resuming.
"""

from __future__ import annotations

import contextlib
import json
import os
import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from distlav.core.errors import file_error, warn

UNFINISHED = "unfinished"
_CHECKPOINT = "checkpoint.npz"
_NEXT_CHECKPOINT = "checkpoint.part"
_LOCK = "lock"
_START_AGAIN = "leave out --resume to start again"


class Journal:
    """Append-only files with a checkpoint, in `unfinished` under the results' folder."""

    def __init__(
        self, results: Path, names: tuple[str, ...], settings: Mapping[str, str], *, resume: bool
    ) -> None:
        """Open the journal. `settings` name all that the results depend on."""
        self.folder = results / UNFINISHED
        self.state: dict[str, np.ndarray] = {}  # as of the checkpoint; empty at a fresh start
        self._settings = dict(settings)
        self._lengths = dict.fromkeys(names, 0)
        self._check_is_ours()
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as opened:
            self._lock(opened.enter_context((self.folder / _LOCK).open("ab")))
            if not (self.folder / _CHECKPOINT).exists():
                if resume:
                    warn(f"{results} holds no unfinished series, so this one starts at the top")
            elif resume:
                self._load()
            else:
                warn(f"starting again over the series in {self.folder}, as --resume was not given")
            if not self.state:
                self._delete_files()  # never cut them short: results may be links to them
            self.files: dict[str, BinaryIO] = {
                name: opened.enter_context((self.folder / name).open("ab", buffering=0))
                for name in names
            }
            self._drop_tails()
            self._opened = opened.pop_all()

    def commit(self, state: Mapping[str, np.ndarray]) -> None:
        """Make all that was appended, and `state`, survive the end of this process."""
        lengths = {name: os.fstat(file.fileno()).st_size for name, file in self.files.items()}
        header = json.dumps({"settings": self._settings, "lengths": lengths})
        with (self.folder / _NEXT_CHECKPOINT).open("wb") as file:
            np.savez(file, header=header, **state)  # type: ignore[arg-type]
        # In this order an interrupt between the two can leave a tail, but never cut a snapshot.
        self._lengths = lengths
        (self.folder / _NEXT_CHECKPOINT).replace(self.folder / _CHECKPOINT)

    def is_empty(self, name: str) -> bool:
        return self._lengths[name] == 0

    def close(self) -> None:
        """Leave only whole snapshots behind."""
        with self._opened:
            self._drop_tails()

    def remove(self) -> None:
        """Delete the journal of a series whose results are written."""
        self._opened.close()
        self.files = {}
        self._delete_files()
        (self.folder / _LOCK).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # the user has put files of their own there
            self.folder.rmdir()

    def _drop_tails(self) -> None:
        for name, file in self.files.items():
            file.truncate(self._lengths[name])

    def _delete_files(self) -> None:
        for name in (_CHECKPOINT, _NEXT_CHECKPOINT, *self._lengths):
            (self.folder / name).unlink(missing_ok=True)

    def _check_is_ours(self) -> None:
        if not self.folder.exists() or (self.folder / _LOCK).exists():
            return
        if not self.folder.is_dir() or any(self.folder.iterdir()):
            problem = "distlav keeps an unfinished series under this name, and did not make this"
            raise file_error(self.folder, None, problem, "Rename it, or choose another --out")

    def _lock(self, file: BinaryIO) -> None:
        """Keep a second run out. The system lifts the lock however this process ends."""
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            problem = "another run is writing a series here"
            raise file_error(self.folder, None, problem, "Wait, or choose another --out") from None
        except OSError:
            pass  # some cluster file systems have no locks

    def _load(self) -> None:
        path = self.folder / _CHECKPOINT
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                self.state = dict(stored)
            header = json.loads(self.state.pop("header").item())
            settings, lengths = header["settings"], header["lengths"]
            changed = [key for key, value in self._settings.items() if settings.get(key) != value]
            self._lengths = {name: int(lengths[name]) for name in self._lengths}
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise file_error(path, None, "it is damaged", _START_AGAIN.capitalize()) from None
        if changed:
            problem = f"this run differs from the unfinished one in its {' and '.join(changed)}"
            raise file_error(self.folder, None, problem, f"Repeat that command, or {_START_AGAIN}")
        for name, length in self._lengths.items():
            path = self.folder / name
            if not path.exists() or path.stat().st_size < length:
                raise file_error(path, None, "it is missing or cut off", _START_AGAIN.capitalize())
