"""The 8500-node feeder as a utility knows it: loose loads, and meters at one bus in twenty."""

import numpy as np
import pytest
from support import shared_file

import distlav
from distlav.core.verdicts import BusStatus
from distlav.meters.readings import AT_BUS, Kind
from distlav.pockets import tuning
from distlav.trust import doubt
from distlav.trust.reach import Push

pytestmark = pytest.mark.filterwarnings("ignore::distlav.DistlavWarning")


@pytest.fixture(scope="module")
def exact():
    pytest.importorskip("dss")
    grid = distlav.read_grid(shared_file("feeders", "ieee8500", "Master-unbal.dss"))
    types = ["vm", "p", "q", "pf", "qf"]
    return distlav.simulate(grid, types=types, noise=0, state="flow", zero_injections=True)


def sparse_readings(exact, seed):
    rng, every = np.random.default_rng(seed), exact.readings
    is_load = (every.branch == AT_BUS) & (every.kind != Kind.VM)
    kept = is_load | (rng.random(len(exact.grid.buses)) < 0.05)[every.bus]
    readings, is_load = every.select(kept), is_load[kept]
    powers, size = (readings.kind != Kind.VM) & (readings.sigma > 0), len(readings)
    sigma = abs(readings.value) * np.where(is_load, 0.25, 0.01)
    readings.sigma[powers] = np.maximum(sigma, 1e-4)[powers]
    gross = ~is_load * (rng.random(size) < 0.05) * rng.uniform(10, 50, size)
    readings.value[:] += readings.sigma * (rng.standard_normal(size) + gross)
    return readings


@pytest.mark.parametrize("seed", [3, 7, 17, 21])
def test_a_house_whose_load_takes_the_blame_for_a_bad_flow_is_not_ok(exact, seed):
    result = distlav.estimate(exact.grid, sparse_readings(exact, seed))
    ok, sigma = result.buses.status == BusStatus.OK, (result.buses.vm_sigma, result.buses.va_sigma)
    assert (abs(result.voltage - exact.truth) < 0.01 + 4 * np.hypot(*sigma))[ok].all()
    assert ok.mean() > 0.9


def test_a_house_that_hardly_a_meter_holds_does_not_keep_the_feeder_from_converging(exact):
    assert distlav.estimate(exact.grid, sparse_readings(exact, 6)).converged


@pytest.mark.parametrize("seed", [2, 23, 37])
def test_doubts_about_many_houses_do_not_add_up_to_one_about_their_trunk(exact, seed):
    result = distlav.estimate(exact.grid, sparse_readings(exact, seed))
    assert np.mean(result.buses.status == BusStatus.OK) > 0.9


@pytest.mark.parametrize("seed", [3, 7])
def test_ties_that_reach_far_are_tested_even_with_no_solve_to_spare(exact, monkeypatch, seed):
    untested, by_forces = [], doubt._by_forces

    def looking_again(stepper, scores, grounds):
        reason, refuted = by_forces(stepper, scores, grounds)
        for k in np.flatnonzero(np.bincount(reason[reason >= 0]) > tuning.BALL_SIZES[1]):
            push = Push(stepper, [grounds[k]])
            untested.append(doubt._is_refuted(stepper, scores, grounds[k], push))
        assert refuted.any()
        return reason, refuted

    monkeypatch.setattr(doubt, "_by_forces", looking_again)
    monkeypatch.setattr(tuning, "MOST_TRACES", 0)
    distlav.estimate(exact.grid, sparse_readings(exact, seed))
    assert not any(untested)
