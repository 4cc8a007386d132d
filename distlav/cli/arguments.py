"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias

from distlav.core.errors import DistlavError

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def whole_number(least: int) -> Callable[[str], int]:
    """An argparse `type` for whole numbers from `least` up."""

    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) < 2**31):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(text)

    return parse


def add_grid(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "grid", metavar="GRID", help="a grid file, or the name of a MATPOWER case such as case118"
    )
    parser.add_argument(
        "--phases",
        action="store_true",
        help="read all three phases from a power-grid-model or pandapower file",
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=whole_number(0),
        default=0,
        metavar="S",
        help="seed of every random choice (default: 0)",
    )


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path | None]) -> None:
    """Refuse to write over an input, or to write two things to one file."""
    taken = {Path(path).resolve() for path in inputs if path and Path(path).exists()}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise DistlavError(f"{path}: the command names this file twice. Write to another one.")
        taken.add(path.resolve())
