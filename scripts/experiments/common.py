"""What the three experiments share: arguments, the measures of error, tables and figures."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from distlav import DistlavWarning
from distlav.core.arrays import Complexes
from distlav.simulation import relative_error

# The paper's limits end many solves early. The tables say which converged.
warnings.filterwarnings("ignore", "the estimate did not converge", DistlavWarning)

FLAT = {"cold_start": "flat"}  # where the paper's sweeps begin


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--out", type=Path, default=Path("out/experiments"), help="folder for the plot"
    )
    return parser


def error(voltage: Complexes, truth: Complexes) -> float:
    """‖v − truth‖ / ‖truth‖ after the best common rotation, over the buses that have a voltage."""
    known = np.isfinite(voltage)
    return relative_error(voltage[known], truth[known]) if known.any() else np.nan


def error_at_reference(voltage: Complexes, truth: Complexes) -> float:
    """The paper's measure: the same, with the reference bus's angle held instead."""
    known = np.isfinite(voltage)
    return float(np.linalg.norm((voltage - truth)[known]) / np.linalg.norm(truth[known]))


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table whose columns line up."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    print(f"\nThe plot is in {path}")
