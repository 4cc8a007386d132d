"""Flows and injections, above all among buses that switches join."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from distlav.grid.admittance import bus_admittance
from distlav.grid.flows import power_flows
from distlav.grid.model import Branches, Buses, Grid

UNKNOWN = complex(np.nan, np.nan)


def make_grid(size, from_bus, to_bus, impedance, shunt=0, passive=False, **columns):
    buses = Buses.build(range(size), shunt=shunt, passive=passive)
    branches = Branches.build(range(len(from_bus)), from_bus, to_bus, impedance, **columns)
    return Grid("test", 100, buses, branches)


def test_injections_match_the_admittance_matrix():
    grid = make_grid(3, [0, 1], [1, 2], 0.01 + 0.1j, shunt=0.2j, tap=[1, 0.9 + 0.1j], shunt_to=0.1j)
    voltage = np.array([1, 0.98 - 0.1j, 1.02 + 0.05j])
    flows = power_flows(grid, voltage)
    assert np.allclose(flows.injection, voltage * np.conj(bus_admittance(grid) @ voltage))
    assert np.isclose(flows.at_from[0], np.conj((1 - voltage[1]) / (0.01 + 0.1j)))


def test_an_unknown_voltage_does_not_cross_an_open_end():
    grid = make_grid(3, [0, 1], [1, 2], 0.1j, shunt_from=0.1j, closed_to=[True, False])
    flows = power_flows(grid, np.array([1, 1, UNKNOWN]))
    assert np.allclose(flows.at_from, -0.1j)
    assert flows.at_to[1] == 0
    assert np.isfinite(flows.injection).all()


def test_metered_buses_share_the_mismatch_and_each_part_stands_alone():
    grid = make_grid(3, [0, 1], [1, 2], 0, shunt=[3, 0, 0], passive=[True, False, False])
    metered = np.array([UNKNOWN, complex(1, np.nan), complex(1.8, np.nan)])
    flows = power_flows(grid, np.ones(3, complex), metered)
    assert np.allclose(flows.injection.real, [0, 1.1, 1.9])
    assert np.allclose(flows.at_to.real, [3, 1.9])
    assert np.allclose(flows.at_to.imag, [0, np.nan], equal_nan=True)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, 10**6))
def test_exactly_what_the_current_law_determines_is_filled_in(seed):
    rng = np.random.default_rng(seed)
    size, count = 9, rng.integers(1, 10)
    f = rng.integers(size, size=count)
    t = (f + rng.integers(1, size, count)) % size
    incidence = np.eye(size)[:, f] - np.eye(size)[:, t]
    through, shunt = rng.normal(size=count), rng.normal(size=size)
    injection, unknown = incidence @ through + shunt, rng.random(size) < 0.35
    free = null_space(np.hstack([incidence, -np.eye(size)[:, unknown]]))
    expected = np.where(abs(free).sum(axis=1) < 1e-9, np.r_[through, injection[unknown]], np.nan)

    grid = make_grid(size, f, t, 0, shunt=shunt)
    flows = power_flows(grid, np.ones(size, complex), np.where(unknown, UNKNOWN, injection))
    found = np.r_[flows.at_from.real, flows.injection.real[unknown]]
    assert np.allclose(found, expected, equal_nan=True)
