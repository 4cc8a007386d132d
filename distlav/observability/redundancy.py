"""Which rows no other row can stand in for, decided in the null space's exact arithmetic.

A least-squares fit to random readings leaves a residual of zero at just those rows.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.kernels import kernel
from distlav.core.modular import PRIME, add, scramble, times
from distlav.linalg.gain import Gain
from distlav.meters.sites import POWER
from distlav.observability.nullspace import assemble_model, factor_model, model_rows
from distlav.parallel.shard import Shard


def critical_rows(shard: Shard, gain: Gain, used: Mask, pinned: Mask) -> Mask:
    """The used slots without which the model's rank falls. For a shard of one area."""
    sites = shard.sites
    ((front, node, stencil),) = gain.leaves
    rows = model_rows(shard)
    swapped = (sites.form == POWER)[:, None]  # P speaks of angles, and Q of magnitudes
    speaks = np.where(swapped, used[:, ::-1], used)
    matrix = np.zeros((len(front.pattern.row), 2), np.int64)
    matrix[front.pattern.start[:-1]] = pinned[node]
    assemble_model(*stencil, rows, speaks, 0, matrix)
    factor_model(*front.pattern[:3], matrix)

    force = np.random.default_rng(0).integers(1, PRIME, used.shape) * speaks
    x = np.zeros((len(node), 2), np.int64)
    _project(stencil.start, stencil.column, rows[stencil.entry], force, x)
    _solve(front.pattern.start, front.pattern.row, matrix, x)
    met = speaks & (_weighted_fit(stencil.start, stencil.column, rows[stencil.entry], x) == force)
    return np.where(swapped, met[:, ::-1], met)


@kernel
def _project(start: Ints, column: Ints, rows: Ints, force: Ints, x: Ints) -> None:
    """x += Hᵀ force"""
    for s in range(len(force)):
        for k in range(start[s], start[s + 1]):
            for c in range(2):
                x[column[k], c] = add(x[column[k], c], times(rows[k], force[s, c]))


@kernel
def _solve(start: Ints, row: Ints, matrix: Ints, x: Ints) -> None:
    """x ← (M D⁻¹ Mᵀ)⁻¹ x, with zero for a free unknown."""
    for c in range(2):
        for j in range(len(x)):
            x[j, c] = times(x[j, c], matrix[start[j], c])
            for p in range(start[j] + 1, start[j + 1]):
                x[row[p], c] = add(x[row[p], c], times(PRIME - x[j, c], matrix[p, c]))
        for j in range(len(x) - 1, -1, -1):
            total = 0
            for p in range(start[j] + 1, start[j + 1]):
                total = add(total, times(matrix[p, c], x[row[p], c]))
            x[j, c] = add(x[j, c], times(PRIME - total, matrix[start[j], c]))


@kernel
def _weighted_fit(start: Ints, column: Ints, rows: Ints, x: Ints) -> Ints:
    """W H x, with the weights that the matrix was assembled with."""
    fit = np.zeros((len(start) - 1, 2), np.int64)
    for s in range(len(fit)):
        for c in range(2):
            for k in range(start[s], start[s + 1]):
                fit[s, c] = add(fit[s, c], times(rows[k], x[column[k], c]))
            fit[s, c] = times(fit[s, c], scramble(2**31, s))
    return fit
