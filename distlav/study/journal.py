"""The folder in which a series grows, so that a run that is cut off can go on.

Files are only appended to. After each snapshot a checkpoint, replaced in one step, records their
lengths and checksums, and what the next solve needs. Whatever lies past those lengths is dropped
on resuming.
"""

from __future__ import annotations

import contextlib
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from distlav.core.errors import DistlavError, file_error, warn
from distlav.output.locks import try_to_lock

UNFINISHED = "unfinished"
_FORMAT = 2  # format 1 has no checksums
_CHECKPOINT = "checkpoint.npz"
_NEXT_CHECKPOINT = "checkpoint.part"
_LOCK = "lock"  # also lists the files that were made here, a name a line
_START_AGAIN = "leave out --resume to start again"
_BYTES_AT_ONCE = 2**20
_WORTH_RELEASING = 2**18  # bytes
_APPENDS_IN_FLIGHT = 16  # that may still be on their way to the disk

State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Checkpoint:
    """How far a journal had come."""

    format: int
    settings: dict[str, str]
    lengths: dict[str, int]
    checksums: dict[str, int]
    state: State


class EarlierFormat(Protocol):
    """What a journal needs to know to take up one of an earlier format."""

    def agrees(self, folder: Path, setting: str) -> bool:
        """Whether the files show a setting to be the same, although its fingerprint is not."""

    def check(self, folder: Path, stored: Checkpoint) -> None:
        """That no file has changed, which it has no checksums to show."""

    def upgrade(self, folder: Path, stored: Checkpoint) -> tuple[dict[str, int], State]:
        """Add what the files lack. Return the lengths to keep, and the state."""


