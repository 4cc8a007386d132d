"""Which unknowns the meters leave free, decided in exact arithmetic.

Rounded pivots cannot tell a weak path from none on a large grid. So the decoupled linear model,
with random admittances and weights, is factorised modulo the prime 2⁶¹ − 1, where a pivot is zero
or it is not. The chance of a wrong answer is about the number of buses over that prime.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.kernels import kernel
from distlav.core.modular import PRIME, add, reciprocals, scramble, times
from distlav.linalg.gain import Gain
from distlav.linalg.tree import Front, Link
from distlav.meters.sites import POWER, VOLTAGE
from distlav.observability.chains import untouched_if_chained
from distlav.parallel.shard import Shard


def null_vector(shard: Shard, gain: Gain, used: Mask, pinned: Mask) -> tuple[Ints, Mask]:
    """A random change of the unknowns that no used meter sees, and a set to pin. Collective.

    All but `used` are (nodes, 2): magnitude, angle. An unknown is determined if the change is zero
    there, and two have a determined difference if it is equal. Pinning the set determines all.
    """
    sites, nodes = shard.sites, shard.nodes
    rows = model_rows(shard)
    # P speaks of angles and Q of magnitudes; other sites list magnitude first, as the unknowns do.
    speaks = np.where((sites.form == POWER)[:, None], used[:, ::-1], used)
    if (free := untouched_if_chained(shard, rows != 0, speaks, pinned)) is not None:
        return free * _tags(nodes.number)[:, None], free
    matrix = {front: np.zeros((len(front.pattern.row), 2), np.int64) for front in gain.tree.fronts}
    x = {front: np.zeros((len(front.number), 2), np.int64) for front in gain.tree.fronts}
    for front, node, stencil in gain.leaves:
        matrix[front][front.pattern.start[:-1]] = pinned[node]
        _drop_implied(*stencil, rows, len(front.pattern.row), speaks)
        assemble_model(*stencil, rows, speaks, front.run[0], matrix[front])

    def eliminate(front: Front) -> Ints:
        factor_model(*front.pattern[:3], matrix[front])
        return matrix[front][front.boundary_blocks]

    def absorb(front: Front, link: Link, schur: Ints) -> None:
        _add_at(matrix[front], link.blocks, schur)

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


@kernel
def _add_at(matrix: Ints, places: Ints, schur: Ints) -> None:
    for k, place in enumerate(places):
        for c in range(2):
            matrix[place, c] = add(matrix[place, c], schur[k, c])


@kernel
def _tags(number: Ints) -> Ints:
    """The value that a free unknown takes in the null vector."""
    tags = np.empty(len(number), np.int64)
    for k in range(len(number)):
        tags[k] = scramble(number[k], number[k])
    return tags


def model_rows(shard: Shard) -> Ints:
    """A voltage reads x[a]. A flow or injection reads Σ y[a, k] (x[k] − x[a])."""
    sites, nodes = shard.sites, shard.nodes
    negative = nodes.is_switch[sites.node] & ~(sites.coefficient.imag > 0)
    linked = sites.linked & sites.direct  # mutual coupling is too weak to count
    return _model_rows(sites.form, sites.start, sites.node, linked, negative, nodes.number)


@kernel
def _model_rows(
    form: Ints, start: Ints, node: Ints, linked: Mask, negative: Mask, number: Ints
) -> Ints:
    rows = np.zeros(len(node), np.int64)
    for s in range(len(form)):
        rows[start[s]] = 1
        if form[s] > VOLTAGE:
            a, total = number[node[start[s]]], 0
            for k in range(start[s] + 1, start[s + 1]):
                y = scramble(min(a, number[node[k]]), max(a, number[node[k]]))
                rows[k] = (PRIME - y if negative[k] else y) * linked[k]
                total = add(total, rows[k])
            rows[start[s]] = add(PRIME - total, 0)
    return rows


@kernel
def _drop_implied(
    first_site: int,
    start: Ints,
    entry: Ints,
    column: Ints,
    block: Ints,
    rows: Ints,
    blocks: int,
    speaks: Mask,
) -> None:
    """Silence each injection whose flows are all metered. Most of the factor then stays zero."""
    metered = np.zeros((blocks, 2), np.bool_)
    for long_rows in range(2):
        pair = 0
        for s in range(len(start) - 1):
            first, length = np.int64(start[s]), start[s + 1] - np.int64(start[s])
            anchor, ends = 0, 0
            for k in range(length):
                anchor = k if entry[first + k] < entry[first + anchor] else anchor
                ends += rows[entry[first + k]] != 0
            for c in range(2 * (ends > 2 if long_rows else ends == 2)):
                implied = True
                for k in range(length):
                    if k != anchor and rows[entry[first + k]]:
                        high, low = max(k, anchor), min(k, anchor)
                        between = block[pair + high * (high + 1) // 2 + low]
                        implied &= metered[between, c]
                        metered[between, c] |= speaks[first_site + s, c] and not long_rows
                speaks[first_site + s, c] &= not (implied and long_rows)
            pair += length * (length + 1) // 2


@kernel
def assemble_model(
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
        if not (speaks[first_site + s, 0] or speaks[first_site + s, 1]):
            length = start[s + 1] - np.int64(start[s])
            pair += length * (length + 1) // 2
            continue
        weight = scramble(2**31 + area, s)
        for k in range(start[s], start[s + 1]):
            weighted = times(weight, rows[entry[k]])
            for earlier in range(start[s], k + 1):
                product = times(weighted, rows[entry[earlier]])
                for c in range(2):
                    if speaks[first_site + s, c]:
                        matrix[block[pair], c] = add(matrix[block[pair], c], product)
                pair += 1


@kernel
def factor_model(eliminated: int, start: Ints, row: Ints, matrix: Ints) -> None:
    """A = M D⁻¹ Mᵀ for each unknown of a node apart, with D⁻¹ stored on the diagonal."""
    left_start, left_block, left_end = _blocks_by_row(start, row, eliminated)
    work = np.zeros((len(start) - 1, 2), np.int64)
    inverse_at_end = np.zeros((len(row) + 1, 2), np.int64)
    for j in range(len(start) - 1):
        for q in range(left_start[j], left_start[j + 1]):
            p, end = left_block[q], left_end[q]
            for c in range(2):
                if matrix[p, c]:
                    scale = times(matrix[p, c], inverse_at_end[end, c])
                    for below in range(p, end):
                        entry = matrix[below, c]
                        if entry:
                            work[row[below], c] = add(work[row[below], c], times(entry, scale))
        for c in range(2):
            for p in range(start[j], start[j + 1]):
                matrix[p, c] = add(matrix[p, c], PRIME - work[row[p], c])
                work[row[p], c] = 0
        if j < eliminated:
            inverses = reciprocals(matrix[start[j], 0], matrix[start[j], 1])
            for c in range(2):
                matrix[start[j], c] = inverse_at_end[start[j + 1], c] = inverses[c]


@kernel
def _backward(eliminated: int, start: Ints, row: Ints, number: Ints, matrix: Ints, x: Ints) -> None:
    for j in range(eliminated - 1, -1, -1):
        for c in range(2):
            total = 0
            for p in range(start[j] + 1, start[j + 1]):
                if x[row[p], c]:
                    total = add(total, times(matrix[p, c], x[row[p], c]))
            inverse = matrix[start[j], c]
            x[j, c] = times(PRIME - total, inverse) if inverse else scramble(number[j], number[j])


@kernel
def _blocks_by_row(start: Ints, row: Ints, eliminated: int) -> tuple[Ints, Ints, Ints]:
    """Row by row, the blocks left of the diagonal in eliminated columns, and where those end."""
    left_start = np.zeros(len(start), np.uint32)
    for j in range(eliminated):
        for p in range(start[j] + 1, start[j + 1]):
            left_start[row[p] + 1] += 1
    for i in range(len(start) - 1):
        left_start[i + 1] += left_start[i]
    block, end = np.empty(left_start[-1], np.uint32), np.empty(left_start[-1], np.uint32)
    free = left_start[1:].copy()
    for j in range(eliminated - 1, -1, -1):
        for p in range(start[j] + 1, start[j + 1]):
            free[row[p]] -= 1
            block[free[row[p]]], end[free[row[p]]] = p, start[j + 1]
    return left_start, block, end
