"""The order of the areas as leaves of the tree that joins their matrices."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from distlav.core.arrays import Ints


def leaf_order(ties: sp.csr_array) -> Ints:
    """Order the areas so that halving the list, again and again, cuts few ties.

    A front lies with its last area. So the half with the longer border goes last, and is not sent.
    """

    def border(areas: Ints) -> int:
        return int(ties[areas].sum() - ties[areas][:, areas].sum())

    def arrange(areas: Ints) -> list[int]:
        if len(areas) <= 1:
            return areas.tolist()
        halves = _halves(ties, np.sort(areas))
        first, last = sorted(halves, key=lambda half: (len(half), border(half)))
        return arrange(first) + arrange(last)

    return np.array(arrange(np.arange(ties.shape[0])))


def _halves(ties: sp.csr_array, areas: Ints) -> tuple[Ints, Ints]:
    order, half = np.arange(len(areas)), len(areas) // 2
    if len(areas) > 2:
        between = ties[areas][:, areas].toarray()
        fiedler = scipy.linalg.eigh(csgraph.laplacian(between), subset_by_index=(1, 1))[1][:, 0]
        # METIS numbers its areas by bisection, which is hard to beat. Other partitions need help.
        orders = order, np.argsort(fiedler.round(9), stable=True)
        order = min(orders, key=lambda order: between[order[:half]][:, order[half:]].sum())
    return areas[order[:half]], areas[order[half:]]
