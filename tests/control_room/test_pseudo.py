"""Pseudo-measurements fill the gaps, and touch nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from ranks import WORLD, solve
from substations import opened, without
from unbalanced import FEEDERS, script

import distlav
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.meters.readings import Kind

GRID = distlav.read_grid("case118")
DARK = ("20", "21", "22", "86", "87", "117")
IN_GAP = np.isin(GRID.buses.id, DARK)
SIMULATED = distlav.simulate(GRID, seed=3)
READINGS = without(SIMULATED.readings, GRID, *DARK)


def scheduled(grid, factor):
    loads = replace(grid.loads, power=grid.loads.power * factor)
    return replace(grid, loads=loads)


@pytest.mark.parametrize("method", ["robust", "wls", "huber"])
@pytest.mark.parametrize("factor", [1, 4])
def test_only_the_gaps_are_filled_whatever_the_schedule_says(method, factor):
    grid, settings = scheduled(GRID, factor), {"method": method, "areas": 4}
    plain, filled = (
        solve(grid, READINGS, **settings),
        solve(grid, READINGS, pseudo="case", **settings),
    )
    assert np.array_equal(plain.buses.status == BusStatus.UNOBSERVABLE, IN_GAP)
    assert np.array_equal(filled.buses.status == BusStatus.PSEUDO, IN_GAP)
    assert filled.summary.buses["pseudo"] == len(DARK)
    for column in ("voltage", "vm_sigma", "va_sigma", "status"):
        assert np.array_equal(*(getattr(r.buses, column)[~IN_GAP] for r in (plain, filled)))
    assert np.array_equal(plain.case.meters.status, filled.case.meters.status)
    tables = filled.to_dataframes()
    assert len(tables["measurements"]) == len(READINGS)
    assert tables["branches"].p_from_mw.notna().all() and tables["loads"].p_mw.notna().all()
    if factor == 1:
        assert abs(filled.voltage - SIMULATED.truth)[IN_GAP].max() < 5e-3


@pytest.mark.parametrize("seed", range(3))
def test_half_of_a_large_grid_is_filled(seed):
    grid = distlav.read_grid("case1354pegase")
    case = distlav.simulate(grid, state="flow", seed=seed)
    dark = grid.buses.id[np.random.default_rng(seed).random(len(grid.buses)) < 0.5]
    result = distlav.estimate(grid, without(case.readings, grid, *dark), pseudo="case")
    assert result.summary.buses["unobservable"] == 0
    assert np.median(abs(abs(result.voltage) - abs(case.truth))) < 3e-3


def test_the_sigmas_are_honest():
    rng, scores = np.random.default_rng(0), []
    estimator = None
    for seed in range(40):
        load = GRID.buses.load
        error = rng.normal(size=len(load)) + 1j * rng.normal(size=len(load))
        true = replace(GRID, buses=replace(GRID.buses, load=load + 0.3 * abs(load) * error))
        case = distlav.simulate(true, state="flow", seed=seed)
        readings = without(case.readings, GRID, *DARK)
        estimator = estimator or distlav.Estimator(GRID, readings, pseudo="case")
        buses = estimator.solve(readings.value).buses
        ratio = buses.voltage / case.truth
        scores.append([(abs(ratio) - 1) / buses.vm_sigma, np.angle(ratio) / buses.va_sigma])
    loads = np.isin(GRID.buses.id, ("20", "21", "22", "117"))
    spread = np.sqrt(np.mean(np.array(scores)[:, :, loads] ** 2, axis=0))
    assert spread.min() > 0.6 and spread.max() < 1.35


@pytest.mark.parametrize("factor", [0.01, 1, 10])
def test_a_meter_that_reaches_into_a_gap_is_not_outvoted(factor):
    every = SIMULATED.readings
    into = (every.bus == GRID.buses.position["19"]) & (every.branch < 0) & (every.kind >= Kind.P)
    readings = without(every, GRID, "19", "20", "21", "22")
    readings = every.select(np.isin(every.ids(), readings.ids()) | into)
    result = solve(scheduled(GRID, factor), readings, pseudo="case", areas=3)
    table = result.to_dataframes()["measurements"].set_index("id").loc[every.ids()[into]]
    assert list(table.status) == ["critical"] * 2
    assert (abs(table.residual) < 4 * table.sigma).all()
    assert result.summary.meters["bad"] == result.summary.buses["unobservable"] == 0


def test_gaps_that_open_in_one_snapshot_are_filled_in_that_one():
    every = SIMULATED.readings
    estimator = distlav.Estimator(GRID, every, pseudo="case", comm=WORLD.comm, areas=3)
    dropped = np.where(np.isin(every.ids(), READINGS.ids()), every.value, np.nan)
    counts = [estimator.solve(v).summary.buses["pseudo"] for v in (None, dropped, None, dropped)]
    assert counts == [0, len(DARK), 0, len(DARK)]


def test_a_bus_whose_meters_are_all_rejected_is_filled():
    every, bus = SIMULATED.readings, GRID.buses.position["117"]
    feeding = np.flatnonzero(GRID.branches.to_bus == bus)
    own = (every.branch == feeding) | ((every.bus == bus) & (every.kind >= Kind.P))
    readings = every.select(np.isin(every.ids(), without(every, GRID, "117").ids()) | own)
    wrong = np.flatnonzero(np.isin(readings.ids(), every.ids()[own]))
    readings.value[wrong] = [4e4, -3e5, -7e4, 6e4, 9e5, 2e5]
    result = solve(GRID, readings, pseudo="case")
    assert (result.case.meters.status[wrong] == MeterStatus.BAD).all()
    assert result.buses.status[bus] == BusStatus.PSEUDO
    assert abs(result.voltage[bus] - SIMULATED.truth[bus]) < 5e-3


def test_a_grid_with_no_working_meter_is_its_power_flow():
    silent = replace(READINGS, value=READINGS.value * np.nan)
    result = solve(GRID, silent, pseudo="case", areas=2)
    assert result.converged and result.summary.buses["pseudo"] == len(GRID.buses)
    assert (abs(abs(result.voltage) - abs(SIMULATED.truth)) < 3 * result.buses.vm_sigma).all()


def test_an_island_without_a_source_is_not_given_a_voltage():
    branches, ids = GRID.branches, GRID.buses.id
    inside = np.isin(ids, ("20", "21", "22"))
    grid = opened(GRID, *branches.id[inside[branches.from_bus] != inside[branches.to_bus]])
    readings = without(distlav.simulate(GRID).readings, GRID, *DARK)
    status = solve(grid, readings, pseudo="case").buses.status
    assert (status[inside] == BusStatus.UNOBSERVABLE).all()
    assert (status[IN_GAP & ~inside] == BusStatus.PSEUDO).all()


FORECAST = {
    "time": ["2024-03-01 06:00", "2024-03-01 07:00", "2024-03-01 08:00"],
    "type": ["p"] * 3,
    "element": ["load 117"] * 3,
    "value": [10.0, np.nan, 30.0],
}


@pytest.mark.parametrize(
    ("time", "mw"), [("06:00", 10), ("06:30", 15), ("07:45", 27.5), ("08:30", 30)]
)
def test_a_forecast_is_interpolated_and_keeps_the_power_factor(time, mw):
    estimator = distlav.Estimator(GRID, READINGS, pseudo=FORECAST, comm=WORLD.comm, areas=4)
    result = WORLD.broadcast(estimator.solve(time=f"2024-03-01T{time}"))
    bus = result.to_dataframes()["buses"].set_index("bus").loc["117"]
    assert (bus.status, -bus.p_mw, -bus.q_mvar) == (
        "pseudo",
        pytest.approx(mw),
        pytest.approx(0.4 * mw),
    )
    assert result.summary.buses["unobservable"] == len(DARK) - 1


def test_a_forecast_says_nothing_of_another_day_and_needs_a_time():
    estimator = distlav.Estimator(GRID, READINGS, pseudo=FORECAST, comm=WORLD.comm)
    assert estimator.solve(time="2024-03-02 07:00").summary.buses["pseudo"] == 0
    with pytest.raises(distlav.DistlavError, match="several times, and the readings have none"):
        estimator.solve()
    with pytest.raises(distlav.DistlavError, match="Write both alike"):
        estimator.solve(time="7")


@pytest.mark.parametrize("name", FEEDERS)
def test_a_feeder_with_meters_only_at_its_source_gets_its_loads_from_the_file(name, tmp_path):
    pytest.importorskip("dss")
    (tmp_path / "grid.dss").write_text(script(name))
    grid = distlav.read_grid(tmp_path / "grid.dss")
    case, first = distlav.simulate(grid, noise=0), grid.buses.first_conductor
    at_source = np.isin(first, first[grid.buses.reference])
    result = solve(grid, case.readings.select(at_source[case.readings.bus]), pseudo="case")
    assert result.summary.buses["pseudo"] > result.summary.buses["unobservable"] == 0
    listed = ~grid.buses.internal & grid.buses.in_service
    assert abs(result.voltage - case.truth)[listed].max() < 5e-3
