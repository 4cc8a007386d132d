"""Meters on loads and generators, against a model in which each unit has a bus of its own."""

from dataclasses import replace

import numpy as np
import pytest
from ranks import solve
from substations import with_coupler

import distlav
from distlav.grid.columns import stack
from distlav.grid.injectors import Injectors
from distlav.grid.model import Branches, Buses
from distlav.meters.readings import Kind, join
from distlav.simulation import oracle

BUS = "2"  # 21.7 MW of load and 40 MW of generation
GRID = distlav.read_grid("case14")
AT = GRID.buses.position[BUS]
GRID = replace(
    GRID,
    loads=stack([GRID.loads, Injectors.build(["2x"], AT, 0.06)]),
    generators=stack([GRID.generators, Injectors.build(["spare"], AT, 0.1, in_service=False)]),
)
GRID.loads.power[GRID.loads.id == BUS] -= 0.06
SIMULATED = distlav.simulate(GRID, seed=4)
_ALL = SIMULATED.readings
OTHERS = _ALL.select(~((_ALL.bus == AT) & (_ALL.branch < 0) & (_ALL.kind == Kind.P)))
TRUE = {"load 2": 15.7, "load 2x": 6.0, "generator 2": 40.0, "load": 21.7, "generator": 40.0}
TRUE[""] = 18.3


def estimate(*rows, **settings):
    """Each row is an element, its reading's error in MW, and its sigma."""
    element, error, sigma = zip(*rows, strict=True)
    table = {
        "id": [f"u{k}" for k in range(len(rows))],
        "type": ["p"] * len(rows),
        "bus": [BUS] * len(rows),
        "element": list(element),
        "value": np.array([TRUE[name] for name in element]) + error,
        "sigma": sigma,
    }
    result = solve(GRID, join([OTHERS, distlav.read_measurements(table, GRID)]), **settings)
    return result, result.to_dataframes()["measurements"][len(OTHERS) :]


def least_squares(rows):
    """The units' powers, by dense algebra, from their meters and what the others say of the bus."""
    probe = replace(_ALL.select(_ALL.bus == AT).select([1]), kind=np.array([Kind.P], "i1"))
    probe = replace(probe, branch=np.array([-1]), value=np.array([18.3]), scale=np.array([0.01]))
    result = solve(GRID, join([OTHERS, replace(probe, sigma=np.ones(1), id=None)]))
    row = result.to_dataframes()["measurements"].iloc[-1]
    redundancy = (row.residual / row.normalised_residual) ** 2
    outside = 18.3 - row.residual / redundancy, np.sqrt((1 - redundancy) / redundancy)
    sums = {"load 2": [1, 0, 0], "load 2x": [0, 1, 0], "generator 2": [0, 0, 1]}
    sums |= {"load": [1, 1, 0], "generator": [0, 0, 1], "": [-1, -1, 1]}
    a = np.array([sums[name] for name, _, _ in rows] + [sums[""]], float)
    value = np.array([TRUE[name] + error for name, error, _ in rows] + [outside[0]])
    sigma = np.array([sigma for _, _, sigma in rows] + [outside[1]])
    hat = (a / sigma[:, None]) @ np.linalg.pinv(a / sigma[:, None])
    residual = (value / sigma - hat @ (value / sigma))[:-1]
    with np.errstate(all="ignore"):
        return value[:-1] - residual * sigma[:-1], residual / np.sqrt(1 - hat.diagonal()[:-1])


EACH = [("load 2", 0.3, 0.4), ("load 2x", -0.2, 0.2), ("generator 2", 0.9, 0.8)]
LAYOUTS = {
    "totals": [("load", 0.4, 0.5), ("generator", -0.7, 0.8)],
    "each unit": EACH,
    "duplicates": [*EACH, ("load 2", -0.5, 0.6), ("generator 2", -0.4, 0.8)],
    "a total too": [*EACH, ("load", -0.6, 0.5)],
    "an injection meter too": [*EACH, ("", -0.8, 1.0)],
}


@pytest.mark.parametrize("rows", LAYOUTS.values(), ids=LAYOUTS)
def test_each_meter_has_the_estimate_and_residual_of_least_squares(rows):
    _, table = estimate(*rows, areas=3)
    expected, normalised = least_squares(rows)
    assert set(table.status) == {"ok"}
    assert table.estimate.to_numpy() == pytest.approx(expected, abs=2e-4)
    assert table.normalised_residual.to_numpy() == pytest.approx(normalised, abs=2e-3)
    assert table.residual.to_numpy() == pytest.approx(table.value - expected, abs=2e-4)


