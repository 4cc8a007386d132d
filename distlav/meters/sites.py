"""Rows: all that a solver knows of the meters.

A site is a complex quantity that up to two meters read, made from a sparse row c whose first
entry is at the node a where the meters sit. Its two slots hold those meters:

    form        quantity            slot 0    slot 1
    MAGNITUDE   v[a]                |v|       empty
    VOLTAGE     v[a]                |v|       arg v
    POWER       v[a] conj(c · v)    P         Q
    CURRENT     c · v               |i|       arg i

Whatever is known for each meter is an array of shape (sites, 2).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import inlined, kernel

MAGNITUDE, VOLTAGE, POWER, CURRENT = range(4)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate range(starts[k], starts[k] + lengths[k]) over all k."""
    offsets = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - offsets, lengths)


def starts_of(lengths: Ints) -> Ints:
    """Where runs of the given lengths begin, followed by their total."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


@dataclass(frozen=True, eq=False)
class Sites:
    """Sparse rows. Indices are unsigned, which spares the kernels a test for negative ones."""

    form: Ints
    start: Ints  # site s has the entries start[s] to start[s + 1]
    node: Ints  # of each entry
    coefficient: Complexes

    @classmethod
    def build(cls, form: Ints, lengths: Ints, node: Ints, coefficient: Complexes) -> Sites:
        start = starts_of(lengths).astype(np.uint32)
        return cls(form.astype(np.uint8), start, node.astype(np.uint32), coefficient)

    def __len__(self) -> int:
        return len(self.form)

    @cached_property
    def lengths(self) -> Ints:
        return np.subtract(self.start[1:], self.start[:-1], dtype=np.int64)

    @cached_property
    def anchor(self) -> Ints:
        """The node where each site's meters sit."""
        return self.node[self.start[:-1]]

    @cached_property
    def voltages(self) -> Ints:
        """The sites that read a voltage."""
        return np.flatnonzero(self.form <= VOLTAGE)

    def select(self, which: Ints) -> Sites:
        which = np.asarray(which, np.int64)
        return Sites(self.form[which], *_select(self.start, self.node, self.coefficient, which))

    @cached_property
    def norm(self) -> Floats:
        """How strongly each slot depends on the voltages: ‖H‖₂ for a power, else ‖c‖."""
        return _norms(self.form, self.start, self.coefficient)

    def evaluate(
        self, voltage: Complexes, value: Floats, linear: Floats, out: Floats, jacobian: Floats
    ) -> None:
        """Write what each slot would read into `out`, and a 2×2 block an entry into `jacobian`.

        A block's rows are the slots; its columns are log |v| and arg v of the entry's node. An
        angle is given within π of its reading in `value`. A current with `linear` > 0 is resolved
        along and across its measured angle, as if of that size, which stays smooth at zero.
        """
        rows = self.form, self.start, self.node, self.coefficient
        _evaluate(*rows, voltage, value, linear, out, jacobian)

    def touching(self, marked_nodes: Mask) -> Mask:
        """The sites with an entry at a marked node."""
        return _touching(self.start, self.node, marked_nodes)

    def largest(self, of_node: np.ndarray) -> np.ndarray:
        """For each site, the largest value among its nodes."""
        return np.maximum.reduceat(of_node.take(self.node), self.start[:-1])

    def add_to_nodes(self, amount: Ints | Mask, size: int) -> Ints:
        """For each node, the total amount of the sites that touch it."""
        return _add_to_nodes(self.start, self.node, amount.astype(np.int64), size)


@kernel
def _select(
    start: Ints, node: Ints, coefficient: Complexes, which: Ints
) -> tuple[Ints, Ints, Complexes]:
    new_start, total = np.zeros(len(which) + 1, np.uint32), 0
    for k, s in enumerate(which):
        total += start[s + 1] - np.int64(start[s])
        new_start[k + 1] = total
    new_node, new_coefficient = np.empty(total, np.uint32), np.empty(total, np.complex128)
    place = np.uint64(0)
    for s in which:
        for k in range(start[s], start[s + 1]):
            simd.keep_rolled()
            new_node[place], new_coefficient[place] = node[k], coefficient[k]
            place += np.uint64(1)
    return new_start, new_node, new_coefficient


