"""What callers hand to an estimator, and what they do to it afterwards."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from circuits import ieee14, make_grid, read, some_state
from hypothesis import given
from hypothesis import strategies as st
from random_cases import Cut, examples, random_grid, scattered, seeds
from ranks import WORLD, solve, together

from distlav import DistlavError, DistlavWarning, Estimator, estimate
from distlav.grid.islands import Islands
from distlav.grid.topology import Topology


@pytest.fixture
def case():
    grid, truth = ieee14()
    return grid, truth, read(grid, truth, noise=1)


def test_threads_that_share_an_estimator_each_get_their_own_answer(case):
    grid, _, readings = case
    estimator, states = Estimator(grid, readings, areas=2), [some_state(14, k) for k in range(40)]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(estimator.solve, [read(grid, state).value for state in states])
    np.testing.assert_allclose([result.voltage for result in results], states, atol=1e-7)


def test_a_callback_that_solves_is_refused_and_the_estimator_lives_on(case):
    estimator = Estimator(case[0], case[2])
    with pytest.raises(DistlavError, match="callback"):
        estimator.solve(callback=lambda iteration: estimator.solve())
    assert copy.deepcopy(estimator).solve().converged


def used(estimator, *values, **more):
    return estimator.solve(*values, **more).case.readings


def test_values_go_by_id_in_a_series_or_a_mapping_and_a_mask_is_honoured(case):
    grid, _, readings = case
    estimator, expected = Estimator(grid, readings), readings.value.copy()
    by_id = pd.Series(readings.value, readings.id).sample(frac=1, random_state=0)
    np.testing.assert_array_equal(used(estimator, by_id).value, expected)
    expected[3], hidden = np.nan, np.arange(len(expected)) == 3
    for values in (
        by_id.drop(readings.id[3]),
        by_id.drop(readings.id[3]).to_dict(),
        by_id.astype("Float64").mask(by_id.index == readings.id[3]),
        np.ma.array(readings.value, mask=hidden),
    ):
        np.testing.assert_array_equal(used(estimator, values).value, expected)
    sigma = used(estimator, sigmas={readings.id[3]: 0.5}).sigma
    np.testing.assert_array_equal(sigma, np.where(hidden, 0.5, readings.sigma))


def test_a_tables_row_numbers_are_not_taken_for_ids(case):
    grid, _, readings = case
    numbered = readings.__class__(**readings.columns())  # its ids count from 1
    estimator, size = Estimator(grid, numbered), len(readings)
    for first in (0, 5):
        values = pd.Series(readings.value, range(first, first + size))
        np.testing.assert_array_equal(used(estimator, values).value, readings.value)
    backwards = pd.Series(readings.value, range(1, size + 1))[::-1]
    np.testing.assert_array_equal(used(estimator, backwards).value, readings.value)
    with pytest.warns(DistlavWarning, match="holds no ids"):
        used(estimator, pd.Series(readings.value, range(size)[::-1]))


@pytest.mark.parametrize(
    ("values", "message"),
    [({"vm:99": 1.0}, "vm:99, but there is no such id"), (pd.Series(1.0, ["vm:1"] * 2), "two")],
)
def test_unknown_and_repeated_ids_are_refused(case, values, message):
    with pytest.raises(DistlavError, match=message):
        Estimator(case[0], case[2]).solve(values)


def test_a_start_may_go_by_bus_id(case):
    grid, truth, readings = case
    start = pd.Series(truth, grid.buses.id)[::-1]
    found, expected = (estimate(grid, readings, start=s) for s in (start, truth))
    assert found.summary.warm_start and (found.voltage == expected.voltage).all()


def test_later_edits_leave_an_earlier_result_as_it_was(case):
    grid, _, readings = case
    result = Estimator(grid, readings).solve()
    before = result.to_dataframes()
    before = {name: table.copy() for name, table in before.items()}
    readings.value[:], readings.sigma[:], grid.branches.impedance[:] = 0, 1, 1j
    for name, table in result.to_dataframes().items():
        pd.testing.assert_frame_equal(table, before[name])


def test_a_cases_name_stands_for_its_grid(case):
    assert (estimate("case14", case[2]).voltage == estimate(case[0], case[2]).voltage).all()


@pytest.mark.parametrize(
    ("column", "where", "value", "keeps_pattern"),
    [
        ("impedance", [0, 7, 12], 0.02 + 0.3j, True),
        ("tap", 7, 1.03 * np.exp(0.2j), True),
        ("closed_to", [2, 6], False, True),
        ("closed_from", [7, 8, 9], False, True),  # two islands
        ("closed_from", 13, False, False),  # a bus is cut off
        ("impedance", [6, 9], 0, False),  # buses merge
    ],
)
def test_an_edit_in_place_gives_the_result_of_a_new_estimator(
    case, column, where, value, keeps_pattern
):
    grid, truth, readings = case
    partition = scattered(grid, 3, 1)
    estimator = Estimator(grid, readings, comm=WORLD.comm, partition=partition)
    first, gain = estimator.solve(interchange=True), estimator._solver.workspace.gain
    original = getattr(grid.branches, column)[where].copy()
    getattr(grid.branches, column)[where] = value
    edited = readings.with_values(read(grid, truth, noise=1).value)
    found = WORLD.broadcast(estimator.solve(edited.value, interchange=True))
    expected = solve(grid, edited, partition=partition)
    for name, table in expected.to_dataframes().items():
        pd.testing.assert_frame_equal(found.to_dataframes()[name], table, check_exact=True)
    assert (estimator._solver.workspace.gain is gain) == keeps_pattern

    getattr(grid.branches, column)[where] = original
    together(np.testing.assert_array_equal, estimator.solve().voltage, first.voltage)


@examples(20)
@given(seeds, st.integers(1, 7))
def test_areas_find_the_islands_references_and_no_load_angles_of_the_whole(seed, areas):
    """On a forest, where no loop leaves the angles a choice."""
    rng, mesh = np.random.default_rng(seed), random_grid(seed, most=25).branches
    size = mesh.to_bus.max() + 1
    flags = {"reference": rng.random(size) < 0.15, "regulated": rng.random(size) < 0.3}
    grid = make_grid(
        size,
        np.c_[mesh.from_bus, mesh.to_bus][: size - 1],
        buses=flags | {"stored_voltage": np.exp(1j * rng.uniform(-3, 3, size))},
        tap=np.exp(1j * rng.uniform(-2, 2, size - 1)),
        closed_to=rng.random(size - 1) > 0.2,
    )
    cut = Cut(grid, read(grid, some_state(size)), scattered(grid, areas, seed), WORLD)
    whole, nodes = Topology.of(grid), cut.shard.nodes
    node = whole.node[cut.bus]
    expected = np.exp(1j * Islands.of(grid, whole.node >= 0).no_load_angles(grid))[cut.bus]
    together(np.testing.assert_allclose, nodes.no_load_phasor, expected)
    is_reference = np.isin(cut.bus, whole.reference_bus)
    together(np.testing.assert_array_equal, nodes.is_reference, is_reference)
    pairs = np.concatenate(WORLD.all_gather(np.c_[nodes.island, whole.island[node]]))
    assert len(np.unique(pairs, axis=0)) == len(set(pairs[:, 0])) == len(whole.reference_bus)
