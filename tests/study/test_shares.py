"""A bus's injection, shared among its loads and generators."""

from dataclasses import replace

import numpy as np
import pytest

import distlav
from distlav.core.verdicts import MeterStatus
from distlav.grid.injectors import Injectors
from distlav.meters.readings import ALL_AT_BUS, AT_BUS, Element, Kind, Measurements
from distlav.results.data import MeterEstimates
from distlav.results.shares import share_injections

GRID = distlav.read_grid("case14")
LOAD, GENERATOR = Element.LOAD, Element.GENERATOR


@pytest.fixture(scope="module")
def result():
    return distlav.estimate(GRID, distlav.simulate(GRID, noise=0, state="flow").readings)


def test_the_tables_give_ieee_14s_published_dispatch(result):
    tables = result.to_dataframes()
    loads, generators = tables["loads"].set_index("bus"), tables["generators"]
    assert loads.loc["2", ["p_mw", "q_mvar"]].tolist() == pytest.approx([21.7, 12.7], abs=1e-4)
    assert generators.bus.tolist() == ["1", "2", "3", "6", "8"]
    assert generators.p_mw.tolist() == pytest.approx([232.39, 40, 0, 0, 0], abs=0.01)
    assert generators.q_mvar.tolist() == pytest.approx(
        [-16.55, 43.56, 25.08, 12.73, 17.62], abs=0.01
    )


def shares(result, injection, *meters, bad=()):
    """At bus 4: loads of 0.1 and 0.3, one that is off, and a generator of 0.2. Returns their P."""
    loads = Injectors.build(list("abc"), 3, [0.1, 0.3, 0.5], in_service=[1, 1, 0])
    grid = replace(GRID, loads=loads, generators=Injectors.build(["g"], 3, 0.2))
    element, unit, value, sigma = np.reshape(meters, (-1, 4)).T
    count = len(value)
    readings = Measurements(
        *(np.full(count, each) for each in (Kind.P, 3, AT_BUS)),
        *(value, sigma, np.where(element == LOAD, -1.0, 1.0)),
        element=element.astype(int),
        injector=unit.astype(int),
    )
    status = np.where(np.isin(np.arange(count), bad), MeterStatus.BAD, MeterStatus.OK)
    verdicts = MeterEstimates(
        *np.full((2, count), np.nan), status, np.zeros(count, int), readings=readings
    )
    case = replace(result.case, grid=grid, readings=readings, meters=verdicts)
    both = share_injections(case, np.full(14, injection, complex))
    return pytest.approx(np.concatenate([each.power.real for each in both]), nan_ok=True)


def test_what_is_left_goes_by_the_schedule(result):
    assert shares(result, -0.26) == [0.11, 0.33, 0, 0.18]


def test_a_meter_keeps_its_reading_while_another_unit_has_none(result):
    assert shares(result, -0.3, (GENERATOR, 0, 0.5, 0.01)) == [0.2, 0.6, 0, 0.5]
    assert shares(result, -0.3, (LOAD, ALL_AT_BUS, 0.8, 0.01)) == [0.2, 0.6, 0, 0.5]
    assert shares(result, -0.26, (GENERATOR, 0, 9, 0.01), bad=[0]) == [0.11, 0.33, 0, 0.18]


def test_meters_on_all_share_the_misfit_by_their_variances(result):
    meters = (LOAD, 0, 0.1, 0.01), (LOAD, 1, 0.2, 0.01), (GENERATOR, 0, 0.5, 0.02)
    assert shares(result, 0.26, *meters) == [0.09, 0.19, 0, 0.54]


def test_a_unit_that_is_filed_as_off_runs_only_if_its_meter_clearly_says_so(result):
    assert shares(result, -0.6, (LOAD, 2, 0.4, 0.01)) == [0.1, 0.3, 0.4, 0.2]
    assert shares(result, -0.2, (LOAD, 2, 0.01, 0.01)) == [0.1, 0.3, 0, 0.2]


def test_at_an_unobservable_bus_only_meters_tell(result):
    assert shares(result, np.nan, (LOAD, 1, 0.25, 0.01)) == [np.nan, 0.25, 0, np.nan]
