"""Sites: all that a solver knows of the meters. `rows.py` says what each one reads.

Whatever is known for each meter is an array of shape (sites, 2).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.meters.rows import CURRENT, MAGNITUDE, POWER, VOLTAGE, SiteRows, evaluate_range, norms

__all__ = ["CURRENT", "MAGNITUDE", "POWER", "VOLTAGE", "Role", "Sites", "ranges", "starts_of"]


class Role(IntEnum):
    """Where in the grid a site's quantity is taken."""

    VOLTAGE = 0
    INJECTION = 1
    FLOW = 2
    ASSUMPTION = 3  # no meter: something that is held at zero, such as a source's unbalance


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
    role: Ints  # of Role
    terms: Ints  # how many it has in `factors`; 0 where d is a unit row
    start: Ints  # site s has the entries start[s] to start[s + 1]
    node: Ints  # of each entry
    coefficient: Complexes  # c; of a total, that of its first term
    direct: Mask  # of each entry: not there by mutual coupling alone
    factors: Complexes  # (entries, most terms, 2): d and c

    @classmethod
    def build(
        cls,
        form: Ints,
        role: Ints,
        lengths: Ints,
        node: Ints,
        coefficient: Complexes,
        *,
        direct: Mask | None = None,
        factors: Complexes | None = None,
    ) -> Sites:
        """A site has as many terms as it has rows d in `factors` that are not zero."""
        start = starts_of(lengths).astype(np.uint32)
        if factors is None or not len(form):
            terms, factors = 0 * form, np.zeros((len(node), 0, 2), complex)
        else:
            terms = np.logical_or.reduceat(factors[:, :, 0] != 0, start[:-1]).sum(axis=1)
        form, role, terms = (column.astype(np.uint8) for column in (form, role, terms))
        direct = np.ones(len(node), bool) if direct is None else direct
        return cls(form, role, terms, start, node.astype(np.uint32), coefficient, direct, factors)

    @classmethod
    def concatenate(cls, parts: Sequence[Sites]) -> Sites:
        """Several sets of sites one after another, with their nodes' numbers as they are."""
        if len(parts) == 1:
            return parts[0]
        plain = ("form", "role", "terms", "node", "coefficient", "direct")
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in plain}
        start = starts_of(np.concatenate([part.lengths for part in parts])).astype(np.uint32)
        factors = np.zeros((start[-1], max(p.factors.shape[1] for p in parts), 2), complex)
        for part, first in zip(parts, np.cumsum([0, *(len(p.node) for p in parts)]), strict=False):
            factors[first : first + len(part.node), : part.factors.shape[1]] = part.factors
        return cls(**columns, start=start, factors=factors)

    @cached_property
    def rows(self) -> SiteRows:
        return SiteRows(
            self.form, self.terms, self.start, self.node, self.coefficient, self.factors
        )

    def __len__(self) -> int:
        return len(self.form)

    @property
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

    @cached_property
    def phasors(self) -> Ints:
        """The sites whose second slot is an angle."""
        return np.flatnonzero((self.form == VOLTAGE) | (self.form == CURRENT))

    @cached_property
    def is_flow(self) -> Mask:
        return self.role == Role.FLOW.value

    @cached_property
    def is_injection(self) -> Mask:
        return self.role == Role.INJECTION.value

    @cached_property
    def assumptions(self) -> Ints:
        return np.flatnonzero(self.role == Role.ASSUMPTION)

    @cached_property
    def linked(self) -> Mask:
        """The entries that are not zero. The pattern also keeps those of open branches."""
        return (self.coefficient != 0) | self.factors.any(axis=(1, 2))

    @cached_property
    def idle(self) -> Ints:
        """The sites that read nothing while some branch stays open. They take no part."""
        if self.linked.all():
            return np.zeros(0, np.int64)
        reading = np.logical_or.reduceat(self.linked, self.start[:-1])
        return np.flatnonzero(~reading & (self.lengths > 1))

    def select(self, which: Ints) -> Sites:
        which = np.asarray(which, np.int64)
        entries = select_entries(
            self.start, self.node, self.coefficient, self.direct, self.factors, which
        )
        return Sites(self.form[which], self.role[which], self.terms[which], *entries)

    @cached_property
    def norm(self) -> Floats:
        """How strongly each slot depends on the voltages: ‖H‖₂ for a power, else ‖c‖."""
        return norms(self.rows)

    def evaluate(
        self, voltage: Complexes, value: Floats, linear: Floats, out: Floats, jacobian: Floats
    ) -> None:
        """Write what each slot would read into `out`, and a 2×2 block an entry into `jacobian`.

        A block's rows are the slots; its columns are log |v| and arg v of the entry's node. An
        angle is given within π of its reading in `value`. A current with `linear` > 0 is resolved
        along and across its measured angle, as if of that size, which stays smooth at zero.
        """
        evaluate_range(self.rows, 0, len(self), voltage, value, linear, out, jacobian)

    def touching(self, marked_nodes: Mask) -> Mask:
        """The sites with an entry at a marked node."""
        return _touching(self.start, self.node, marked_nodes)

    def reached_by(self, which: Ints, size: int) -> Mask:
        """The nodes at which some sites have entries."""
        return _reached_by(self.start, self.node, np.asarray(which, np.int64), size)

    def largest(self, of_node: np.ndarray) -> np.ndarray:
        """For each site, the largest value among its nodes."""
        return np.maximum.reduceat(of_node.take(self.node), self.start[:-1])

    def add_to_nodes(self, amount: Ints | Mask, size: int) -> Ints:
        """For each node, the total amount of the sites that touch it."""
        return _add_to_nodes(self.start, self.node, amount.astype(np.int64), size)


