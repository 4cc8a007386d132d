"""Which unknowns the meters leave free, decided in exact arithmetic.

Rounded pivots cannot tell a weak path from none on a large grid. So the decoupled linear model,
with random admittances and weights, is factorised modulo the prime 2⁶¹ − 1, where a pivot is zero
or it is not. The chance of a wrong answer is about the number of buses over that prime.
"""

from __future__ import annotations

import numpy as np

from distlav import simd
from distlav.areas.shard import Shard
from distlav.arrays import Ints, Mask
from distlav.kernels import inlined, kernel
from distlav.linalg.gain import Gain
from distlav.linalg.tree import Front, Link
from distlav.meters.sites import POWER, VOLTAGE

_PRIME = 2**61 - 1


def null_vector(shard: Shard, gain: Gain, used: Mask, pinned: Mask) -> tuple[Ints, Mask]:
    """A random change of the unknowns that no used meter sees, and a set to pin. Collective.

    All but `used` are (nodes, 2): magnitude, angle. An unknown is determined if the change is zero
    there, and two have a determined difference if it is equal. Pinning the set determines all.
    """
    sites, nodes = shard.sites, shard.nodes
    rows = _model_rows(
        sites.form,
        sites.start,
        sites.node,
        sites.coefficient.imag > 0,
        nodes.number,
        nodes.is_switch,
    )
    # P speaks of angles and Q of magnitudes; other sites list magnitude first, as the unknowns do.
    speaks = np.where((sites.form == POWER)[:, None], used[:, ::-1], used)
    matrix = {front: np.zeros((len(front.pattern.row), 2), np.int64) for front in gain.tree.fronts}
    x = {front: np.zeros((len(front.number), 2), np.int64) for front in gain.tree.fronts}
    for front, node, stencil in gain.leaves:
        matrix[front][front.pattern.start[:-1]] = pinned[node]
        _assemble(*stencil, rows, speaks, front.run[0], matrix[front])

    def eliminate(front: Front) -> Ints:
        _factor(*front.pattern[:-1], matrix[front])
        return matrix[front][front.boundary_blocks]

    def absorb(front: Front, link: Link, schur: Ints) -> None:
        matrix[front][link.blocks] = (matrix[front][link.blocks] + schur) % _PRIME

    gain.tree.climb(eliminate, absorb, lambda link: np.empty((len(link.blocks), 2), np.int64))
    gain.tree.descend(
        lambda front: x[front][front.boundary_columns],
        lambda front: _backward(*front.pattern[:3], front.number, matrix[front], x[front]),
        lambda front, link: x[front][link.columns],
    )
    change = np.zeros((shard.size, 2), np.int64)
    for front, node, _ in gain.leaves:
        change[node] = x[front]
    shard.refresh(change)
    return change, change == _tags(nodes.number)[:, None]


@inlined
def _add(a: int, b: int) -> int:
    return a + b - _PRIME if a + b >= _PRIME else a + b


@inlined
def _times(a: int, b: int) -> int:
    high, low = simd.wide_product(a, b)  # 2⁶¹ ≡ 1
    return _add(np.int64(high << 3 | low >> 61), np.int64(low) & _PRIME)


@inlined
def _random(a: int, b: int) -> int:
    """A fixed pseudo-random residue, not zero, for two numbers below 2³²."""
    x = np.uint64(a << 32 | b) + np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)):
        x = (x ^ x >> np.uint64(30)) * multiplier
    return np.int64((x ^ x >> np.uint64(31)) >> np.uint64(4)) + 1


@kernel
def _tags(number: Ints) -> Ints:
    """The value that a free unknown takes in the null vector."""
    tags = np.empty(len(number), np.int64)
    for k in range(len(number)):
        tags[k] = _random(number[k], number[k])
    return tags


@kernel
def _model_rows(
    form: Ints, start: Ints, node: Ints, positive: Mask, number: Ints, is_switch: Mask
) -> Ints:
    """A voltage reads x[a]. A flow or injection reads Σ y[a, k] (x[k] − x[a])."""
    rows = np.ones(len(node), np.int64)
    for s in range(len(form)):
        if form[s] > VOLTAGE:
            a, total = number[node[start[s]]], 0
            for k in range(start[s] + 1, start[s + 1]):
                y = _random(min(a, number[node[k]]), max(a, number[node[k]]))
                rows[k] = _PRIME - y if is_switch[node[k]] and not positive[k] else y
                total = _add(total, rows[k])
            rows[start[s]] = _add(_PRIME - total, 0)
    return rows


@kernel
def _assemble(
    first_site: int,
    start: Ints,
    entry: Ints,
    column: Ints,
    block: Ints,
    rows: Ints,
    speaks: Mask,
    area: int,
    matrix: Ints,
) -> None:
    pair = 0
    for s in range(len(start) - 1):
        weight = _random(2**31 + area, s)
        for k in range(start[s], start[s + 1]):
            weighted = _times(weight, rows[entry[k]])
            for earlier in range(start[s], k + 1):
                product = _times(weighted, rows[entry[earlier]])
                for c in range(2):
                    if speaks[first_site + s, c]:
                        matrix[block[pair], c] = _add(matrix[block[pair], c], product)
                pair += 1


@inlined
def _reciprocal(a: int) -> int:
    """a^(p − 2), by Fermat's little theorem; zero for zero."""
    result = a
    for bit in range(59, -1, -1):
        result = _times(result, result)
        if bit != 1:
            result = _times(result, a)
    return result


@kernel
def _factor(
    eliminated: int,
    start: Ints,
    row: Ints,
    left_start: Ints,
    left_block: Ints,
    left_end: Ints,
    matrix: Ints,
) -> None:
    """A = M D⁻¹ Mᵀ for each unknown of a node apart, with D⁻¹ stored on the diagonal."""
    work = np.zeros((len(start) - 1, 2), np.int64)
    inverse_at_end = np.zeros((len(row) + 1, 2), np.int64)
    for j in range(len(start) - 1):
        for q in range(left_start[j], left_start[j + 1]):
            p, end = left_block[q], left_end[q]
            for c in range(2):
                if matrix[p, c]:
                    scale = _times(matrix[p, c], inverse_at_end[end, c])
                    for below in range(p, end):
                        work[row[below], c] = _add(
                            work[row[below], c], _times(matrix[below, c], scale)
                        )
        for c in range(2):
            for p in range(start[j], start[j + 1]):
                matrix[p, c] = _add(matrix[p, c], _PRIME - work[row[p], c]) % _PRIME
                work[row[p], c] = 0
            if j < eliminated:
                matrix[start[j], c] = _reciprocal(matrix[start[j], c])
                inverse_at_end[start[j + 1], c] = matrix[start[j], c]


@kernel
def _backward(eliminated: int, start: Ints, row: Ints, number: Ints, matrix: Ints, x: Ints) -> None:
    for j in range(eliminated - 1, -1, -1):
        for c in range(2):
            total = 0
            for p in range(start[j] + 1, start[j + 1]):
                if x[row[p], c]:
                    total = _add(total, _times(matrix[p, c], x[row[p], c]))
            inverse = matrix[start[j], c]
            x[j, c] = _times(_PRIME - total, inverse) if inverse else _random(number[j], number[j])
