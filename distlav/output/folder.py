"""The folder of result files, which changes as a whole or not at all.

New files are drafted in a hidden folder inside it, so on the same file system, and take their
places by renaming. `summary.json` leaves first and arrives last: where it stands, the files that it
lists are complete and belong together.
"""

from __future__ import annotations

import contextlib
import io
import json
import math
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from distlav.core.errors import file_error

FORMAT = 1
SUMMARY = "summary.json"
REPORT = "report.html"
TABLES = (
    *("buses", "branches", "measurements", "areas", "ties", "interchange"),
    *("snapshots", "ranking", "comparison", "gains"),
)
_RESULT_FILES = {SUMMARY, REPORT} | {f"{t}.{form}" for t in TABLES for form in ("csv", "parquet")}


def check_folder(folder: Path, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuse, before any work is done, a folder that cannot or must not take the results."""
    with writing_to(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise file_error(nearest, None, "this is a file, not a folder", "Choose another --out")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise file_error(nearest, None, "this folder cannot be written", "Choose another --out")
    sources = [path for path in map(Path, inputs) if os.access(path, os.F_OK)]
    for path in (folder / name for name in sorted(_RESULT_FILES)):
        if path.is_dir():
            raise file_error(path, None, "a result file would replace this folder", "Rename it")
        if path.exists() and any(map(path.samefile, sources)):
            problem = "this input has the name of a result file, which would replace it"
            raise file_error(path, None, problem, "Choose another --out, or rename it")


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Report a full disk, or the like, as the user's to mend."""
    try:
        yield
    except OSError as error:
        problem = f"the results cannot be written ({error.strerror or error})"
        raise file_error(folder, None, problem, "Make room, or choose another folder") from None


@contextlib.contextmanager
def replacing_results(folder: Path, summary: Mapping[str, object]) -> Iterator[Path]:
    """Yield an empty folder to fill. If the block completes, its files replace earlier results.

    Files that the earlier summary lists go, even if nothing replaces them. All others stay.
    """
    check_folder(folder)
    with writing_to(folder), contextlib.ExitStack() as cleanup:
        for missing in (path for path in reversed((folder, *folder.parents)) if not path.exists()):
            missing.mkdir()
            cleanup.callback(_remove_if_empty, missing)
        draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
        cleanup.callback(shutil.rmtree, draft, ignore_errors=True)
        yield draft
        files = sorted(path.name for path in draft.iterdir())
        content = _plain({"format": FORMAT, **summary, "files": files})
        (draft / SUMMARY).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        with _signals_held():
            _exchange(draft, folder, files)


def write_table(table: Mapping[str, np.ndarray], path: Path) -> None:
    """Write a table as CSV or Parquet, as the path's suffix says."""
    from distlav.io.tables.write import in_chunks, write_csv, write_parquet

    with path.open("wb") as file:
        if path.suffix == ".parquet":
            packed = io.BytesIO()  # polars would report a full disk as a fault of its own
            write_parquet(in_chunks(table), packed, scratch=path.parent)
            file.write(packed.getbuffer())
        else:
            write_csv(table, file)


def _exchange(draft: Path, folder: Path, files: list[str]) -> None:
    """Move the earlier results out and the draft in; on a fault, move everything back."""
    earlier = draft / "earlier"
    earlier.mkdir()
    leaving = [SUMMARY, *sorted({*files, *_listed_files(folder)})]
    moves = [(folder / name, earlier / name) for name in leaving if (folder / name).exists()]
    moves += [(draft / name, folder / name) for name in (*files, SUMMARY)]
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


def _listed_files(folder: Path) -> set[str]:
    """The files of the results that are in the folder now."""
    try:
        listed = json.loads((folder / SUMMARY).read_bytes())["files"]
        return (_RESULT_FILES - {SUMMARY}).intersection(listed)
    except (OSError, ValueError, KeyError, TypeError):
        return set()


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Put off an interrupt, or a scheduler's request to end, until the block is done."""
    caught: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not None:  # None: a library in C has its own handler
                handlers[number] = signal.signal(number, lambda n, _: caught.append(n))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _plain(value: object) -> object:
    """Make a value fit for strict JSON, which has no NaN."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
