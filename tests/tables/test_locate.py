import dataclasses

import numpy as np

from distlav.core.arrays import texts
from distlav.meters.locate import NOT_FOUND, Locator


def test_buses_are_found_as_spreadsheets_leave_their_ids(grid):
    found = Locator(grid).buses(["12", "12.0", "12,0", "1.2e+01", "SÜD", "Su\u0308d", "3", "12.5"])
    assert found.position.tolist() == [2, 2, 2, 2, 3, 3, NOT_FOUND, NOT_FOUND]
    assert "no bus '3'" in found.explain(6)[0]


def test_an_id_that_may_be_in_thousands_is_not_guessed(grid):
    assert Locator(grid).buses(["12.000", "12,000"]).failed.all()


def test_the_bus_picks_the_winding(grid):
    found = Locator(grid).branches(np.array([1, 2, 3, 0]), ["T"] * 4)
    assert found.position.tolist() == [2, 3, 4, NOT_FOUND]
    assert "joins buses 2 and 12 and Süd, and has no end at bus 1" in found.explain(3)[0]


def test_to_bus_reaches_across_a_star_point(grid):
    found = Locator(grid).branches_between(np.array([1, 3, 2, 0]), np.array([3, 2, 4, 2]))
    assert found.position.tolist() == [2, 4, 5, NOT_FOUND]
    assert "no branch joins buses 1 and 12" in found.explain(3)[0]


def test_parallel_branches_count_from_one_without_circuit_ids(grid):
    bus, to_bus = np.array([0, 1, 0, 0]), np.array([1, 0, 1, 1])
    found = Locator(grid).branches_between(bus, to_bus, ["1", "2.0", "", "3"])
    assert found.position.tolist() == [0, 1, NOT_FOUND, NOT_FOUND]
    assert "2 parallel branches" in found.explain(2)[0]


def test_the_grids_own_circuit_ids_come_first(grid):
    branches = dataclasses.replace(grid.branches, circuit=texts(["BL", "1", "1", "1", "1", "1"]))
    locator = Locator(dataclasses.replace(grid, branches=branches))
    found = locator.branches_between(np.zeros(3, int), np.ones(3, int), ["bl", "1", "2"])
    assert found.position.tolist() == [0, 1, NOT_FOUND]
