"""The exchange between areas, and linear algebra over them, on any number of ranks."""

import numpy as np
import pytest
import scipy.linalg
from circuits import SCADA, jacobian, make_grid, read, some_state
from hypothesis import given
from hypothesis import strategies as st
from random_cases import Cut, examples, random_case, scattered, seeds
from ranks import WORLD, solve, together

from distlav.linalg.gain import Gain
from distlav.meters.readings import Kind
from distlav.observability.nullspace import null_vector
from distlav.partition.metis import partition_grid

some_areas = st.integers(1, 9)


@examples(25)
@given(seeds, some_areas)
def test_every_ghost_receives_its_owners_value(seed, areas):
    grid, _, readings = random_case(seed, share=0.5, most=30)
    partition = scattered(grid, areas, seed)
    cut = Cut(grid, readings, partition, WORLD)
    nodes = cut.shard.nodes
    labels = np.column_stack([cut.bus, partition.area[cut.bus]])
    values = np.where(nodes.owned[:, None], labels, -1)
    cut.shard.refresh(values)
    together(np.testing.assert_array_equal, values, labels)

    copies = np.ones(len(cut.bus), int)
    cut.shard.halo.combine(WORLD, copies, np.add)
    held = np.bincount(np.concatenate(WORLD.all_gather(cut.bus)))
    together(np.testing.assert_array_equal, copies, held[cut.bus])
    owned = np.concatenate(WORLD.all_gather(cut.bus[nodes.owned]))
    assert sorted(owned) == np.flatnonzero(held).tolist()


@examples(15)
@given(seeds, some_areas)
def test_one_area_counts_each_meter_and_all_that_it_touches_hold_it(seed, areas):
    grid, truth, readings = random_case(seed, share=0.5, whole=True)
    partition = scattered(grid, areas, seed)
    cut = Cut(grid, readings, partition, WORLD)
    counted, held = (
        np.bincount(np.concatenate(WORLD.all_gather(cut.meter[slots])), minlength=len(readings))
        for slots in (cut.live, cut.shard.filled)
    )
    assert (counted == 1).all()
    touches = abs(jacobian(grid, readings, truth)).reshape(len(readings), -1, 2).sum(2) > 1e-5
    assert held.tolist() == [len(set(partition.area[buses])) for buses in touches]


def assert_matches_dense_algebra(grid, truth, readings, partition):
    rng = np.random.default_rng(0)
    weight, force = rng.uniform(0.1, 10, len(readings)), rng.normal(size=len(readings))
    rows = jacobian(grid, readings, truth) * readings.scale[:, None]
    free = np.arange(2 * len(truth)) != 1
    inverse = np.zeros((len(free), len(free)))
    inverse[np.ix_(free, free)] = scipy.linalg.inv((rows.T * weight @ rows)[np.ix_(free, free)])

    cut = Cut(grid, readings, partition, WORLD)
    gain, blocks, own = Gain(cut.shard), cut.evaluate(truth)[1], cut.shard.nodes.owned
    gain.pin(~free.reshape(-1, 2)[cut.bus])
    gain.factor(blocks, cut.in_slots(weight) * cut.live)
    solution = gain.solve(blocks, cut.in_slots(force) * cut.live)
    of_nodes, of_slots = gain.variances()
    for found, expected in (
        (solution[own], (inverse @ rows.T @ force).reshape(-1, 2)[cut.bus[own]]),
        (of_nodes[own], inverse.diagonal().reshape(-1, 2)[cut.bus[own]]),
        (of_slots[cut.live], (rows @ inverse * rows).sum(1)[cut.meter[cut.live]]),
    ):
        together(np.testing.assert_allclose, found, expected, 1e-6, 1e-8)


@examples(12)
@given(seeds, some_areas)
def test_factor_solve_and_selected_inverse_on_random_grids(seed, areas):
    grid, truth, readings = random_case(seed, f"{SCADA} va:2", most=12, whole=True)
    assert_matches_dense_algebra(grid, truth, readings, scattered(grid, areas, seed))


