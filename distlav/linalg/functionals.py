"""Variances of sums over many nodes, whose covariances the selected inverse does not hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.core.lookup import places_among
from distlav.linalg import cholesky
from distlav.linalg.gain import Gain
from distlav.linalg.tree import Front, Link, Run
from distlav.parallel.world import World


class Functionals(NamedTuple):
    """Sparse linear functions g of the unknowns, as a list of terms."""

    total: int
    which: Ints  # the function that a term belongs to
    node: Ints  # in the whole grid
    area: Ints  # that owns the node
    gradient: Floats  # (terms, 2)


def functional_variances(world: World, gain: Gain, functionals: Functionals) -> Floats:
    """gᵀ G⁻¹ g = ‖L⁻¹ g‖², which involves only the fronts above g's own areas. Collective."""
    variance = np.zeros(functionals.total)
    arrived: dict[Front, list[tuple[Link, Floats]]] = {front: [] for front in gain.tree.fronts}

    def terms_in(run: Run) -> Ints:
        return np.flatnonzero((functionals.area >= run[0]) & (functionals.area < run[1]))

    def present(run: Run) -> Ints:
        return np.unique(functionals.which[terms_in(run)])

    def forward(front: Front) -> Floats:
        here, eliminated = present(front.run), front.pattern.eliminated
        x = np.zeros((len(here), len(front.number), 2))
        for link, rest in arrived[front]:
            x[np.searchsorted(here, present(link.child))[:, None], link.columns] += rest
        if front.run[1] - front.run[0] == 1:  # an area
            terms = terms_in(front.run)
            column = places_among(front.number, functionals.node[terms])
            place = np.searchsorted(here, functionals.which[terms]), column
            np.add.at(x, place, functionals.gradient[terms])
        for vector in x:
            cholesky.forward(*front.pattern[:3], gain.blocks[front], vector)
        variance[here] += (x[:, :eliminated] ** 2).sum(axis=(1, 2))
        return np.ascontiguousarray(x[:, eliminated:])

    gain.tree.climb(
        forward,
        lambda front, link, rest: arrived[front].append((link, rest)),
        lambda link: np.empty((len(present(link.child)), len(link.columns), 2)),
    )
    return world.total(variance)
