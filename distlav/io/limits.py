"""Limits on input, well above real grids, so that a wrong or hostile file is refused quickly."""

from __future__ import annotations

from pathlib import Path

from distlav.core.errors import DistlavError, file_error

MAX_GRID_BYTES = 2 * 2**30
MAX_TABLE_BYTES = 64 * 2**30
MAX_LINE_CHARS = 1_000_000
MAX_NESTING = 64
MAX_EXPANSION = 200  # of a packed grid; CGMES, the wordiest of the formats, shrinks about 30 times
_ALWAYS_UNPACKED_BYTES = 16 * 2**20


def check_file(path: Path, most_bytes: int) -> None:
    """Refuse a file that is missing, unreadable, empty or too large."""
    if not path.is_file():
        problem = "this is not a file" if path.exists() else "there is no such file"
        raise file_error(path, None, problem, "Check the path")
    try:
        path.open("rb").close()
    except OSError as error:
        problem = f"it cannot be read ({error.strerror})"
        raise file_error(path, None, problem, "Check its permissions") from None
    size = path.stat().st_size
    if size == 0:
        raise file_error(path, 1, "the file is empty", "Export or copy it again")
    if size > most_bytes:
        problem = f"its {size / 2**20:,.0f} MiB are over the limit of {most_bytes / 2**20:,.0f} MiB"
        raise file_error(path, None, problem, "Check that it is the right file, or split it")


def most_unpacked(packed_bytes: int) -> int:
    """How many bytes a grid may unpack to, from so many."""
    return min(MAX_GRID_BYTES, max(_ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed_bytes))


def too_large_unpacked(path: Path) -> DistlavError:
    """Build the error for a file that is over `most_unpacked`."""
    problem = (
        f"it unpacks to more than the limit of {MAX_EXPANSION} times its size, "
        f"or of {MAX_GRID_BYTES // 2**20:,} MiB"
    )
    return file_error(path, None, problem, "Check that it is the right file, or save it unpacked")
