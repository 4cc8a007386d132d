"""The gain matrix G = JᵀWJ of all areas together: factor, solve, variances."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel, lean_kernel
from distlav.linalg import cholesky, products
from distlav.linalg.blocks import add_blocks, clear, empty_blocks, take_blocks
from distlav.linalg.inverse import invert
from distlav.linalg.stencil import plant
from distlav.linalg.tree import Front, Link
from distlav.parallel.shard import Shard


class Gain:
    """Unknowns come in pairs, log |v| and arg v of each node. All methods are collective.

    `jacobian` has a block for each entry of the shard's sites, as `Sites.evaluate` writes them.
    """

    def __init__(self, shard: Shard, ridge: float = 0) -> None:
        """`ridge` adds that share to the diagonal, which holds unknowns that nothing pins."""
        self.factorisations, self._ridge = 0, float(ridge)
        self.jacobian: Floats = np.zeros((0, 4))  # of the last factor
        self._size, self._sites = shard.size, len(shard.sites)
        self.tree, self.leaves = plant(shard)
        fronts = self.tree.fronts
        # Behind a front's blocks is room for its boundary's vector, so that both leave as one.
        stores = {f: empty_blocks(len(f.pattern.row) + f.boundary_size) for f in fronts}
        self.blocks = {f: store[: len(f.pattern.row)] for f, store in stores.items()}
        pairs = {f: store[f.boundary_blocks].reshape(-1, 2) for f, store in stores.items()}
        self._leaving = {f: both[: len(both) - f.boundary_size] for f, both in pairs.items()}
        self._x = {front: np.zeros((len(front.number), 2)) for front in fronts}
        self._scratch = cholesky.make_scratch(
            max((len(front.number) for front in fronts), default=0),
            max((int(np.diff(f.pattern.start).max(initial=0)) for f in fronts), default=0),
        )
        self._inverse: dict[Front, Floats] = {}
        self._inverted, self._keeps_inverse = -1, True  # the factorisation that it belongs to
        self.pin(np.zeros((shard.size, 2), bool))

    def pin(self, pinned: Mask) -> None:
        """Hold some unknowns fixed from the next factorisation on. `pinned` is (nodes, 2)."""
        self.pinned = pinned
        self._pins = [np.flatnonzero(pinned.take(leaf.node, axis=0)) for leaf in self.leaves]

    def factor(self, jacobian: Floats, weight: Floats) -> None:
        """`jacobian` must stay as it is until the variances have been taken."""
        self._factor(jacobian, weight, np.zeros(weight.shape), None)

    def solve(self, jacobian: Floats, force: Floats) -> Floats:
        """G⁻¹ Jᵀ force, with the last factor, at each node that a counted site touches."""
        for vector in self._x.values():
            clear(vector)
        for front, _, stencil in self.leaves:
            products.project(*stencil[:-1], jacobian, force, self._x[front])
        self.tree.climb(self._forward, self._absorb_rest, _room_for_rest)
        return self._backward()

    def factor_and_solve(
        self, jacobian: Floats, weight: Floats, force: Floats, springs: Floats | None = None
    ) -> Floats:
        """Both in one climb, so that the ranks wait for each other once.

        `springs` has two stiffnesses for each site, as in `products.add_springs`.
        """
        self._factor(jacobian, weight, force, springs)
        return self._backward()

    def selected_inverse(self) -> dict[Front, Floats]:
        """With the last factor, the blocks of G⁻¹ that lie in each front's pattern.

        They last until the next factor's are taken.
        """
        if self._inverted == self.factorisations:
            return self._inverse
        blocks = self.blocks
        inverse = self._inverse or {front: empty_blocks(len(b)) for front, b in blocks.items()}
        self.tree.descend(
            lambda front: inverse[front][front.boundary_blocks],
            lambda front: invert(*front.pattern.updates, blocks[front], inverse[front]),
            lambda front, link: take_blocks(inverse[front], link.blocks, link.mirrored),
        )
        if self._keeps_inverse:
            self._inverse, self._inverted = inverse, self.factorisations
        return inverse

    def spare_memory(self) -> None:
        """From now on, keep no inverse. Every rank must do the same."""
        self._inverse, self._inverted, self._keeps_inverse = {}, -1, False

    def variances(self) -> tuple[Floats, Floats]:
        """With the last factor, the diagonals of G⁻¹ by node and of J G⁻¹ Jᵀ by counted slot."""
        inverse = self.selected_inverse()
        of_nodes, of_slots = np.zeros((self._size, 2)), np.zeros((self._sites, 2))
        for front, node, stencil in self.leaves:
            _place_diagonal(front.pattern.start, inverse[front], node, of_nodes)
            products.propagate(*stencil, self.jacobian, inverse[front], of_slots)
        return of_nodes, of_slots

    def trial_variances(
        self, jacobian: Floats, weight: Floats, pinned: Mask, ridge: float
    ) -> Floats:
        """The diagonal of G⁻¹ by node, under other pins and ridge. It costs the last factor."""
        usual, self._ridge = (self.pinned, self._ridge), ridge
        self.pin(pinned)
        self.factor(jacobian, weight)
        self.pin(usual[0])
        self._ridge = usual[1]
        return self.variances()[0]

    def _factor(
        self, jacobian: Floats, weight: Floats, force: Floats, springs: Floats | None
    ) -> None:
        self.jacobian, self.factorisations = jacobian, self.factorisations + 1
        for front, matrix in self.blocks.items():
            clear(matrix)
            clear(self._x[front])
        for (front, _, stencil), pins in zip(self.leaves, self._pins, strict=True):
            matrix = self.blocks[front]
            products.assemble(*stencil, jacobian, weight, force, matrix, self._x[front])
            products.stiffen(front.pattern.start, pins, self._ridge, matrix)
            if springs is not None:
                products.add_springs(*stencil, jacobian, springs, matrix)
        self.tree.climb(self._eliminate, self._absorb, _room_for_both)

    def _eliminate(self, front: Front) -> Floats:
        """Return the Schur complement and its right-hand side, as one array of pairs."""
        x = self._x[front]
        cholesky.factor(*front.pattern, self.blocks[front], *self._scratch, x)
        both = self._leaving[front]
        both[len(both) - front.boundary_size :] = x[front.boundary_columns]
        return both

    def _absorb(self, front: Front, link: Link, both: Floats) -> None:
        _add_both(
            self.blocks[front], self._x[front], link.blocks, link.mirrored, link.columns, both
        )

    def _forward(self, front: Front) -> Floats:
        cholesky.forward(*front.pattern[:3], self.blocks[front], self._x[front])
        return self._x[front][front.boundary_columns]

    def _absorb_rest(self, front: Front, link: Link, rest: Floats) -> None:
        _add_pairs(self._x[front], link.columns, rest)

    def _backward(self) -> Floats:
        x, blocks = self._x, self.blocks
        self.tree.descend(
            lambda front: x[front][front.boundary_columns],
            lambda front: cholesky.backward(*front.pattern[:3], blocks[front], x[front]),
            lambda front, link: x[front].take(link.columns, axis=0),
        )
        solution = np.zeros((self._size, 2))
        for front, node, _ in self.leaves:
            _add_pairs(solution, node, x[front])
        return solution


def _room_for_both(link: Link) -> Floats:
    return np.empty((2 * len(link.blocks) + len(link.columns), 2))


def _room_for_rest(link: Link) -> Floats:
    return np.empty((len(link.columns), 2))


@lean_kernel
def _add_pairs(target: Floats, places: Ints, source: Floats) -> None:
    for k in range(np.uint64(len(places))):
        place = np.uint64(places[k])
        target[place, 0] += source[k, 0]
        target[place, 1] += source[k, 1]


@lean_kernel
def _add_both(
    matrix: Floats, x: Floats, places: Ints, mirrored: Mask, columns: Ints, both: Floats
) -> None:
    add_blocks(matrix, places, mirrored, both)
    _add_pairs(x, columns, both[2 * len(places) :])


@kernel
def _place_diagonal(start: Ints, inverse: Floats, node: Ints, of_nodes: Floats) -> None:
    for k, place in enumerate(node):
        of_nodes[place, 0] = max(inverse[start[k], 0], 0.0)
        of_nodes[place, 1] = max(inverse[start[k], 3], 0.0)
