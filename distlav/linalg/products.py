"""Products with the Jacobian J of an area's sites. Each kernel takes a `Stencil` first."""

from __future__ import annotations

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.linalg.blocks import Block, add_product, look_ahead

# On the diagonal alone, a huge number removes an unknown without harming the condition.
_PIN = 1e100


@inlined
def _by_slot(values: Floats, site: int) -> Block:
    """A site's two values, each along its slot's row of a block."""
    return simd.top_row_doubled(simd.load_pairs(values, site, site))


@inlined
def _look_ahead(matrix: Floats, block: Ints, pair: int) -> None:
    """Most sites have three blocks."""
    for k in range(3):
        look_ahead(matrix, block, np.int64(pair) + k)


@inlined
def _add_transposed_product(matrix: Floats, place: int, a: Block, b: Block) -> None:
    """matrix[place] += Aᵀ B"""
    total = simd.load(matrix, place)
    total = simd.multiply_add(simd.top_row_doubled(a), simd.top_row_twice(b), total)
    total = simd.multiply_add(simd.bottom_row_doubled(a), simd.bottom_row_twice(b), total)
    simd.store(matrix, place, total)


@lean_kernel
def assemble(
    first_site: int,
    start: Ints,
    entry: Ints,
    column: Ints,
    block: Ints,
    jacobian: Floats,
    weight: Floats,
    force: Floats,
    matrix: Floats,
    x: Floats,
) -> None:
    """G_kl += J_kᵀ W J_l for each pair of a site's entries, and `project` in the same pass."""
    pair, one = np.uint64(0), np.uint64(1)
    for s in range(len(start) - 1):
        w, f, first = _by_slot(weight, first_site + s), _by_slot(force, first_site + s), start[s]
        if start[s + 1] == first + one + one:  # most sites are on a branch
            _look_ahead(matrix, block, pair)
            a, b = simd.load(jacobian, entry[first]), simd.load(jacobian, entry[first + one])
            _add_transposed_product(matrix, block[pair], w * a, a)
            _add_transposed_product(matrix, block[pair + one], w * b, a)
            _add_transposed_product(matrix, block[pair + one + one], w * b, b)
            simd.add_rows_to_pair(x, column[first], f * a)
            simd.add_rows_to_pair(x, column[first + one], f * b)
            pair += np.uint64(3)
            continue
        for k in range(first, start[s + 1]):
            simd.keep_rolled()
            own = simd.load(jacobian, entry[k])
            simd.add_rows_to_pair(x, column[k], f * own)
            weighted = w * own
            for earlier in range(first, k + one):
                simd.keep_rolled()
                other = simd.load(jacobian, entry[earlier])
                look_ahead(matrix, block, np.int64(pair))
                _add_transposed_product(matrix, block[pair], weighted, other)
                pair += one


