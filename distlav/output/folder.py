"""The folder of result files, which changes as a whole or not at all.

New files are drafted in a hidden folder inside it, so on the same file system, and take their
places by renaming. `summary.json` leaves first and arrives last: where it stands, the files that it
lists are complete and belong together.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from distlav.core.errors import file_error, warn
from distlav.core.signals import signals_held, unwinding_on_sigterm
from distlav.output.locks import try_to_lock

FORMAT = 1
SUMMARY = "summary.json"
REPORT = "report.html"
TABLES = (
    *("buses", "branches", "measurements", "areas", "ties", "interchange"),
    *("diagnoses", "violations", "loads", "generators"),
    *("snapshots", "ranking", "events", "meter_stats", "comparison", "gains"),
)
TABLE_FORMATS = ("csv", "parquet")
_DRAFT = ".draft-"
_EARLIER = "earlier"
_LOCK = ".lock"
_RESULT_FILES = {SUMMARY, REPORT} | {f"{t}.{form}" for t in TABLES for form in TABLE_FORMATS}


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

    Files that the earlier summary lists go, even if nothing replaces them. All others stay,
    under another name where a result needs theirs.
    """
    check_folder(folder)
    with unwinding_on_sigterm(), writing_to(folder), contextlib.ExitStack() as cleanup:
        for missing in (path for path in reversed((folder, *folder.parents)) if not path.exists()):
            missing.mkdir(exist_ok=True)  # another rank may be making the same parent
            cleanup.callback(_remove_if_empty, missing)
        _remove_abandoned_drafts(folder)
        with signals_held():
            draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
            cleanup.callback(shutil.rmtree, draft, ignore_errors=True)
        try_to_lock(cleanup.enter_context((draft / _LOCK).open("wb")).fileno())
        yield draft
        files = sorted(path.name for path in draft.iterdir() if path.name != _LOCK)
        content = _plain({"format": FORMAT, **summary, "files": files})
        (draft / SUMMARY).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        with signals_held():
            kept = _exchange(draft, folder, files)
    for name, other in kept.items():
        warn(f"{folder / name} was not a result of distlav's, so it is kept as {other}")


def write_table(table: Mapping[str, np.ndarray], path: Path, numerals: str = "") -> None:
    """Write a table as CSV or Parquet, as the path's suffix says. See `write_once`."""
    from distlav.io.tables.write import write_csv
    from distlav.output.parquet import write_once

    with path.open("wb") as file:
        if path.suffix == ".parquet":
            write_once(table, file, numerals)
        else:
            write_csv(table, file)


def _exchange(draft: Path, folder: Path, files: list[str]) -> dict[str, str]:
    """Move the earlier results out and the draft in; on a fault, move everything back.

    Return the new names of the user's own files that were in the way.
    """
    earlier, leaving = draft / _EARLIER, _earlier_results(folder)
    earlier.mkdir()
    in_the_way = [n for n in (*files, SUMMARY) if n not in leaving and os.path.lexists(folder / n)]
    kept = {name: _spare_name(folder / name) for name in in_the_way}
    moves = [(folder / name, earlier / name) for name in leaving if (folder / name).exists()]
    moves += [(folder / name, folder / other) for name, other in kept.items()]
    moves += [(draft / name, folder / name) for name in (*files, SUMMARY)]
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
    return kept


def _earlier_results(folder: Path) -> list[str]:
    """The files of the results that are in the folder now, the summary first."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        listed = (_RESULT_FILES - {SUMMARY}).intersection(summary["files"])
        return [SUMMARY, *sorted(listed)] if "format" in summary else []
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _spare_name(path: Path) -> str:
    """`areas.kept.csv`, or if that is taken `areas.kept2.csv`, and so on."""
    names = (f"{path.stem}.kept{n if n > 1 else ''}{path.suffix}" for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(path.with_name(name)))


def _remove_abandoned_drafts(folder: Path) -> None:
    """Clear up after runs that were killed outright, unless they had moved results aside."""
    for lock in folder.glob(f"{_DRAFT}*/{_LOCK}"):
        with contextlib.suppress(OSError), lock.open("r+b") as file:
            if try_to_lock(file.fileno()) and not (lock.parent / _EARLIER).exists():
                shutil.rmtree(lock.parent)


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