@kernel
def _norms(form: Ints, start: Ints, coefficient: Complexes) -> Floats:
    norm = np.empty((len(form), 2))
    for s in range(len(form)):
        own, rest = coefficient[start[s]], 0.0
        for k in range(start[s] + 1, start[s + 1]):
            rest += coefficient[k].real ** 2 + coefficient[k].imag ** 2
        if form[s] == POWER:
            # ‖H‖₂ = (|Re c[a]| + √((Re c[a])² + Σ_{k≠a} |c[k]|²)) / 2, with j c in place of c for Q
            norm[s, 0] = (abs(own.real) + np.sqrt(own.real**2 + rest)) / 2
            norm[s, 1] = (abs(own.imag) + np.sqrt(own.imag**2 + rest)) / 2
        else:
            norm[s, 0] = norm[s, 1] = np.sqrt(own.real**2 + own.imag**2 + rest)
    return norm


@inlined
def _set_block(jacobian: Floats, k: int, a: float, b: float, c: float, d: float) -> None:
    simd.store(jacobian, k, simd.vector(a, b, c, d))


@inlined
def _angle_near(phasor: complex, reading: float) -> float:
    turned = phasor * complex(np.cos(reading), -np.sin(reading))
    return reading + np.arctan2(turned.imag, turned.real)


@kernel
def _evaluate(
    form: Ints,
    start: Ints,
    node: Ints,
    coefficient: Complexes,
    v: Complexes,
    value: Floats,
    linear: Floats,
    out: Floats,
    jacobian: Floats,
) -> None:
    # A step is v ← v exp(δ), so dv = v δ with δ = d log|v| + j d arg v.
    for s in range(len(form)):
        first, end = start[s], start[s + 1]
        here = v[node[first]]
        if form[s] == POWER:
            # S = Σ t[k], t[k] = v[a] conj(c[k] v[k]);  dS = S δ[a] + Σ t[k] conj(δ[k])
            own = (here.real**2 + here.imag**2) * coefficient[first].conjugate()
            power = own
            for k in range(first + np.uint64(1), end):
                simd.keep_rolled()
                t = here * (coefficient[k] * v[node[k]]).conjugate()
                _set_block(jacobian, k, t.real, t.imag, t.imag, -t.real)
                power += t
            along, across = power + own, power - own
            _set_block(jacobian, first, along.real, -across.imag, along.imag, across.real)
            out[s, 0], out[s, 1] = power.real, power.imag
        elif form[s] == CURRENT:
            current = 0j
            for k in range(first, end):
                current += coefficient[k] * v[node[k]]
            size = linear[s]
            if size > 0:
                back = complex(np.cos(value[s, 1]), -np.sin(value[s, 1]))
                out[s, 0] = (current * back).real
                out[s, 1] = value[s, 1] + (current * back).imag / size
            else:
                size = max(abs(current), 1e-12)
                back = current.conjugate() * (1 / size)
                out[s, 0], out[s, 1] = abs(current), _angle_near(current, value[s, 1])
            # d|i| + j |i| d arg i = exp(−j arg i) Σ c[k] v[k] δ[k]
            for k in range(first, end):
                t = back * coefficient[k] * v[node[k]]
                _set_block(jacobian, k, t.real, -t.imag, t.imag / size, t.real / size)
        else:
            out[s, 0] = np.sqrt(here.real**2 + here.imag**2)
            out[s, 1] = _angle_near(here, value[s, 1]) if form[s] == VOLTAGE else 0.0
            _set_block(jacobian, first, out[s, 0], 0.0, 0.0, 1.0)


@kernel
def _touching(start: Ints, node: Ints, marked: Mask) -> Mask:
    touching = np.zeros(len(start) - 1, np.bool_)
    for s in range(len(touching)):
        for k in range(start[s], start[s + 1]):
            simd.keep_rolled()
            touching[s] |= marked[node[k]]
    return touching


@kernel
def _add_to_nodes(start: Ints, node: Ints, amount: Ints, size: int) -> Ints:
    total = np.zeros(size, np.int64)
    for s in range(len(amount)):
        if amount[s]:
            for k in range(start[s], start[s + 1]):
                total[node[k]] += amount[s]
    return total