@lean_kernel
def add_springs(
    first_site: int,
    start: Ints,
    entry: Ints,
    column: Ints,
    block: Ints,
    jacobian: Floats,
    stiffness: Floats,
    matrix: Floats,
) -> None:
    """Add c (δ[a] − δ[k])² for each entry k of a site h that sits at a.

    The site has two stiffnesses. The first is c for magnitudes and angles alike. The second, times
    ‖∂h/∂ arg v[k]‖, adds to it for the angles.
    """
    pair = 0
    for s in range(len(start) - 1):
        first, length = np.int64(start[s]), start[s + 1] - np.int64(start[s])
        plain, bent = stiffness[first_site + s, 0], stiffness[first_site + s, 1]
        a, tied = 0, length if plain or bent else 0
        for k in range(tied):  # a site's own node has its first entry
            a = k if entry[first + k] < entry[first + a] else a
        for k in range(tied):
            if k != a:
                p, q = jacobian[entry[first + k], 1], jacobian[entry[first + k], 3]
                angular = plain + bent * np.sqrt(p * p + q * q)
                _stiffen_block(matrix, block[pair + a * (a + 3) // 2], plain, angular)
                _stiffen_block(matrix, block[pair + k * (k + 3) // 2], plain, angular)
                between = max(a, k) * (max(a, k) + 1) // 2 + min(a, k)
                _stiffen_block(matrix, block[pair + between], -plain, -angular)
        pair += length * (length + 1) // 2


@inlined
def _stiffen_block(matrix: Floats, place: int, of_size: float, of_angle: float) -> None:
    matrix[place, 0] += of_size
    matrix[place, 3] += of_angle


@kernel
def stiffen(start: Ints, pins: Ints, ridge: float, matrix: Floats) -> None:
    for unknown in pins:
        matrix[start[unknown // 2], 3 * (unknown % 2)] = _PIN
    for diagonal in start[: len(start) - 1 if ridge else 0]:
        matrix[diagonal, 0] *= 1 + ridge
        matrix[diagonal, 3] *= 1 + ridge


@lean_kernel
def project(
    first_site: int,
    start: Ints,
    entry: Ints,
    column: Ints,
    jacobian: Floats,
    force: Floats,
    x: Floats,
) -> None:
    """x += Jᵀ force"""
    for s in range(len(start) - 1):
        site = np.uint64(first_site + s)
        if (force[site, 0] == 0) & (force[site, 1] == 0):  # screening pushes at few meters
            continue
        f = _by_slot(force, site)
        for k in range(start[s], start[s + 1]):
            simd.keep_rolled()
            simd.add_rows_to_pair(x, column[k], f * simd.load(jacobian, entry[k]))


@lean_kernel
def propagate(
    first_site: int,
    start: Ints,
    entry: Ints,
    column: Ints,
    block: Ints,
    jacobian: Floats,
    inverse: Floats,
    variance: Floats,
) -> None:
    """variance = diag Σ_kl J_k Z_kl J_lᵀ"""
    zero, pair, one = simd.vector(0.0), np.uint64(0), np.uint64(1)
    for s in range(len(start) - 1):
        total, first = zero, start[s]
        if start[s + 1] == first + one + one:
            _look_ahead(inverse, block, pair)
            a, b = simd.load(jacobian, entry[first]), simd.load(jacobian, entry[first + one])
            total = a * add_product(zero, a, simd.load(inverse, block[pair]))
            row = add_product(zero, a + a, simd.load(inverse, block[pair + one]))
            row = add_product(row, b, simd.load(inverse, block[pair + one + one]))
            total, pair = simd.multiply_add(row, b, total), pair + np.uint64(3)
        else:
            for k in range(first, start[s + 1]):
                simd.keep_rolled()
                own, row = simd.load(jacobian, entry[k]), zero
                for earlier in range(first, k):  # Σ_l J_l Z_klᵀ, which counts twice
                    simd.keep_rolled()
                    other = simd.load(jacobian, entry[earlier])
                    look_ahead(inverse, block, np.int64(pair))
                    row = row + add_product(zero, other, simd.load(inverse, block[pair]))
                    pair += one
                look_ahead(inverse, block, np.int64(pair))
                row = add_product(row + row, own, simd.load(inverse, block[pair]))
                total, pair = simd.multiply_add(row, own, total), pair + one
        total, site = total + simd.swap_columns(total), np.uint64(first_site + s)
        variance[site, 0] = max(simd.lane(total, 0), 0.0)
        variance[site, 1] = max(simd.lane(total, 2), 0.0)


@kernel
def along(start: Ints, node: Ints, jacobian: Floats, change: Floats) -> Floats:
    """J δ"""
    moved = np.empty((len(start) - 1, 2))
    set_along(start, node, jacobian, change, moved)
    return moved


@lean_kernel
def set_along(start: Ints, node: Ints, jacobian: Floats, change: Floats, moved: Floats) -> None:
    for s in range(len(moved)):
        total = simd.vector(0.0)
        for k in range(start[s], start[s + 1]):
            simd.keep_rolled()
            pair = simd.load_pairs(change, node[k], node[k])
            total = simd.multiply_add(simd.load(jacobian, k), pair, total)
        total = total + simd.swap_columns(total)
        moved[s, 0], moved[s, 1] = simd.lane(total, 0), simd.lane(total, 2)


@kernel
def along_slots(start: Ints, node: Ints, jacobian: Floats, change: Floats, slots: Ints) -> Floats:
    """J δ at some slots."""
    moved = np.empty(len(slots))
    for m, slot in enumerate(slots):
        s, total = np.uint64(slot >> 1), simd.vector(0.0)
        for k in range(start[s], start[s + np.uint64(1)]):
            simd.keep_rolled()
            pair = simd.load_pairs(change, node[k], node[k])
            total = simd.multiply_add(simd.load(jacobian, k), pair, total)
        total = total + simd.swap_columns(total)
        moved[m] = simd.lane(total, 2) if slot & 1 else simd.lane(total, 0)
    return moved
