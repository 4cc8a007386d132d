import numpy as np
import pytest

from distlav.grid.model import Branches, Buses, Grid
from distlav.io.grids import read_grid


@pytest.fixture(scope="session")
def case14():
    return read_grid("case14")


@pytest.fixture(scope="session")
def awkward():
    """A flat state, with all that can trouble a power flow.

    a ── b ═switch═ c ─┐           g ── h    an island with no reference
                  star ┼─150°─ d   i         isolated
                       └─ e ── f   j         out of service, on a branch from f
    """
    names = ["a", "b", "c", "star", "d", "e", "f", "g", "h", "i", "j"]

    def among(*chosen):
        return np.isin(names, chosen)

    buses = Buses.build(
        names,
        base_kv=110,
        shunt=0.05j * among("b"),
        load=[0, 0.3 + 0.1j, 0.2 + 0.05j, 0, 0.4 + 0.1j, 0, 0.25 + 0.1j, 0, 0.5 + 0.2j, 0, 0.1],
        generation=0.5 * among("g"),
        passive=among("star", "e", "i"),
        regulated=among("a", "g"),
        reference=among("a"),
        stored_voltage=np.where(among("a", "g"), 1.03, 1),
        in_service=~among("j"),
        internal=among("star"),
    )
    impedance = np.full(9, 0.01 + 0.05j)
    impedance[1] = 0
    tap = np.ones(9, complex)
    tap[3] = 1.02 * np.exp(1j * np.radians(150))
    branches = Branches.build(
        ["ab", "switch", "t", "t", "t", "ef", "gh", "fj", "open"],
        [0, 1, 2, 4, 5, 5, 7, 6, 0],
        [1, 2, 3, 3, 3, 6, 8, 10, 6],
        impedance,
        shunt_from=0.01j * (impedance != 0),
        shunt_to=0.01j * (impedance != 0),
        tap=tap,
        closed_to=np.arange(9) != 8,
    )
    return Grid("awkward", 100.0, buses, branches)