@pytest.mark.parametrize("areas", [1, 5, 36])
def test_factor_solve_and_selected_inverse_on_a_lattice_that_fills_in(areas):
    ends = [(k, k + 6) for k in range(30)] + [(k, k + 1) for k in range(36) if k % 6 < 5]
    grid, truth = make_grid(36, ends), some_state(36)
    readings = read(grid, truth, "vm p q")
    assert_matches_dense_algebra(grid, truth, readings, partition_grid(grid, areas))


@pytest.mark.parametrize("areas", [2, 5])
def test_sigmas_of_buses_and_interchange_match_the_dense_covariance(areas):
    grid, truth, readings = random_case(5, whole=True)
    partition = scattered(grid, areas, 0)
    result = solve(grid, readings, partition=partition)
    rows = np.delete(jacobian(grid, readings, truth), 1, axis=1) / readings.sigma[:, None]
    covariance = scipy.linalg.inv(rows.T @ rows)
    sigma = np.insert(np.sqrt(covariance.diagonal()), 1, 0).reshape(-1, 2)
    np.testing.assert_allclose(result.buses.vm_sigma, sigma[:, 0] * abs(truth), 1e-3)
    np.testing.assert_allclose(result.buses.va_sigma, sigma[:, 1], 1e-3, 1e-12)

    flows = read(grid, truth, "pf pt qf qt")
    gradients = np.delete(jacobian(grid, flows, truth), 1, axis=1) / grid.base_mva
    far = grid.branches.from_bus[flows.branch] + grid.branches.to_bus[flows.branch] - flows.bus
    here, there = partition.area[flows.bus], partition.area[far]
    pairs = {(a, b) for a, b in zip(here, there, strict=True) if a != b}
    assert set(result.case.interchange_sigma) == pairs
    for (a, b), sigmas in result.case.interchange_sigma.items():
        for kind, found in zip((Kind.P, Kind.Q), sigmas, strict=True):
            gradient = gradients[(here == a) & (there == b) & (flows.kind == kind)].sum(axis=0)
            assert found == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-3)


def decoupled_rows(grid, readings, seed):
    """The linear model of flows on random admittances, over the magnitudes and then the angles."""
    f, t, size = grid.branches.from_bus, grid.branches.to_bus, len(grid.buses)
    incidence = np.eye(size)[f] - np.eye(size)[t]
    flows = np.random.default_rng(seed).uniform(1, 2, (len(f), 1)) * incidence
    rows = np.zeros((len(readings), 2, size))
    for row, kind, bus, branch in zip(
        rows, readings.kind, readings.bus, readings.branch, strict=True
    ):
        flow = incidence[:, bus] @ flows if branch < 0 else flows[branch]
        row[int(kind in (Kind.VA, Kind.P, Kind.IA))] = (
            np.eye(size)[bus] if kind <= Kind.VA else flow
        )
    return rows


@examples(40)
@given(seeds, some_areas, st.sampled_from([0.1, 0.2, 0.35]))
def test_the_exact_null_space_matches_a_dense_one(seed, areas, share):
    grid, truth, readings = random_case(seed, f"{SCADA} p q va:2 va:3", share, whole=True)
    cut = Cut(grid, readings, scattered(grid, areas, seed), WORLD)
    own, no_pins = cut.shard.nodes.owned, np.zeros((cut.shard.size, 2), bool)
    mine = null_vector(cut.shard, Gain(cut.shard), cut.shard.filled, no_pins)
    order = np.argsort(np.concatenate(WORLD.all_gather(cut.bus[own])))
    change, free = (np.concatenate(WORLD.all_gather(array[own]))[order] for array in mine)
    for c, rows in enumerate(decoupled_rows(grid, readings, seed).transpose(1, 0, 2)):
        basis = scipy.linalg.null_space(np.vstack([rows, np.zeros(len(truth))]))
        assert free[:, c].sum() == basis.shape[1]
        assert np.linalg.matrix_rank(np.vstack([rows, np.diag(free[:, c])])) == len(truth)
        np.testing.assert_array_equal(change[:, c] == 0, np.linalg.norm(basis, axis=1) < 1e-9)
        alike = np.linalg.norm(basis - basis[:, None], axis=2) < 1e-9
        np.testing.assert_array_equal(change[:, c] == change[:, c, None], alike)
