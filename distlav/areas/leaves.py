"""The order of the areas as leaves of the tree that joins their matrices."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from distlav.core.arrays import Ints


def leaf_order(ties: sp.csr_array) -> Ints:
    """Order the areas so that halving the list, again and again, cuts few ties."""

    def arrange(areas: Ints) -> list[int]:
        if len(areas) <= 2:
            return sorted(areas.tolist())
        areas, half = np.sort(areas), len(areas) // 2
        between = ties[areas][:, areas].toarray()
        fiedler = scipy.linalg.eigh(csgraph.laplacian(between), subset_by_index=(1, 1))[1][:, 0]
        # METIS numbers its areas by bisection, which is hard to beat. Other partitions need help.
        orders = np.arange(len(areas)), np.argsort(fiedler.round(9), stable=True)
        order = min(orders, key=lambda order: between[order[:half]][:, order[half:]].sum())
        return arrange(areas[order[:half]]) + arrange(areas[order[half:]])

    return np.array(arrange(np.arange(ties.shape[0])))