class Journal:
    """Append-only files with a checkpoint, in `unfinished` under the results' folder."""

    def __init__(
        self, results: Path, settings: Mapping[str, str], earlier: EarlierFormat, *, resume: bool
    ) -> None:
        """Open the journal. `settings` name all that the results depend on."""
        self.folder = results / UNFINISHED
        self.state: State = {}  # as of the checkpoint; empty at a fresh start
        self._settings = dict(settings)
        self._lengths: dict[str, int] = {}  # as of the checkpoint
        self._checksums: dict[str, int] = {}  # of all that was appended
        self._files: dict[str, BinaryIO] = {}
        self._check_is_ours()
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as self._opened:
            self._lock = self._opened.enter_context((self.folder / _LOCK).open("ab", buffering=0))
            if not try_to_lock(self._lock.fileno()):
                problem = "another run is writing a series here"
                raise file_error(self.folder, None, problem, "Wait, or choose another --out")
            if not (self.folder / _CHECKPOINT).exists():
                if resume:
                    warn(f"{results} holds no unfinished series, so this one starts at the top")
            elif resume:
                self._resume(earlier)
            else:
                warn(f"starting again over the series in {self.folder}, as --resume was not given")
            if not self.state:
                self._delete_files()  # never cut them short: results may be links to them
            self._opened = self._opened.pop_all()

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def append(self, name: str, content: bytes | memoryview) -> None:
        if name not in self._files:
            (self.folder / name).unlink(missing_ok=True)
            self._open(name, checksum=0)
        left = memoryview(content)
        while left:  # a disk that is nearly full takes a part
            left = left[self._files[name].write(left) :]
        self._checksums[name] = zlib.crc32(content, self._checksums[name])

    def append_for_good(self, name: str, content: bytes | memoryview) -> None:
        """The same, for a large file that this run will not read again.

        The system may reuse its cache, which is quicker than filling gigabytes of fresh memory.
        """
        self.append(name, content)
        if len(content) >= _WORTH_RELEASING and hasattr(os, "posix_fadvise"):
            file = self._files[name]
            start = max(file.tell() - _APPENDS_IN_FLIGHT * len(content), 0)
            with contextlib.suppress(OSError):  # it is only advice
                os.posix_fadvise(file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)

    def commit(self, state: State) -> None:
        """Make all that was appended, and `state`, survive the end of this process."""
        lengths = {name: os.fstat(file.fileno()).st_size for name, file in self._files.items()}
        header = {"format": _FORMAT, "settings": self._settings, "lengths": lengths}
        with (self.folder / _NEXT_CHECKPOINT).open("wb") as file:
            np.savez(file, header=json.dumps(header | {"checksums": self._checksums}), **state)  # type: ignore[arg-type]
        # In this order an interrupt between the two can leave a tail, but never cut a snapshot.
        self._lengths, self.state = lengths, state
        (self.folder / _NEXT_CHECKPOINT).replace(self.folder / _CHECKPOINT)

    def close(self) -> None:
        """Leave only whole snapshots behind."""
        with self._opened:
            self._drop_tails()
            self._files = {}

    def remove(self) -> None:
        """Delete the journal of a series whose results are written."""
        self._files = {}
        self._opened.close()
        self._delete_files()
        (self.folder / _LOCK).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # the user has put files of their own there
            self.folder.rmdir()

    def _open(self, name: str, checksum: int) -> None:
        self._lock.write(f"{name}\n".encode())
        self._files[name] = self._opened.enter_context((self.folder / name).open("ab", buffering=0))
        self._checksums[name] = checksum

    def _drop_tails(self) -> None:
        for name, file in self._files.items():
            file.truncate(self._lengths.get(name, 0))

    def _delete_files(self) -> None:
        ours = set((self.folder / _LOCK).read_text(errors="replace").splitlines())
        with contextlib.suppress(DistlavError, FileNotFoundError):
            ours |= set(_read_checkpoint(self.folder).lengths)
        (self.folder / _CHECKPOINT).unlink(missing_ok=True)
        for path in self.folder.iterdir():
            if path.name in ours or path.name == _NEXT_CHECKPOINT:
                path.unlink()

    def _check_is_ours(self) -> None:
        if not self.folder.exists() or (self.folder / _LOCK).exists():
            return
        if not self.folder.is_dir() or any(self.folder.iterdir()):
            problem = "distlav keeps an unfinished series under this name, and did not make this"
            raise file_error(self.folder, None, problem, "Rename it, or choose another --out")

    def _resume(self, earlier: EarlierFormat) -> None:
        stored = _read_checkpoint(self.folder)
        if stored.format > _FORMAT:
            problem = "a later version of distlav wrote it"
            raise file_error(self.folder, None, problem, f"Use that version, or {_START_AGAIN}")
        # What the checkpoint does not mention, the version that wrote it knew nothing of.
        changed = [k for k, now in self._settings.items() if stored.settings.get(k, now) != now]
        if stored.format < _FORMAT:
            changed = [setting for setting in changed if not earlier.agrees(self.folder, setting)]
        if changed in ([], ["areas"]):  # the areas may be taken from a file that is damaged
            self._check_files(stored, earlier)
        if changed:
            problem = f"this run differs from the unfinished one in its {' and '.join(changed)}"
            raise file_error(self.folder, None, problem, f"Repeat that command, or {_START_AGAIN}")
        self._lengths, state = stored.lengths, stored.state
        if stored.format < _FORMAT:
            self._lengths, state = earlier.upgrade(self.folder, stored)
        for name, length in self._lengths.items():
            checksum = _checksum(self.folder / name, length)
            if stored.checksums.get(name, checksum) != checksum:
                raise changed_error(self.folder / name)
            self._open(name, checksum)
        self._drop_tails()
        self.commit(state)
        for name in stored.lengths.keys() - self._lengths.keys():
            (self.folder / name).unlink()

    def _check_files(self, stored: Checkpoint, earlier: EarlierFormat) -> None:
        for name, length in stored.lengths.items():
            path = self.folder / name
            if not path.exists() or path.stat().st_size < length:
                raise file_error(path, None, "it is missing or cut off", _START_AGAIN.capitalize())
        if stored.format < _FORMAT:
            earlier.check(self.folder, stored)


def changed_error(path: Path) -> DistlavError:
    problem = "it has changed since the run was cut off, as when a spreadsheet saves it again"
    return file_error(path, None, problem, f"Put the original back, or {_START_AGAIN}")


def _read_checkpoint(folder: Path) -> Checkpoint:
    path = folder / _CHECKPOINT
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            state = dict(stored)
        header = json.loads(state.pop("header").item())
        lengths = {Path(name).name: int(length) for name, length in header["lengths"].items()}
        checksums = header.get("checksums", {})
        return Checkpoint(header.get("format", 1), header["settings"], lengths, checksums, state)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise file_error(path, None, "it is damaged", _START_AGAIN.capitalize()) from None


def _checksum(path: Path, length: int) -> int:
    checksum = 0
    with path.open("rb") as file:
        for start in range(0, length, _BYTES_AT_ONCE):
            checksum = zlib.crc32(file.read(min(length - start, _BYTES_AT_ONCE)), checksum)
    return checksum
