"""Statuses, taps and shunts in `solve`, against grids that were built that way."""

from dataclasses import replace

import numpy as np
import pytest
from ranks import WORLD, solve
from substations import opened, statuses, with_coupler

import distlav
from distlav.core.verdicts import BusStatus
from distlav.meters.readings import Kind
from distlav.meters.settings import NO_BUS, Setting, Settings, in_force

GRID = distlav.read_grid("case30")
METERS = distlav.simulate(GRID).readings
COUPLED = with_coupler(GRID, "6", ["9", "10", "11"])


def read(true_grid, meters=METERS, **options):
    return distlav.simulate(true_grid, metering=meters, state="flow", **options)


def changed(grid, table, column, row, value):
    values = getattr(getattr(grid, table), column).copy()
    values[row] = value
    return replace(grid, **{table: replace(getattr(grid, table), **{column: values})})


CHANGES = {
    "a line": ({"status": {"7": 0}}, opened(GRID, "7")),
    "an island": ({"status": {"35": 0, "36": 0}}, opened(GRID, "35", "36")),
    "a lone bus": ({"status": {34: 0}}, opened(GRID, "34")),
    "a ratio": ({"ratio": {"11": 1.04}}, changed(GRID, "branches", "tap", 10, 1.04)),
    "a shift": (
        {"shift": {"12": -3}},
        changed(GRID, "branches", "tap", 11, np.exp(-3j * np.pi / 180)),
    ),
    "a shunt": ({"shunt": {"24": 12}}, changed(GRID, "buses", "shunt", 23, 0.12j)),
}


def test_one_set_up_follows_every_change_and_returns():
    estimator = distlav.Estimator(GRID, METERS, comm=WORLD.comm, areas=3)
    first = last = WORLD.broadcast(estimator.solve())
    for settings, true_grid in CHANGES.values():
        case = read(true_grid, noise=0)
        last = WORLD.broadcast(estimator.solve(case.readings.value, settings=settings, start=last))
        assert last.converged and last.summary.meters["bad"] == 0
        np.testing.assert_allclose(last.voltage, case.truth, atol=1e-7)
        expected = solve(true_grid, case.readings).to_dataframes()["branches"]
        table = last.to_dataframes()["branches"]
        assert list(table.in_service) == list(true_grid.conducting)
        np.testing.assert_allclose(table.q_from_mvar, expected.q_from_mvar, atol=1e-4)
    assert np.array_equal(WORLD.broadcast(estimator.solve()).voltage, first.voltage)
    assert GRID.conducting.all()


@pytest.mark.parametrize("zero_injections", [False, True])
@pytest.mark.parametrize("lines", [["34"], ["13"], ["13", "11", "14"], ["35", "36", "37", "38"]])
def test_buses_are_cut_off_and_come_back_on_one_set_up(monkeypatch, lines, zero_injections):
    def settings(status):
        return statuses(GRID, dict.fromkeys(lines, status))

    options = {"areas": 3, "zero_injections": zero_injections, "pseudo": "case"}
    cut = read(opened(GRID, *lines), seed=1).readings
    expected = solve(opened(GRID, *lines), cut, **options)
    fresh = solve(GRID, replace(cut, settings=settings(0)), **options)
    estimator = distlav.Estimator(
        GRID, replace(METERS, settings=settings(1)), comm=WORLD.comm, **options
    )
    first = WORLD.broadcast(estimator.solve())
    monkeypatch.setattr("distlav.joint.Holding", None)

    result = WORLD.broadcast(estimator.solve(cut.value, settings=settings(0)))
    assert (result.buses.status == BusStatus.ISOLATED).any()
    np.testing.assert_array_equal(result.voltage, fresh.voltage)  # as a resumed series needs
    np.testing.assert_allclose(result.voltage, expected.voltage, atol=1e-7)
    np.testing.assert_array_equal(result.buses.status, expected.buses.status)
    for name in ("status", "reason", "estimate"):
        ours, theirs = (getattr(r.case.meters, name) for r in (result, expected))
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
    tests = result.summary.chi_squared, expected.summary.chi_squared
    assert tests[0].degrees_of_freedom == tests[1].degrees_of_freedom
    back = WORLD.broadcast(estimator.solve(start=result))
    np.testing.assert_allclose(back.voltage, first.voltage, atol=1e-7)


def test_the_readings_own_statuses_hold_until_the_call_overrules_them():
    readings = replace(METERS, settings=statuses(GRID, {"7": 0, "9": np.nan}))
    estimator = distlav.Estimator(GRID, readings, comm=WORLD.comm)
    for settings, off in [
        (None, ["7"]),
        ({"status": {"2": 0}}, ["2", "7"]),
        ({"status": {"7": 1}}, []),
    ]:
        result = estimator.solve(read(opened(GRID, *off)).readings.value, settings=settings)
        grid = WORLD.broadcast(result).case.grid
        assert list(grid.branches.id[~grid.conducting]) == off


