"""The errors and warnings that distlav raises on purpose."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from os import PathLike

_MOST_NAMES = 8


class DistlavError(Exception):
    """Bad input or usage. The message names the cause and the remedy."""


class DistlavWarning(UserWarning):
    """Something was assumed or left out, or a solve did not converge."""


def file_error(
    path: str | PathLike[str], line: int | None, problem: str, remedy: str
) -> DistlavError:
    """Build the error for a fault in a file: `meters.csv, line 7: problem. Remedy.`"""
    place = f"{path}" if line is None else f"{path}, line {line}"
    return DistlavError(f"{place}: {problem}. {remedy}.")


def warn(message: str) -> None:
    """Tell the user of something that does not stop the run."""
    warnings.warn(message, DistlavWarning, stacklevel=3)


def name_some(names: Sequence[object]) -> str:
    """List the first few names, and count the rest."""
    shown = ", ".join(str(name) for name in names[:_MOST_NAMES])
    rest = len(names) - _MOST_NAMES
    return f"{shown} and {rest:,} more" if rest > 0 else shown
