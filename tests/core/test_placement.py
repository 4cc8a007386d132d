"""Critical meters and meters to add, against trying it out."""

import dataclasses

import numpy as np
import pytest
from circuits import PMU, SCADA, make_grid, read, some_state, with_branches, with_buses
from hypothesis import given
from hypothesis import strategies as st
from random_cases import examples, random_case, seeds

from distlav import estimate
from distlav.core.verdicts import BusStatus
from distlav.grid.topology import Topology
from distlav.meters.readings import join
from distlav.observability.placement import coverage

metering = st.sampled_from([SCADA, "vm p q p q", f"{SCADA} {PMU}"])


def cover(grid, readings, zero_injections=False):
    return coverage(grid, readings, zero_injections)


def completed(readings, additions):
    ones = np.ones(len(additions))
    return join([readings, dataclasses.replace(additions, value=ones, sigma=ones)])


@examples(60)
@given(seeds, metering, st.sampled_from([0, 0.1, 0.2, 0.4]), st.booleans())
def test_the_meters_to_add_restore_observability(seed, types, share, switched):
    grid, _, readings = random_case(seed, types, share, most=25)
    if switched:
        grid = with_branches(grid, slice(0, None, 4), impedance=0, tap=1)
        grid = with_buses(grid, slice(1, None, 3), passive=True)
    before = cover(grid, readings, switched)
    live = Topology.of(grid).node >= 0
    after = cover(grid, completed(readings, before.additions), switched)
    assert (after.observable == live).all() and not len(after.additions)
    if (before.observable == live).all():
        assert not len(before.additions)


def test_injections_between_pieces_spare_new_meters():
    grid = make_grid(7, [(k, k + 1) for k in range(6)])
    readings = read(grid, some_state(7), "vm:1 p:2,3,4,5,6 q:2,3,4,5,6")
    found = cover(grid, readings)
    assert found.observable.sum() == 1 and not found.used[1:].any()
    assert len(found.additions) == 2  # 13 unknowns less 11 meters


@examples(12)
@given(seeds, metering, st.sampled_from([0.15, 0.3]))
def test_just_the_critical_meters_cannot_be_spared(seed, types, share):
    grid, _, readings = random_case(seed, types, share, most=9, whole=True)
    readings = completed(readings, cover(grid, readings).additions)
    everyone = np.arange(len(readings))
    needed = [not cover(grid, readings.select(everyone != k)).observable.all() for k in everyone]
    assert cover(grid, readings).critical.tolist() == needed


@pytest.mark.filterwarnings("ignore:.*no bus is observable")
@examples(25)
@given(seeds, metering, st.sampled_from([0.2, 0.3, 0.5]))
def test_an_estimate_gets_right_just_the_buses_that_are_called_observable(seed, types, share):
    grid, truth, readings = random_case(seed, types, share)
    result, found = estimate(grid, readings, areas=2), cover(grid, readings)
    assert (found.observable == (result.buses.status <= BusStatus.DOUBTFUL)).all()
    trusted = result.buses.status == BusStatus.OK
    np.testing.assert_allclose(abs(result.voltage[trusted]), abs(truth[trusted]), atol=1e-7)
