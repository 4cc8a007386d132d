"""Read a Parquet file, or a folder of parts as one table."""

from __future__ import annotations

import os
import re
import tempfile
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from distlav.core.errors import file_error, name_some
from distlav.io.tables.frames import typed_chunks
from distlav.io.tables.table import InputTable

PARQUET_MARK = b"PAR1"
_NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"
_STDERR = 2
_STDERR_LOCK = threading.Lock()


def parquet_chunks(path: Path, table: InputTable) -> Iterator[pl.DataFrame]:
    line = 1
    for part in _parts(path, table) if path.is_dir() else [path]:
        folders = (name.partition("=") for name in part.relative_to(path).parts[:-1])
        constants = {key: unquote(text) for key, equals, text in folders if equals}
        line += yield from _part_chunks(part, constants, line, table)


def _parts(folder: Path, table: InputTable) -> list[Path]:
    """The Parquet files in a folder and below it, with `part-2` before `part-10`."""

    def is_parquet(path: Path) -> bool:
        if path.suffix.lower() == ".parquet":
            return True
        with _naming_faults(path), path.open("rb") as file:
            return file.read(4) == PARQUET_MARK

    files = {
        path: is_parquet(path)
        for path in folder.rglob("*")
        if path.is_file() and not any(name[0] in "._" for name in path.relative_to(folder).parts)
    }
    if not any(files.values()):
        problem = "this is not a file, nor a folder of Parquet files"
        raise file_error(folder, None, problem, "Name the files themselves")
    if others := sorted(path.name for path, parquet in files.items() if not parquet):
        table.warn(None, f"only its Parquet files are read, not {name_some(others)}")
    parts = [path for path, parquet in files.items() if parquet]
    return sorted(parts, key=lambda path: re.sub("[0-9]+", lambda n: n[0].zfill(20), str(path)))


def _part_chunks(
    path: Path, constants: dict[str, str], first_line: int, table: InputTable
) -> Generator[pl.DataFrame, None, int]:
    """Yield a file's chunks, and return its number of rows. Folders named `a=b` add columns."""
    with _naming_faults(path):
        scan = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        names = scan.collect_schema().names()
        size = int(scan.select(pl.len()).collect().item())
    headings = names + [key for key in constants if key not in names]
    table.read_header(headings, None)

    def fetch(positions: list[int], start: int, rows: int) -> list[pl.Series]:
        rows = min(rows, size - start)
        stored = [names[k] for k in positions if k < len(names)]
        with _naming_faults(path):
            frame = scan.select(pl.selectors.by_name(stored)).slice(start, rows).collect()
            if stored and len(frame) != rows:
                raise pl.exceptions.ShapeError("it has fewer rows than it states")
        found = dict(zip(frame.columns, frame.get_columns(), strict=True))
        for key, text in constants.items():
            cell = None if text == _NULL_FOLDER else text
            found.setdefault(key, pl.repeat(cell, rows, dtype=pl.String, eager=True))
        return [found[headings[k]] for k in positions]

    yield from typed_chunks(fetch, size, first_line, table)
    return size


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    try:
        with _without_panics():
            yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        panic = isinstance(error, pl.exceptions.PanicException)
        detail = "" if panic else f" ({str(error).partition(chr(10))[0]:.80})"
        problem = f"it is not a whole Parquet file{detail}"
        raise file_error(path, None, problem, "Write or copy it again") from None


@contextmanager
def _without_panics() -> Iterator[None]:
    """Hold back what goes to standard error, where polars prints a panic, unless all goes well."""
    with _STDERR_LOCK, tempfile.TemporaryFile() as held:
        saved = os.dup(_STDERR)
        os.dup2(held.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(saved, _STDERR)
            os.close(saved)
        held.seek(0)
        if text := held.read():
            os.write(_STDERR, text)
