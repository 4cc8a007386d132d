"""Nothing that changes what a row means is passed over, and one meter stays one."""

import dataclasses
import pickle

import numpy as np
import polars as pl
import pytest

from distlav import DistlavError, DistlavWarning, read_measurements, read_partition, read_series
from distlav.core.arrays import texts
from distlav.grid.model import Buses

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

TWICE = {"type": "p", "bus": [1, 1], "value": [5, 6], "sigma": 1}
SERIES = "time,id,type,bus,value,sigma\n"


@pytest.mark.parametrize("heading", ["UoM", "Eng Units", "Einheit"])
def test_other_names_of_the_unit(heading, grid):
    assert read_measurements(TWICE | {heading: "kW"}, grid).scale.tolist() == [1e-5, 1e-5]


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ({"Dimension": "kW"}, "'Dimension' is ignored, and holds units"),
        ({"Zeit": "31.01.2024 13:45"}, "'Zeit' is ignored, and holds times"),
        ({"n": [1, 2], "id": ["a", "b"]}, "'n' is ignored, yet it tells apart rows"),
        ({"scenario": ["low", "high"]}, "'scenario' is ignored, yet it tells apart rows"),
        ({"multiplier": 1000}, "'multiplier' is ignored. Apply it"),
        ({"Side": "to"}, "'Side' is ignored. A reading is taken at `bus`"),
        ({"hour": 3}, "'hour' is ignored. If it is part of the time"),
        ({"in_service": 0}, "To switch a meter off"),
    ],
)
def test_an_ignored_column_that_matters_is_pointed_out(column, said, grid):
    with pytest.warns(DistlavWarning, match=said):
        read_measurements(TWICE | column, grid)


def test_a_stored_table_may_have_columns_of_its_own_under_our_names(save, grid):
    table = "type,bus,value,sigma,device,quality\np,1,5,1\np,2,6,1,RTU,good\n"
    assert read_measurements(save(table), grid).value.tolist() == [5, 6]
    frame = pl.DataFrame(TWICE | {"quality": [[1, 2], [3]]})
    with pytest.warns(DistlavWarning, match=r"quality holds List.* is ignored"):
        assert read_measurements(frame, grid).value.tolist() == [5, 6]


def test_a_remark_is_passed_over(save, grid):
    table = "id,type,bus,value,sigma,note\n" + "".join(
        f"m{k},{kind},1,1,1,text {k}\n" for k, kind in enumerate(["p", "p", "q", "vm", "va"])
    )
    assert len(read_measurements(save(table), grid)) == 5


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"circuit": 1}, "the circuit '1' names no branch by itself"),
        ({"circuit": 1, "to_bus": ""}, "names no branch by itself"),
        ({"branch": "#N/A"}, "the branch is the error #N/A"),
        ({"to_bus": "#N/A"}, "the to_bus is the error #N/A"),
        ({"unit": "#N/A"}, "the unit is the error #N/A"),
    ],
)
def test_a_flow_never_becomes_an_injection(column, cause, grid):
    with pytest.raises(DistlavError, match=cause):
        read_measurements(TWICE | column, grid)


def test_an_area_may_not_be_an_error(save, grid):
    with pytest.raises(DistlavError, match="line 2: the area is #REF!"):
        read_partition(save("bus,area\n1,#REF!\n"), grid)


def test_branches_with_one_circuit_id_are_offered_by_their_own(grid):
    branches = dataclasses.replace(grid.branches, circuit=texts(["1"] * 6))
    with pytest.raises(DistlavError, match="Give `branch` as one of 1, 2, since"):
        read_measurements(TWICE | {"to_bus": 2}, dataclasses.replace(grid, branches=branches))


def test_a_masked_value_is_no_report(grid):
    masked = TWICE | {"value": np.ma.array([5.0, 6.0], mask=[True, False])}
    np.testing.assert_array_equal(read_measurements(masked, grid).value, [np.nan, 6])


def test_blanks_that_cannot_be_seen(save, grid):
    named = dataclasses.replace(grid, buses=Buses.build(["A 1", "B\u00a02", *"cdef"]))
    header = "\ufefftype,bus,value,sigma\n"
    table = f"{header}p,A\u00a01,1,1\n{header}p,b 2\u200b,1,1\n\x1a"
    assert read_measurements(save(table), named).bus.tolist() == [0, 1]


def values(series):
    return [[None if np.isnan(v) else v for v in snapshot.value] for snapshot in series]


@pytest.mark.parametrize("ids", [("a1", "A1"), ("7", "7.0"), ("007", "7"), ("a b", "a\u00a0b")])
def test_one_id_in_two_spellings(ids, save, grid):
    first, second = (f"{name},p,1" for name in ids)
    series = read_series(save(f"{SERIES}1,{first},5,1\n2,{second},6,1\n"), grid)
    assert (series.meters.ids().tolist(), values(series)) == ([ids[0]], [[5], [6]])
    together = read_series(save(f"{SERIES}1,{first},5,1\n1,{second},6,1\n"), grid)
    assert values(together) == [[5, 6]]


def test_an_id_in_two_files(save, grid):
    def read(**files):
        rows = {
            name: "".join(f"{t},a,p,1,{v},1\n" for t, v in by.items()) for name, by in files.items()
        }
        return read_series([save(SERIES + rows[name], f"{name}.csv") for name in files], grid)

    series = read(north={1: 5, 2: 6}, south={2: 7, 3: 8})
    assert series.meters.ids().tolist() == ["north:a", "south:a"]
    assert values(series) == [[5, None], [6, 7], [None, 8]]
    assert values(read(a={1: 5}, b={1: 5}, c={1: 6})) == [[5, 5, 6]]
    with pytest.warns(DistlavWarning, match="tuesday.csv, line 2: meter a repeats its reading"):
        assert values(read(monday={1: 5, 2: 6}, tuesday={2: 6, 3: 8})) == [[5], [6], [8]]


def test_a_series_can_be_pickled(save, grid):
    series = read_series(save(f"{SERIES}2,a,p,1,5,1\n1,a,p,1,6,1\n"), grid)
    stored, fingerprint = pickle.dumps(series), series.fingerprint
    series.close()
    again = pickle.loads(stored)
    assert (again.times, values(again), again.fingerprint) == (["1", "2"], [[6], [5]], fingerprint)
