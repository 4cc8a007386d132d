import dataclasses

import numpy as np
import pytest

import distlav
from distlav.meters.readings import AT_BUS, Kind
from distlav.results.findings import findings
from distlav.simulation import simulate

GRID = distlav.read_grid("case14")
CLEAN = simulate(GRID).readings


def found(readings):
    return " ".join(findings(distlav.estimate(GRID, readings)))


def test_good_data_raises_no_finding():
    assert found(CLEAN) == ""


@pytest.mark.parametrize("seed", range(5))
def test_scattered_bad_meters_blame_no_branch_or_unit(seed):
    assert "rejected" not in found(simulate(GRID, bad=0.1, seed=seed).readings)


def test_a_branch_that_is_open_in_truth_and_closed_in_the_file():
    closed = np.arange(len(GRID.branches)) != 3
    branches = dataclasses.replace(GRID.branches, closed_from=closed, closed_to=closed)
    truth = dataclasses.replace(GRID, branches=branches)
    said = found(simulate(truth, metering=CLEAN, state="flow").readings)
    assert said == "Branch 4 reads zero at both ends and is probably open."


@pytest.mark.parametrize(
    ("kind", "factor", "family", "cause"),
    [
        (Kind.P, -1, "active injections", "sign looks reversed"),
        (Kind.Q, 1000, "reactive injections", "kW or kVAr"),
        (Kind.P, 0.01, "active injections", "per unit"),
        (Kind.VM, 138, "voltage magnitudes", "kV"),
    ],
)
def test_a_slip_in_a_whole_kind_of_meter(kind, factor, family, cause):
    slipped = (CLEAN.kind == kind) & (CLEAN.branch == AT_BUS)
    said = found(CLEAN.with_values(CLEAN.value * np.where(slipped, factor, 1)))
    assert f" {family} were rejected" in said
    assert cause in said


def test_unobservable_buses_are_named():
    # Bus 8 hangs on bus 7 by branch 14.
    sees_8 = (CLEAN.branch == 13) | (np.isin(CLEAN.bus, [6, 7]) & (CLEAN.branch == AT_BUS))
    assert "1 bus is unobservable (8)" in found(CLEAN.select(~sees_8))


def test_sigmas_that_promise_too_much_fail_the_fit():
    noisy = simulate(GRID, noise=2).readings
    assert "fit worse" in " ".join(findings(distlav.estimate(GRID, noisy, method="wls")))