@kernel
def select_entries(
    start: Ints, node: Ints, coefficient: Complexes, direct: Mask, factors: Complexes, which: Ints
) -> tuple[Ints, Ints, Complexes, Mask, Complexes]:
    new_start, total = np.zeros(len(which) + 1, np.uint32), 0
    for k, s in enumerate(which):
        total += start[s + 1] - np.int64(start[s])
        new_start[k + 1] = total
    new_node, new_coefficient = np.empty(total, np.uint32), np.empty(total, np.complex128)
    new_direct = np.empty(total, np.bool_)
    new_factors = np.empty((total, factors.shape[1], 2), np.complex128)
    place = np.uint64(0)
    for s in which:
        for k in range(start[s], start[s + 1]):
            simd.keep_rolled()
            new_node[place], new_coefficient[place] = node[k], coefficient[k]
            new_direct[place] = direct[k]
            for term in range(factors.shape[1]):
                for side in range(2):
                    new_factors[place, term, side] = factors[k, term, side]
            place += np.uint64(1)
    return new_start, new_node, new_coefficient, new_direct, new_factors


@kernel
def _touching(start: Ints, node: Ints, marked: Mask) -> Mask:
    passed, touching = np.zeros(len(node) + 1, np.uint32), np.empty(len(start) - 1, np.bool_)
    for k in range(len(node)):  # a running count, so that no branch depends on a row's length
        passed[k + 1] = passed[k] + marked[node[k]]
    for s in range(len(touching)):
        touching[s] = passed[start[s + 1]] != passed[start[s]]
    return touching


@kernel
def _reached_by(start: Ints, node: Ints, which: Ints, size: int) -> Mask:
    reached = np.zeros(size, np.bool_)
    for s in which:
        for k in range(start[s], start[s + 1]):
            reached[node[k]] = True
    return reached


@kernel
def _add_to_nodes(start: Ints, node: Ints, amount: Ints, size: int) -> Ints:
    total = np.zeros(size, np.int64)
    for s in range(len(amount)):
        if amount[s]:
            for k in range(start[s], start[s + 1]):
                total[node[k]] += amount[s]
    return total
