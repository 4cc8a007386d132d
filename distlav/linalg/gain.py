"""The gain matrix G = JᵀWJ of all areas together: factor, solve, variances."""

from __future__ import annotations

import numpy as np

from distlav.areas.shard import Shard
from distlav.arrays import Floats, Ints, Mask
from distlav.linalg import cholesky, products
from distlav.linalg.blocks import add_blocks, empty_blocks, take_blocks
from distlav.linalg.inverse import inverse_offsets, invert
from distlav.linalg.stencil import plant
from distlav.linalg.tree import Front, Link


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
        self.blocks = {front: empty_blocks(len(front.pattern.row)) for front in fronts}
        self._x = {front: np.zeros((len(front.number), 2)) for front in fronts}
        self._work = empty_blocks(max((len(front.number) for front in fronts), default=0))
        self._work.fill(0)
        self._offsets: dict[Front, Ints] = {}
        self.pin(np.zeros((shard.size, 2), bool))

    def pin(self, pinned: Mask) -> None:
        """Hold some unknowns fixed from the next factorisation on. `pinned` is (nodes, 2)."""
        self.pinned = pinned
        self._pins = [np.flatnonzero(pinned.take(leaf.node, axis=0)) for leaf in self.leaves]

    def factor(self, jacobian: Floats, weight: Floats) -> None:
        """`jacobian` must stay as it is until the variances have been taken."""
        blocks, self.jacobian = self.blocks, jacobian
        for matrix in blocks.values():
            matrix.fill(0)
        for (front, _, stencil), pins in zip(self.leaves, self._pins, strict=True):
            products.assemble(*stencil, jacobian, weight, blocks[front])
            products.stiffen(front.pattern.start, pins, self._ridge, blocks[front])
        self.factorisations += 1

        def eliminate(front: Front) -> Floats:
            cholesky.factor(*front.pattern, blocks[front], self._work)
            return blocks[front][front.boundary_blocks]

        def absorb(front: Front, link: Link, schur: Floats) -> None:
            add_blocks(blocks[front], link.blocks, link.mirrored, schur)

        self.tree.climb(eliminate, absorb, lambda link: np.empty((len(link.blocks), 4)))

    def solve(self, jacobian: Floats, force: Floats) -> Floats:
        """G⁻¹ Jᵀ force, with the last factor, at each node that a counted site touches."""
        x, blocks = self._x, self.blocks
        for vector in x.values():
            vector.fill(0)
        for front, _, stencil in self.leaves:
            products.project(*stencil[:-1], jacobian, force, x[front])

        def forward(front: Front) -> Floats:
            cholesky.forward(*front.pattern[:3], blocks[front], x[front])
            return x[front][front.boundary_columns]

        def absorb(front: Front, link: Link, rest: Floats) -> None:
            x[front][link.columns] += rest

        self.tree.climb(forward, absorb, lambda link: np.empty((len(link.columns), 2)))
        self.tree.descend(
            lambda front: x[front][front.boundary_columns],
            lambda front: cholesky.backward(*front.pattern[:3], blocks[front], x[front]),
            lambda front, link: x[front][link.columns],
        )
        solution = np.zeros(self._size, complex)
        for front, node, _ in self.leaves:
            solution[node] = x[front].view(complex)[:, 0]
        return solution.view(float).reshape(-1, 2)

    def variances(self) -> tuple[Floats, Floats]:
        """With the last factor, the diagonals of G⁻¹ by node and of J G⁻¹ Jᵀ by counted slot."""
        blocks = self.blocks
        inverse = {front: empty_blocks(len(b)) for front, b in blocks.items()}
        if not self._offsets:
            self._offsets = {f: inverse_offsets(*f.pattern[:3]) for f in blocks}
        self.tree.descend(
            lambda front: inverse[front][front.boundary_blocks],
            lambda front: invert(
                *front.pattern[:3], self._offsets[front], blocks[front], inverse[front]
            ),
            lambda front, link: take_blocks(inverse[front], link.blocks, link.mirrored),
        )
        of_nodes, of_slots = np.zeros((self._size, 2)), np.zeros((self._sites, 2))
        for front, node, stencil in self.leaves:
            of_nodes[node] = inverse[front][front.pattern.start[:-1], ::3]
            products.propagate(*stencil, self.jacobian, inverse[front], of_slots)
        return np.maximum(of_nodes, 0), of_slots
