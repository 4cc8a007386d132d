"""What all of power-grid-model's branches with two ends have in common."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.grid.model import Branches
from distlav.io.assembly import BASE_MVA, as_limit
from distlav.io.power_grid_model.dataset import Components, Dataset

BASE_VA = BASE_MVA * 1e6


def ends(dataset: Dataset, branches: Components) -> tuple[Ints, Ints]:
    return dataset.node_of(branches, "from_node"), dataset.node_of(branches, "to_node")


def pi_sections(
    dataset: Dataset,
    branches: Components,
    rated: Floats,
    ohms: Complexes | Floats,
    siemens: Complexes | Floats,
    tap: ArrayLike = 1,
) -> Branches:
    """Branches whose impedance and total shunt admittance are as the `to` side sees them."""
    f, t = ends(dataset, branches)
    base_ohms = rated[t] ** 2 / BASE_VA
    is_line = branches.name.endswith("line")
    rating = (
        np.sqrt(3) * rated[t] * branches.optional("i_n") if is_line else branches.optional("sn")
    )
    return Branches.build(
        branches.id,
        f,
        t,
        ohms / base_ohms,
        shunt_from=siemens * base_ohms / 2,
        shunt_to=siemens * base_ohms / 2,
        tap=tap,
        closed_from=branches.status("from_status"),
        closed_to=branches.status("to_status"),
        transformer=(branches.name == "transformer")
        | (np.asarray(tap) != 1)
        | (rated[f] != rated[t]),
        rating_from=as_limit(rating / BASE_VA),
        rated_by_current=is_line,
    )
