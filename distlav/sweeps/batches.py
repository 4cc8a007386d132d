"""The stochastic prox-linear update, on meters stored in colour order.

For a meter with gradient g = 2Hv and residual r, on data normalised by ‖H‖₂, the update is

    v ← v + clip(r / ‖g‖², ±μ) g.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np

from distlav.core import simd
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel, threaded_kernel
from distlav.meters.rows import CURRENT, POWER, VOLTAGE, SiteRows
from distlav.meters.sites import starts_of
from distlav.parallel.shard import Shard
from distlav.sweeps.colouring import colour_meters
from distlav.sweeps.packs import Packs, load_readings, pack_rows
from distlav.sweeps.terms import update_by_terms

_PACKS_PER_THREAD = 256  # fewer are done before another thread has woken up


class Singles(NamedTuple):
    """Angles, currents and sites with terms, which are few and go one by one."""

    of_colour: Ints
    slot: Ints
    rows: SiteRows  # of all the shard's sites
    norm: Floats


class Batches:
    """A shard's meters in conflict-free mini-batches. Each area has colours of its own."""

    def __init__(self, shard: Shard) -> None:
        sites = self._sites = shard.sites
        self._filled = shard.filled
        colour = np.full(shard.filled.shape, -1, np.int32)
        colour[shard.filled] = colour_meters(sites, self.slot >> 1)
        of_areas = [colour[rows] for rows in shard.site_slices]
        self.colours = np.array([part.max(initial=-1) + 1 for part in of_areas], np.int64)
        self.first_colour = starts_of(self.colours)
        for part, first in zip(of_areas[1:], self.first_colour[1:].tolist(), strict=False):
            part[part >= 0] += first
        self.colour, total = colour[shard.filled], self.first_colour[-1]

        alone = (sites.form == CURRENT) | (sites.terms > 0)
        single = np.flatnonzero(np.c_[alone, alone | (sites.form == VOLTAGE)] & shard.filled)
        single = single[np.argsort(colour.take(single), stable=True)]
        of_colour = starts_of(np.bincount(colour.take(single), minlength=total))
        self._singles = Singles(of_colour, single, sites.rows, sites.norm)
        colour.put(single, -1)
        self._packs, self._lanes = pack_rows(sites, colour, total, shard.size)
        self._value: Floats = np.zeros((0, 2))
        self._weight: Floats = self._value
        self._voltage = np.ones(shard.size + 1, complex)

    @property
    def slot(self) -> Ints:
        """Of each meter, in the order of `colour`."""
        return np.flatnonzero(self._filled)

    def load(self, value: Floats, weight: Floats) -> None:
        """Take a snapshot. A meter's step is μ times its weight, so 0 leaves it out."""
        if len(self._singles.slot):  # the packs keep copies of their own
            self._value, self._weight = value, weight
        sites = self._sites
        load_readings(self._lanes, sites.form, sites.norm, value, weight, self._packs.data)

    def sweep(self, voltage: Complexes, colours: Ints, steps: Floats, threads: int = 1) -> None:
        """Apply the given colours in turn, each with its step μ."""
        self._voltage[:-1] = voltage
        arguments = self._packs, self._singles, self._value, self._weight, colours, steps
        if threads > 1:
            numba.set_num_threads(threads)
            _sweep_in_threads(*arguments, self._voltage, threads)
        else:
            _sweep(*arguments, self._voltage)
        voltage[:] = self._voltage[:-1]


@inlined
def _gather(v: Complexes, node: Ints, row: int) -> tuple[Any, Any]:
    k = np.uint64(row)
    a, b = simd.load_pairs(v, node[k, 0], node[k, 2]), simd.load_pairs(v, node[k, 1], node[k, 3])
    return simd.even_lanes(a, b), simd.odd_lanes(a, b)


@inlined
def _scatter(v: Complexes, node: Ints, row: int, re: Any, im: Any) -> None:
    k = np.uint64(row)
    simd.store_pairs(v, node[k, 0], node[k, 2], simd.even_lanes(re, im))
    simd.store_pairs(v, node[k, 1], node[k, 3], simd.odd_lanes(re, im))


@inlined
def _times(c: Floats, row: int, re: Any, im: Any, to_re: Any, to_im: Any) -> tuple[Any, Any]:
    """to + c[row] x"""
    c_re, c_im, fused = simd.load(c, 2 * row), simd.load(c, 2 * row + 1), simd.multiply_add
    return fused(c_re, re, to_re - c_im * im), fused(c_re, im, fused(c_im, re, to_im))


@inlined
def _conjugate_times(
    c: Floats, row: int, re: Any, im: Any, to_re: Any, to_im: Any
) -> tuple[Any, Any]:
    """to + conj(c[row]) x"""
    c_re, c_im, fused = simd.load(c, 2 * row), simd.load(c, 2 * row + 1), simd.multiply_add
    return fused(c_re, re, fused(c_im, im, to_re)), fused(c_re, im, to_im - c_im * re)


@inlined
def _aim(
    node: Ints, c: Floats, data: Floats, pack: int, top: int, length: int, v: Complexes
) -> Any:
    """r / ‖g‖², then v[a], g[a] and the last node's voltage."""
    fused, zero = simd.multiply_add, simd.vector(0.0)
    a_re, a_im = _gather(v, node, top)
    i_re, i_im = _times(c, top, a_re, a_im, zero, zero)
    re, im = zero, zero
    for row in range(top + 1, top + length):  # i = c · v
        re, im = _gather(v, node, row)
        i_re, i_im = _times(c, row, re, im, i_re, i_im)
    # g[k] = conj(c[k]) v[a], plus i at k = a
    g_re, g_im = _conjugate_times(c, top, a_re, a_im, i_re, i_im)
    size = fused(fused(a_re, a_re, a_im * a_im), simd.load(data, 3 * pack + 2), simd.vector(1e-300))
    size = fused(g_re, g_re, fused(g_im, g_im, size))
    residual = simd.load(data, 3 * pack) - fused(a_re, i_re, a_im * i_im)
    return residual / size, a_re, a_im, g_re, g_im, re, im