def test_the_voltages_are_those_of_a_grid_with_a_bus_for_each_unit():
    size = len(GRID.buses)
    buses = replace(GRID.buses, passive=GRID.buses.passive | (np.arange(size) == AT))
    apart = replace(
        GRID,
        buses=stack([buses, Buses.build(["a", "b", "c"])]),
        branches=stack([GRID.branches, Branches.build(list("abc"), AT, size + np.arange(3), 0)]),
    )
    is_q = (OTHERS.bus == AT) & (OTHERS.branch < 0) & (OTHERS.kind == Kind.Q)
    value = np.array([-16.0, -5.8, 40.9])
    table = {"type": list("ppp"), "bus": list("abc"), "value": value, "sigma": [0.4, 0.2, 0.8]}
    by_bus = solve(apart, join([OTHERS.select(~is_q), distlav.read_measurements(table, apart)]))
    table |= {"bus": [BUS] * 3, "element": [row[0] for row in EACH], "value": abs(value)}
    by_unit = solve(GRID, join([OTHERS.select(~is_q), distlav.read_measurements(table, GRID)]))
    blind = solve(GRID, OTHERS.select(~is_q))
    assert abs(by_unit.voltage - by_bus.voltage[:size]).max() < 1e-8
    assert abs(by_unit.voltage - blind.voltage).max() > 1e-5


@pytest.mark.parametrize(
    ("rows", "statuses"),
    [
        # A lost tag reads 0. The readings alone cannot tell which is wrong; the schedule can.
        ([*EACH[:2], ("generator 2", -40, 0.8)], "ok ok bad"),
        ([("load", -21.7, 0.5), ("generator", 0.2, 0.8)], "bad ok"),
        ([("load", 5, 0.3), ("generator", 0, 0.3)], "bad bad"),
        ([*EACH, ("load 2", 5, 0.4)], "ok ok ok bad"),
        ([*EACH, ("load", 6, 0.4)], "ok ok ok bad"),
        ([*EACH, ("", 30, 1.0)], "ok ok ok bad"),
        ([*EACH, ("generator 2", 1e20, 0.8)], "ok ok ok bad"),
    ],
)
def test_a_wrong_meter_is_found_and_moves_no_voltage(rows, statuses):
    result, table = estimate(*rows)
    assert " ".join(table.status).replace("critical", "ok") == statuses
    assert result.summary.meters["bad"] == statuses.count("bad")
    assert abs(result.voltage - solve(GRID, OTHERS).voltage).max() < 3e-4
    if statuses != "bad bad":
        assert table.estimate.to_numpy() == pytest.approx([TRUE[row[0]] for row in rows], abs=2.5)


@pytest.mark.parametrize("silent", [[], [("load 2x", np.nan, 0.2)], [("load 2x", 0, np.inf)]])
def test_beside_a_unit_with_no_reading_the_others_tell_only_of_themselves(silent):
    result, table = estimate(EACH[0], EACH[2], *silent)
    assert list(table.status) == ["critical", "critical", "unused"][: len(table)]
    assert list(table.estimate[:2]) == pytest.approx([16.0, 40.9])
    assert abs(result.voltage - solve(GRID, OTHERS).voltage).max() < 1e-8
    tables = result.to_dataframes()
    rest = 40.9 - 16.0 - tables["buses"].p_mw[AT]
    assert tables["loads"].set_index("id").p_mw["2x"] == pytest.approx(rest)
    assert list(table.estimate[2:]) == pytest.approx([rest] * len(silent))


def test_an_exact_meter_keeps_its_reading():
    _, table = estimate(("load", 0.5, 0), ("generator", 1.0, 0.8))
    assert list(table.status) == ["ok", "ok"]
    assert table.estimate.iloc[0] == pytest.approx(22.2, abs=1e-6)
    assert abs(table.residual.iloc[1]) > 0.01


def test_units_meters_tell_what_each_side_of_a_closed_switch_injects():
    grid = with_coupler(GRID, BUS, ["3", "4"])
    grid.buses.passive[-1], grid.buses.load[-1] = False, 0.05
    grid = replace(grid, loads=stack([grid.loads, Injectors.build(["b"], len(GRID.buses), 0.05)]))
    every = distlav.simulate(grid, state="flow", noise=0).readings
    beside = np.isin(grid.buses.id[every.bus], [BUS, "2b"]) & np.isin(every.branch, [-1, 20])
    table = {"id": ["b"], "type": ["p"], "element": ["load b"], "value": [5.0], "sigma": [0.1]}
    result = solve(grid, join([every.select(~beside), distlav.read_measurements(table, grid)]))
    injection = result.to_dataframes()["buses"].set_index("bus").p_mw
    assert list(injection[[BUS, "2b"]]) == pytest.approx([18.3, -5.0], abs=1e-4)


@pytest.mark.parametrize("state", ["flow", "random"])
def test_simulated_units_read_their_own_shares(state):
    names = [*TRUE, "generator spare"]
    table = {"type": "p", "bus": BUS, "element": names, "value": [0.0] * 7, "sigma": 0.5}
    meters = join([OTHERS, distlav.read_measurements(table, GRID)])
    case = distlav.simulate(GRID, metering=meters, state=state, noise=0)
    read = dict(zip(names, case.readings.value[len(OTHERS) :], strict=True))
    if state == "flow":
        assert read == pytest.approx(TRUE | {"generator spare": 0})
    assert read["load"] == pytest.approx(read["load 2"] + read["load 2x"])
    assert read[""] == pytest.approx(read["generator"] - read["load"])
    assert oracle(GRID, case) == pytest.approx(case.truth, abs=1e-9)
