"""What a shard knows of the branches, stations and devices behind its rows."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import SCADA, make_grid, read, some_state, with_branches
from hypothesis import given
from hypothesis import strategies as st
from random_cases import Cut, examples, random_case, scattered, seeds
from ranks import WORLD, solve, together

from distlav import Partition
from distlav.core.arrays import texts

MODEL = ("impedance", "shunt_from", "shunt_to", "tap")


def changed(grid, seed):
    """Some branches have other parameters, and some are open at one end or at both."""
    rng, branches = np.random.default_rng([seed, 3]), grid.branches
    size = len(branches)
    columns = {
        name: getattr(branches, name) * np.where(rng.random(size) < 0.3, 1.04 + 0.01j, 1)
        for name in MODEL
    }
    closed_from, closed_to = rng.random((2, size)) > 0.15
    columns |= {"closed_from": closed_from, "closed_to": closed_to}
    columns["reverse_impedance"] = columns["impedance"]
    return replace(grid, branches=replace(branches, **columns)), columns


@examples(15)
@given(seeds, st.integers(1, 6))
def test_other_branch_rows_give_the_readings_of_the_other_grid(seed, areas):
    grid, truth, readings = random_case(seed, f"{SCADA} imf imt", whole=True)
    cut = Cut(grid, readings, scattered(grid, areas, seed), WORLD)
    other, columns = changed(grid, seed)
    rows = cut.shard.equipment.branches
    place = cut.keys.branches(rows.key)
    rows = replace(rows, **{name: column[place] for name, column in columns.items()})
    cut.shard = cut.shard.with_branches(rows)

    expected = cut.in_slots(read(other, truth, f"{SCADA} imf imt").value * readings.scale)
    filled = cut.shard.filled  # of guests too
    together(np.testing.assert_allclose, cut.evaluate(truth)[0][filled], expected[filled], 0, 1e-11)


def test_opening_parallel_lines_leaves_true_zeros():
    grid = make_grid(3, [(0, 1), (0, 1), (1, 2)], [0.1j, 0.01 + 0.7j, 0.3j])
    cut = Cut(grid, read(grid, some_state(3), "p"))
    rows, sites = cut.shard.equipment.branches, cut.shard.sites
    opened = cut.shard.with_branches(replace(rows, closed_to=np.array([False, False, True])))
    anchor, bus = np.repeat(cut.bus[sites.anchor], sites.lengths), cut.bus[sites.node]
    assert opened.sites.coefficient[anchor + bus == 1].tolist() == [0, 0]


def of_meters(cut, of_slots, size):
    """Each meter's entry, from whichever rank counts it."""
    whole = np.full(size, -9)
    for meters, entries in WORLD.all_gather((cut.meter[cut.live], of_slots[cut.live])):
        whole[meters] = entries
    return whole


def chain(**buses):
    """0 - 1 = 2 = 3 - 4 = 5, where = is a transformer, in the areas 0 0 1 2 2 0."""
    ends = [(k, k + 1) for k in range(5)]
    grid = make_grid(6, ends, buses=buses, transformer=[False, True, True, False, True])
    return grid, read(grid, some_state(6), "vm"), Partition(np.r_[0, 0, 1, 2, 2, 0], texts("abc"))


def test_a_station_straddles_borders_and_its_key_is_that_of_one_of_its_buses():
    grid, readings, partition = chain()
    cut = Cut(grid, readings, partition, WORLD)
    equipment = cut.shard.equipment
    bus = of_meters(cut, np.c_[equipment.bus, equipment.bus], 6)
    assert cut.keys.buses(bus).tolist() == [0, 1, 2, 3, 4, 5]
    assert cut.keys.buses(of_meters(cut, equipment.station, 6)).tolist() == [0, 1, 1, 1, 5, 5]
    assert (of_meters(cut, equipment.device, 6) == bus).all()


def test_named_stations_come_before_transformers():
    grid, readings, partition = chain(station=["A", "A", "B", "B", "B", ""])
    cut = Cut(grid, readings, partition, WORLD)
    station = of_meters(cut, cut.shard.equipment.station, 6)
    assert cut.keys.buses(station).tolist() == [0, 0, 5, 5, 5, 5]


def test_devices_come_before_stations():
    grid, readings, partition = chain()
    readings = replace(readings, device=texts(["x", "y", "y", "", "z", "x"]))
    cut = Cut(grid, readings, partition, WORLD)
    equipment = cut.shard.equipment
    device, station = (of_meters(cut, keys, 6) for keys in (equipment.device, equipment.station))
    assert cut.keys.meters(device).tolist() == [0, 1, 1, 3, 4, 0]
    assert cut.keys.buses(station).tolist() == [-1, -1, -1, 1, -1, -1]
    assert (station == device).tolist() == [True, True, True, False, True, True]


def test_a_zero_injection_is_marked_as_one():
    grid = make_grid(3, [(0, 1), (1, 2)], buses={"internal": [0, 1, 0], "passive": [0, 1, 0]})
    cut = Cut(grid, read(grid, some_state(3), "vm pf"))
    equipment = cut.shard.equipment
    assert cut.keys.buses(equipment.bus[equipment.zero_injection]).tolist() == [1]


def test_closing_a_branch_that_the_grid_has_open_changes_only_coefficients():
    grid, truth, readings = random_case(3, whole=True)
    opened = with_branches(grid, [-1, -2], closed_from=False, closed_to=False)
    cut = Cut(opened, readings, scattered(grid, 3, 0), WORLD)
    on_them = readings.branch >= len(grid.branches) - 2
    assert set(np.concatenate(WORLD.all_gather(cut.meter[cut.shard.sites.idle].ravel()))) == set(
        np.flatnonzero(on_them)
    )
    rows = cut.shard.equipment.branches
    closed = np.ones(len(rows.key), bool)
    cut.shard = cut.shard.with_branches(replace(rows, closed_from=closed, closed_to=closed))
    found, filled = cut.evaluate(truth)[0], cut.shard.filled
    together(np.testing.assert_allclose, found[filled], cut.value[filled], 0, 1e-11)


@pytest.mark.parametrize("method", ["robust", "wls", "minibatch", "shgm", "deterministic"])
def test_an_open_branch_makes_nothing_observable(method):
    """Bus 4 hangs on bus 3 unmetered, and on bus 1 by a line that is metered but open."""
    ends = [(0, 1), (1, 2), (2, 3), (0, 3), (0, 3)]
    grid = make_grid(4, ends, closed_to=[1, 1, 1, 0, 0], shunt_from=[0, 0, 0, 0, 0.02j])
    readings = read(grid, some_state(4), "vm p:1,2 q:1,2 pf:1,2,4,5 qf:1,2,4,5")
    result = solve(grid, readings, areas=2, method=method)
    tables = result.to_dataframes()
    assert tables["buses"].status.tolist() == ["ok", "ok", "ok", "unobservable"]
    reasons = tables["measurements"].set_index("id").reason
    assert reasons[reasons != ""].to_dict() == dict.fromkeys(["pf:4", "qf:4"], "branch is open")