@inlined
def _apply(
    aim: Any, node: Ints, c: Floats, limit: Any, top: int, length: int, v: Complexes
) -> None:
    unclipped, a_re, a_im, g_re, g_im, re, im = aim
    t, fused = simd.clip(unclipped, limit), simd.multiply_add
    for row in range(top + 1, top + length):
        if length > 2:
            re, im = _gather(v, node, row)
        new_re, new_im = _conjugate_times(c, row, t * a_re, t * a_im, re, im)
        _scatter(v, node, row, new_re, new_im)
    _scatter(v, node, top, fused(t, g_re, a_re), fused(t, g_im, a_im))


@inlined
def _update_run(packs: Packs, first: int, end: int, length: int, step: float, v: Complexes) -> None:
    """Packs of one length, or with `length` 0 of any. The next is aimed while one divides."""
    start, node, c, data = packs.start, packs.node, packs.coefficient, packs.data
    if first == end:
        return
    top, rows = start[first], length or start[first + 1] - start[first]
    aim = _aim(node, c, data, first, top, rows, v)
    for pack in range(first, end - 1):
        next_rows = length or start[np.uint64(pack + 2)] - top - rows
        next_aim = _aim(node, c, data, pack + 1, top + rows, next_rows, v)
        _apply(aim, node, c, simd.vector(step) * simd.load(data, 3 * pack + 1), top, rows, v)
        aim, top, rows = next_aim, top + rows, next_rows
    _apply(aim, node, c, simd.vector(step) * simd.load(data, 3 * end - 2), top, rows, v)


@inlined
def _update_packs(packs: Packs, first: int, end: int, step: float, v: Complexes) -> None:
    """Long rows come first. A constant length unrolls the loops, and keeps buses in registers."""
    start, two_bus = packs.start, first
    while two_bus < end and start[two_bus + 1] - start[two_bus] > 2:
        two_bus += 1
    one_bus = two_bus + (start[end] - start[two_bus]) - (end - two_bus)
    _update_run(packs, first, two_bus, 0, step, v)
    _update_run(packs, two_bus, one_bus, 2, step, v)
    _update_run(packs, one_bus, end, 1, step, v)


@lean_kernel
def _update_singles(
    singles: Singles, value: Floats, weight: Floats, colour: int, step: float, v: Complexes
) -> None:
    """A phasor reads Re(conj(u) (c · v)) for a unit phasor u, so that g = u conj(c) / ‖c‖."""
    form, terms, start, node, c, _ = singles.rows
    for meter in range(singles.of_colour[colour], singles.of_colour[colour + 1]):
        s, slot = divmod(singles.slot[meter], 2)
        if terms[s] and (form[s] == POWER or slot == 0):
            if weight[s, slot] > 0 and singles.norm[s, slot] > 0:
                limit = step * weight[s, slot] / singles.norm[s, slot]
                update_by_terms(singles.rows, s, slot, value[s, slot], limit, v)
            continue
        phasor, size = 0j, 0.0
        for k in range(start[s], start[s + 1]):
            phasor += c[k] * v[node[k]]
            size += c[k].real ** 2 + c[k].imag ** 2
        if weight[s, slot] == 0 or size == 0:
            continue
        # A whole phasor is resolved along its measured angle, a lone magnitude along its own.
        angle = value[s, 1] if weight[s, 1] > 0 else np.arctan2(phasor.imag, phasor.real)
        unit = complex(np.cos(angle), np.sin(angle)) * (1j if slot else 1)
        residual = (0.0 if slot else value[s, 0]) - (unit.conjugate() * phasor).real
        limit = step * weight[s, slot]
        t = min(max(residual / np.sqrt(size), -limit), limit) / np.sqrt(size)
        for k in range(start[s], start[s + 1]):
            v[node[k]] += t * unit * c[k].conjugate()


@lean_kernel
def _sweep(
    packs: Packs,
    singles: Singles,
    value: Floats,
    weight: Floats,
    colours: Ints,
    steps: Floats,
    v: Complexes,
) -> None:
    for turn, colour in enumerate(colours):
        _update_packs(packs, packs.of_colour[colour], packs.of_colour[colour + 1], steps[turn], v)
        if len(singles.slot):
            _update_singles(singles, value, weight, colour, steps[turn], v)


@threaded_kernel
def _update_packs_in_threads(
    packs: Packs, first: int, end: int, step: float, v: Complexes, threads: int
) -> None:
    count = end - first
    for k in numba.prange(threads):
        share = np.int64(k)
        _update_packs(
            packs, first + count * share // threads, first + count * (share + 1) // threads, step, v
        )


@kernel
def _sweep_in_threads(
    packs: Packs,
    singles: Singles,
    value: Floats,
    weight: Floats,
    colours: Ints,
    steps: Floats,
    v: Complexes,
    threads: int,
) -> None:
    for turn, colour in enumerate(colours):
        first, end = packs.of_colour[colour], packs.of_colour[colour + 1]
        if end - first >= 2 * _PACKS_PER_THREAD:
            busy = min(threads, (end - first) // _PACKS_PER_THREAD)
            _update_packs_in_threads(packs, first, end, steps[turn], v, busy)
        else:
            _update_packs(packs, first, end, steps[turn], v)
        _update_singles(singles, value, weight, colour, steps[turn], v)
