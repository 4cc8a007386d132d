"""Rows against the circuit's own equations."""

import numpy as np
import pytest
from circuits import PMU, SCADA, ideal, jacobian, make_grid, read, some_state
from hypothesis import given
from random_cases import Cut, examples, random_case, scattered, seeds

from distlav.meters.readings import AT_BUS, Kind
from distlav.meters.sites import Role


def dense_jacobian(cut, blocks, buses):
    sites = cut.shard.sites
    rows = np.zeros((len(sites), buses, 2, 2))
    site = np.repeat(np.arange(len(sites)), sites.lengths)
    rows[site, cut.bus[sites.node]] = blocks.reshape(-1, 2, 2)
    return rows.transpose(0, 2, 1, 3).reshape(len(sites), 2, -1)


@examples(25)
@given(seeds)
def test_rows_read_what_the_circuit_gives(seed):
    grid, _, readings = random_case(seed, f"{SCADA} {PMU} p qt", share=0.8)
    elsewhere = some_state(len(grid.buses), seed + 1) * np.exp(2j)
    cut = Cut(grid, readings)
    out, _ = cut.evaluate(elsewhere)
    error = out - cut.in_slots(ideal(grid, readings, elsewhere) * readings.scale)
    is_angle = cut.in_slots(np.isin(readings.kind, (Kind.VA, Kind.IA))) > 0
    error[is_angle] = np.angle(np.exp(1j * error[is_angle]))
    assert abs(error[cut.live]).max() < 1e-11
    assert (abs(out - cut.value)[is_angle] <= np.pi).all()


@examples(10)
@given(seeds)
def test_every_meter_has_one_slot(seed):
    grid, _, readings = random_case(seed, f"{SCADA} {PMU} p p qt", share=0.7, whole=True)
    meter = Cut(grid, readings).meter
    assert sorted(meter[meter >= 0]) == list(range(len(readings)))


def test_a_site_knows_its_role_though_a_leafs_injection_has_the_row_of_a_flow():
    grid = make_grid(3, [(0, 1), (1, 2)])
    readings = read(grid, some_state(3), f"{SCADA} {PMU}")
    cut = Cut(grid, readings, scattered(grid, 2, 0))
    at_bus = np.where(readings.kind <= Kind.VA, Role.VOLTAGE, Role.INJECTION)
    role = np.where(readings.branch == AT_BUS, at_bus, Role.FLOW)
    np.testing.assert_array_equal(cut.shard.sites.role, role[cut.meter[:, 0]])
    assert set(cut.shard.sites.role[cut.shard.sites.lengths == 2]) == {Role.INJECTION, Role.FLOW}


@examples(5)
@given(seeds)
def test_jacobians_match_the_circuits_finite_differences(seed):
    grid, truth, readings = random_case(seed, f"{SCADA} {PMU}", share=0.8, most=8)
    cut = Cut(grid, readings)
    expected = jacobian(grid, readings, truth) * readings.scale[:, None]
    found = dense_jacobian(cut, cut.evaluate(truth)[1], len(truth))
    np.testing.assert_allclose(found[cut.live], expected[cut.meter[cut.live]], 1e-5, 1e-6)


def test_a_current_resolved_along_its_reading_has_the_right_jacobian():
    grid, truth, readings = random_case(1, "imf iaf", most=8, whole=True)
    cut, state = Cut(grid, readings), some_state(len(truth), 2)
    found = dense_jacobian(cut, cut.evaluate(state, 0.3)[1], len(truth))
    for column, step in enumerate(1e-6 * np.kron(np.eye(len(truth)), [[1], [1j]])):
        ahead, behind = (cut.evaluate(state * np.exp(s), 0.3)[0] for s in (step, -step))
        np.testing.assert_allclose(found[..., column], (ahead - behind) / 2e-6, atol=1e-6)
    np.testing.assert_allclose(cut.evaluate(truth, 0.3)[0], cut.value, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_norms_are_those_of_the_dense_hermitian_forms(seed):
    grid, truth, readings = random_case(seed, "p q pf qf pt qt", most=7, whole=True)
    units = np.eye(len(truth), dtype=complex)

    def entry(a, b):  # of H, from h(v) = vᴴ H v by polarisation
        turns = 1j ** np.arange(4)
        return sum(ideal(grid, readings, a + t * b) * readings.scale / t for t in turns) / 4

    forms = np.array([[entry(a, b) for b in units] for a in units]).transpose(2, 0, 1)
    cut = Cut(grid, readings)
    np.testing.assert_allclose(cut.shard.sites.norm, cut.in_slots(np.linalg.norm(forms, 2, (1, 2))))