def test_an_end_is_closed_only_if_its_own_status_and_its_branchs_agree():
    f, t = GRID.branches.from_bus, GRID.branches.to_bus
    bus, branch = [t[0], NO_BUS, f[1], NO_BUS, f[2]], [0, 1, 1, 2, 2]
    kind, value = np.full(5, Setting.STATUS), np.array([0, 0, 1, 1, 0.0])
    settings = Settings(kind, np.array(bus), np.array(branch), value, np.full(5, "", object))
    at_from, at_to = in_force(GRID, settings).closed_ends
    assert (list(at_from[:4]), list(at_to[:4])) == ([1, 0, 0, 1], [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"status": {"99": 0}}, "no such branch"),
        ({"status": {"7": 2}}, "status of branch 7 cannot be 2"),
        ({"ratio": {"7": 0}}, "ratio of branch 7 cannot be 0"),
        ({"tap": {"7": 3}}, "numbers no such position"),
        ({"shunt": {"7": "much"}}, "must be one number"),
        ({"breaker": {"7": 0}}, "no setting 'breaker'"),
        ({"7": 0}, "give `settings` as"),
    ],
)
def test_a_bad_setting_is_refused_and_leaves_the_estimator_whole(settings, message):
    estimator = distlav.Estimator(GRID, METERS, comm=WORLD.comm)
    with pytest.raises(distlav.DistlavError, match=message):
        estimator.solve(settings=settings)
    assert estimator.solve().summary.meters["bad"] == 0


def test_a_coupler_opens_and_closes_within_one_area():
    meters = replace(distlav.simulate(COUPLED).readings, settings=statuses(COUPLED, {"C": 0}))
    estimator, last = distlav.Estimator(COUPLED, meters, comm=WORLD.comm, areas=6), None
    for status in (0, 1, 0, 1):
        case = read(COUPLED if status else opened(COUPLED, "C"), meters, noise=0)
        last = estimator.solve(case.readings.value, settings={"status": {"C": status}}, start=last)
        last = WORLD.broadcast(last)
        np.testing.assert_allclose(last.voltage, case.truth, atol=1e-6)
        assert last.summary.meters["bad"] == 0
        area = last.case.partition.area
        assert area[-1] == area[COUPLED.buses.position["6"]]


def test_a_closed_coupler_ties_its_bars_together_with_no_meter_on_it():
    case, bar = distlav.simulate(COUPLED, noise=0), len(GRID.buses)
    every, branches = case.readings, COUPLED.branches
    lines = np.flatnonzero((branches.from_bus == bar) | (branches.to_bus == bar))
    near = np.r_[branches.from_bus[lines], branches.to_bus[lines]]
    injection = (every.branch < 0) & (every.kind >= Kind.P) & np.isin(every.bus, near)
    meters = every.select(~((every.bus == bar) | np.isin(every.branch, lines) | injection))
    result = solve(COUPLED, replace(meters, settings=statuses(COUPLED, {"C": 1})))
    assert (result.buses.status == BusStatus.OK).all()
    np.testing.assert_allclose(result.voltage, case.truth, atol=1e-6)


@pytest.mark.parametrize("branch", ["C", "7"])
@pytest.mark.parametrize("truth", ["open", "closed"])
def test_a_status_that_the_meters_contradict_is_diagnosed(branch, truth):
    meters = distlav.simulate(COUPLED).readings
    case = read(opened(COUPLED, branch) if truth == "open" else COUPLED, meters, seed=1)
    reported = statuses(COUPLED, {"C": 1, "7": 1} | {branch: truth == "open"})
    result = solve(COUPLED, replace(case.readings, settings=reported), areas=2)
    tables = result.to_dataframes()
    assert tables["diagnoses"][["id", "fault", "status"]].to_numpy().tolist() == [
        [branch, truth, "likely"]
    ]
    assert tables["branches"].set_index("branch").in_service[branch] == (truth == "closed")
    assert result.summary.meters["bad"] == 0
    told = solve(case.grid, case.readings)
    assert abs(result.voltage - told.voltage).max() < 2e-5


@pytest.mark.parametrize("areas", [1, 8])
@pytest.mark.parametrize("branch", ["16", "13", "34"])
def test_a_wrong_status_that_cuts_a_bus_off_is_named(branch, areas):
    grid = changed(GRID, "buses", "load", 10, 0.1)  # at the end of branch 13
    case, k = read(grid, seed=1).readings, int(branch) - 1
    case = replace(case, sigma=case.sigma / 2, value=read(grid, noise=0).readings.value)
    reported = statuses(GRID, {branch: 0})
    result = solve(grid, replace(case, settings=reported), areas=areas)
    assert [(row.label, row.status) for row in result.diagnoses] == [
        (f"branch {branch} closed", "possible")
    ]

    value = read(opened(grid, branch), noise=0).readings.value
    stale = (case.branch == k) & (case.bus == grid.branches.from_bus[k])
    truly = replace(case, value=np.where(stale, case.value, value), settings=reported)
    assert not solve(grid, truly, areas=areas).diagnoses


def test_reporting_a_closed_coupler_changes_neither_the_estimate_nor_its_test():
    readings = distlav.simulate(COUPLED, seed=2).readings
    merged = solve(COUPLED, readings)
    apart = solve(COUPLED, replace(readings, settings=statuses(COUPLED, {"C": 1})))
    assert abs(apart.voltage - merged.voltage).max() < 1e-5
    ours, theirs = apart.summary.chi_squared, merged.summary.chi_squared
    assert ours.degrees_of_freedom == theirs.degrees_of_freedom
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-3)
